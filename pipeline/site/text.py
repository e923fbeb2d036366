"""A design in words, for the terminal and the report."""

import json
import math
from pathlib import Path

from edgetwin.pipeline.display.terminal import number, print_table
from edgetwin.pipeline.site.summary import Row
from edgetwin.twin.files.storage import FORMAT, finite
from edgetwin.twin.files.text import printable

_GROUP_FORMS = {"devices": ".0f", "mbps": ".1f", "latency_ms": ".2f", "deadline_ms": "g", "margin_db": ".1f"}


def percent(share: float | None) -> str:
    return number(share, ".1%")


def goal(found: Row, singular: bool = False) -> str:
    energy = found["target"]["max_energy_j_per_mbit"]
    return f"serve{'s' * singular} every user" + (f" at {energy:g} J/Mbit or less" if energy < math.inf else "")


def _doubt(found: Row) -> str:
    if "share_on_measured" not in found:
        return "It was interrupted before it was judged on measured links alone."
    if found["masts_unknown"]:
        return (
            f"But the positions of {printable(', '.join(found['masts_unknown']))} are estimated, and they may be "
            "sectors of one mast, which fail together. Give edgetwin fit their --sites. On measured links alone, the "
            f"share is {percent(found['share_on_measured'])}."
        )
    return (
        f"But that rests on links that were never measured: without them it is {percent(found['share_on_measured'])}. "
        "Measure those, or design without them by --set channel.measured_only=true."
    )


def verdict(found: Row) -> str:
    target, chosen, listed = found["target"], len(found["masts"]), len({own["mast"] for own in found["candidates"]})
    serving = f"{f'{chosen} of the {listed} sites' if listed > 1 else 'The one site'} {goal(found, chosen == 1)}"
    lost = "any one of them" if target["spare"] == 1 else f"any {target['spare']} of them"
    failure, asked = f", even after the loss of {lost}" * bool(target["spare"]), f"{100 * target['share']:g}%"
    if found["passed"] is False and found["proof"]:
        return printable(f"No design can meet the target: {found['proof']}.")
    if found["passed"] is False:
        best = f"{f'{chosen} of the' if chosen < listed else 'all'} {listed} sites" if listed > 1 else "the one site"
        return (
            f"None found that meets the target of {asked}, which does not prove that there is none. The best, "
            f"{best}, {goal(found, True)} in {percent(found['share'])} of unseen snapshots{failure}."
        )
    if found["share"] is not None:
        claim = (
            f"{serving} in {percent(found['share'])} of unseen snapshots{failure} (95% interval "
            f"{percent(found['share_low'])} to {percent(found['share_high'])}; the target is {asked})."
        )
        return (
            claim if found["confirmed"] else f"Not confirmed. By the map, {claim[0].lower()}{claim[1:]} {_doubt(found)}"
        )
    if (found["share_in_search"] or 0) < target["share"]:
        return f"The search was interrupted before any design met the target of {asked}, so all sites are listed."
    return (
        f"The search was interrupted. So far, {serving} in {percent(found['share_in_search'])} of its own "
        f"snapshots{failure}. That is not confirmed on fresh ones."
    )


def _shortfall(found: Row) -> list[str]:
    tried = [f"--set {row['set']} brings these sites to {row['share']:.0%}" for row in found["would_help"]]
    limit = "the server" if found["limit"] == "server" else found["limit"]
    return [
        f"The limit is {limit}. It needs {found['advice']}.",
        *([f"What helps: {'; '.join(tried)}."] if tried else []),
    ]


def _needs(found: Row) -> list[str]:
    spectrum = found["spectrum"]
    channels = f"{spectrum['channels']} channels" if spectrum["channels"] > 1 else "one channel"
    pattern = f"with the pattern {spectrum['pattern']}" if spectrum["pattern"] else "all of it taken as uplink"
    said = [f"Spectrum: {spectrum['mhz']:.4g} MHz in {channels}, {pattern}. The downlink was not checked."]
    if found.get("cores"):
        said.append(
            f"Cores: {found['cores']:,}, {'in one server' if found['shared_server'] else 'at the APs together'}."
        )
    return said


def remarks(found: Row) -> list[str]:
    said = (_shortfall(found) if "limit" in found else []) + _needs(found)
    if found.get("failures"):
        worst = found["failures"][0]
        said.append(
            f"The worst single failure is that of {worst['site']}: {percent(worst['share'])} of snapshots then pass."
        )
    if found["left_out_share"]:
        spare = " with a site to spare" * bool(found["target"]["spare"])
        said.append(
            f"Left out: {found['left_out_share']:.2%} of the places, which even all the sites cannot serve{spare}."
        )
    if shared := [name for name, aps in found["masts"].items() if len(aps) > 1]:
        said.append(f"The sectors of a mast are one site, and fail together: {', '.join(shared)}.")
    if (fewest := found.get("fewest_by_map")) and fewest < len(found["masts"]):
        said.append(
            f"By the map, {fewest} of the sites would do, but only over links that were never measured. Without such "
            f"links, this design still passes in {percent(found.get('share_on_measured'))} of snapshots."
        )
    if guessed := [own["site"] for own in found["candidates"] if own["chosen"] and own["measured"] is False]:
        said.append(f"Chosen but never measured, so measure before you build: {', '.join(guessed)}.")
    return said


def site_table(found: Row) -> tuple[list[str], list[list[str]]]:
    """The headings, and a row for each AP."""
    if_lost = {ap: row["share"] for row in found.get("failures", ()) for ap in found["masts"][row["site"]]}
    places = {own["site"]: f"{own['x_m']:.0f}, {own['y_m']:.0f}" for own in found["candidates"]}
    shown = {"users": ("users", ".1f"), "Mbit/s": ("mbps", ".1f"), "band needed": ("least_band_share", ".0%")}
    shown |= {} if found.get("shared_server") else {"server load": ("server_load", ".0%")}
    shown |= {"headroom (dB)": ("headroom_db", ".1f")}
    shown |= {"unmeasured": ("unmeasured_share", ".0%")} if "share_on_measured" in found else {}
    return ["Site", "place (m)", "channel", *shown, "share if lost"], [
        [
            own["site"],
            places[own["site"]],
            "own" if found["channels"][own["site"]] is None else str(found["channels"][own["site"]]),
            *(number(own.get(key), form) for key, form in shown.values()),
            percent(if_lost.get(own["site"])),
        ]
        for own in found.get("usage") or [{"site": site} for site in found["sites"]]
    ]


def group_table(found: Row) -> tuple[list[str], list[list[str]]]:
    return ["Group", "devices", "Mbit/s", "latency (ms)", "deadline (ms)", "margin (dB)", "traffic can grow"], [
        [
            own["group"],
            *(number(own[key], form) for key, form in _GROUP_FORMS.items()),
            "over 1,000%" if own["growth"] > 10 else f"{math.floor(100 * own['growth'])}%",
        ]
        for own in found.get("groups", ())
    ]


def print_design(path: Path | None, found: Row, as_json: bool) -> None:
    if as_json:
        print(json.dumps({"format": FORMAT, **finite(found)}))
        return
    print(verdict(found), end="\n\n")
    for table in (site_table, group_table) if found["passed"] is not False else ():
        if (shown := table(found))[1]:
            print_table(*shown)
            print()
    print(*map(printable, remarks(found)), *([f"Report: {path / 'report.html'}"] if path else []), sep="\n")
