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
from edgetwin.twin.sections import Service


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
    return origin + f". {channel.extra_loss_db:g} dB is added to every link" * bool(channel.extra_loss_db)


def _traffic(service: Service) -> str:
    rates = " to ".join(f"{rate:.4g}" for rate in dict.fromkeys(service.rate_pps))
    where = "all computed on the server" if service.must_offload else "which the device may compute itself"
    return f"{rates} packets a second of {service.packet_bits:,.0f} bits, {where}"


def _equipment(settings: Settings) -> dict[str, str]:
    ap, shared = settings.ap, settings.radio.channels
    antennas = f"{ap.antennas} antenna{'s' * (ap.antennas > 1)}"
    differ = sum(
        bool(own.model_dump(exclude_none=True, exclude={"channel", "down", "covers_db"})) for own in ap.own.values()
    )
    return {
        "Each AP": f"{ap.subcarriers} subcarriers of {ap.subcarrier_khz:g} kHz, {antennas}, and a server "
        f"of {ap.cores} \u00d7 {ap.cpu_ghz:g} GHz, of which {ap.max_load:.0%} may be used"
        + f". Values of their own are set for {differ}"
        * bool(differ),
        "Channels": f"{shared}, with interference between sites on the same one" if shared else "A band for each site",
        "Devices": f"They send at up to {settings.device.max_power_dbm:g} dBm",
    }


def _assumptions(spec: DesignSpec) -> dict[str, str]:
    settings, users, urllc = spec.settings, spec.settings.users, spec.settings.urllc
    said = {"Path losses": _losses(spec)}
    if settings.uncertain:
        said["Reports"] = (
            f"They are {settings.true_errors.spread_db:g} dB off. Users join APs by a quick rule on the reports, "
            "and the target must hold on the true losses"
        )
    if count := users.urllc + users.dual:
        said["Low-latency users"] = (
            f"{count}, each with {_traffic(urllc)}. At most {urllc.loss_probability:g} of the packets may take more "
            f"than {urllc.deadline_ms:g} ms"
        )
    if count := users.delay_tolerant + users.dual:
        said["Delay-tolerant users"] = f"{count}, each with {_traffic(settings.delay_tolerant)}"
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
        map=base64.b64encode(drawing.read_bytes()).decode(),
        assumptions=_assumptions(spec),
        searched=spec.snapshots,
        version=version("edgetwin"),
    )
    drawing.unlink()
    write_bytes(folder / "report.html", page.encode())
