"""A design's report: one HTML file with its map inside."""

import base64
from importlib.metadata import version
from pathlib import Path

import jinja2

from edgetwin.model.settings import Settings
from edgetwin.pipeline.site import text
from edgetwin.pipeline.site.figures import draw_design
from edgetwin.pipeline.site.specification import DesignSpec, Places
from edgetwin.pipeline.site.summary import Row
from edgetwin.twin.files.storage import write_bytes
from edgetwin.twin.sections import Service, Urllc


def _losses(spec: DesignSpec) -> str:
    channel, radio_map = spec.settings.channel, getattr(spec.source, "radio_map", None)
    if spec.fitted_map:
        origin = f"The fitted map {Path(str(channel.radio_map)).name}: its mean, plus shadowing of its spread"
    elif radio_map:
        origin = f"The traced map {Path(str(channel.radio_map)).name}, taken as the truth"
    elif channel.model:
        origin = f"The model {Path(channel.model).name}"
    else:
        origin = (
            f"{channel.loss_at_1m_db:g} dB at 1 m and {channel.loss_per_decade_db:g} dB more at ten times the "
            f"distance, with {channel.shadowing_db:g} dB of shadowing"
        )
    origin += f". Each wall of {Path(walls).name} adds its loss" if (walls := spec.settings.layout.walls) else ""
    return origin + f". {channel.extra_loss_db:g} dB is added to every link" * bool(channel.extra_loss_db)


def _traffic(service: Service) -> str:
    rates = " to ".join(f"{rate:.4g}" for rate in dict.fromkeys(service.rate_pps))
    late = ""
    if isinstance(service, Urllc):
        late = f". At most {service.loss_probability:g} of the packets may take more than {service.deadline_ms:g} ms"
    where = "all computed on the server" if service.must_offload else "which the device may compute itself"
    return f"{rates} packets a second of {service.packet_bits:,.0f} bits, {where}{late}"


def _equipment(settings: Settings) -> dict[str, str]:
    ap, shared = settings.ap, settings.radio.channels
    antennas = f"{ap.antennas} antenna{'s' * (ap.antennas > 1)}"
    differ = sum(
        bool(own.model_dump(exclude_none=True, exclude={"channel", "down", "covers_db"})) for own in ap.own.values()
    )
    server, nr = settings.with_server(""), settings.nr
    cores = f"{server.cores} \u00d7 " if settings.server.cores or not settings.server.shared else "Cores of "
    said = {
        "Each AP": f"{ap.subcarriers} subcarriers of {ap.subcarrier_khz:g} kHz, and {antennas}"
        + f". Values of their own are set for {differ}" * bool(differ),
        "The shared server"
        if settings.server.shared
        else "Each AP's server": f"{cores}{server.cpu_ghz:g} GHz, of which {ap.max_load:.0%} may be used",
        "Channels": f"{shared}, with interference between sites on the same one" if shared else "A band for each site",
        "Devices": f"They send at up to {settings.device.max_power_dbm:g} dBm",
    }
    if settings.radio.link == "nr":
        grants = (
            "hop over the band" if nr.reserved_mcs is None else f"have blocks of their own, at MCS {nr.reserved_mcs}"
        )
        said["Uplink"] = (
            f"5G NR with the pattern {nr.tdd}, and a receiver {nr.gap_db:g} dB from Shannon's law. Grants {grants}"
        )
    return said


def _assumptions(spec: DesignSpec) -> dict[str, str]:
    settings, users, urllc = spec.settings, spec.settings.users, spec.settings.urllc
    said = {"Path losses": _losses(spec)}
    if settings.uncertain:
        said["Reports"] = (
            f"They are {settings.true_errors.spread_db:g} dB off. Users join APs by a quick rule on the reports, "
            "and the target must hold on the true losses"
        )
    kinds = {
        "Low-latency users": (users.urllc + users.dual, urllc),
        "Delay-tolerant users": (users.delay_tolerant + users.dual, settings.delay_tolerant),
    }
    groups = {name: (spec.source.counts[name], service) for name, service in settings.groups.items()}
    for name, (count, service) in (groups or kinds).items():
        fixed = " at fixed places" * bool(groups and settings.devices[name].positions)
        said |= {name: f"{count}{fixed}, each with {_traffic(service)}"} if count else {}
    spread = "by the weights of their regions" if users.region_weights else "evenly"
    said["Places"] = f"Users stand still in a snapshot, and are spread {spread}"
    if covers_db := settings.ap.covers_db:
        needed = settings.layout.covered_by or 1
        said["Places"] += f" where {needed} or more candidates are within {covers_db:g} dB"
    return said | _equipment(settings)


def write_report(folder: Path, spec: DesignSpec, places: Places, found: Row) -> None:
    draw_design([folder / "map.png", folder / "map.pdf", drawing := folder / "map.svg"], spec, places, found)
    template = jinja2.Template(
        (Path(__file__).parent / "report.html").read_text("utf-8"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    headings, sites = text.site_table(found)
    page = template.render(
        found={"sizes": [], "failures": [], "usage": []} | found,
        verdict=text.verdict(found),
        remarks=text.remarks(found),
        goal=text.goal(found),
        percent=text.percent,
        headings=headings,
        sites=sites,
        groups=text.group_table(found),
        map=base64.b64encode(drawing.read_bytes()).decode(),
        assumptions=_assumptions(spec),
        searched=spec.snapshots,
        uncertain=spec.settings.uncertain,
        version=version("edgetwin"),
    )
    drawing.unlink()
    write_bytes(folder / "report.html", page.encode())
