"""A design in words, for the terminal and the report."""

import json
import math
from pathlib import Path

from edgetwin.pipeline.display.terminal import number, print_table
from edgetwin.pipeline.site.summary import Row
from edgetwin.twin.files.storage import FORMAT, finite
from edgetwin.twin.files.text import printable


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


def remarks(found: Row) -> list[str]:
    said = []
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
    if guessed := [own["site"] for own in found["candidates"] if own["chosen"] and own["measured"] is False]:
        said.append(f"Chosen but never measured, so measure before you build: {', '.join(guessed)}.")
    return said


def site_table(found: Row) -> tuple[list[str], list[list[str]]]:
    """The headings, and a row for each AP."""
    if_lost = {ap: row["share"] for row in found.get("failures", ()) for ap in found["masts"][row["site"]]}
    shown = {
        "users": ("users", ".1f"),
        "server load": ("server_load", ".0%"),
        "band in use": ("band_share", ".0%"),
        "headroom (dB)": ("headroom_db", ".1f"),
    } | ({"unmeasured": ("unmeasured_share", ".0%")} if "share_on_measured" in found else {})
    return ["Site", "channel", *shown, "share if lost"], [
        [
            own["site"],
            "own" if found["channels"][own["site"]] is None else str(found["channels"][own["site"]]),
            *(number(own.get(key), form) for key, form in shown.values()),
            percent(if_lost.get(own["site"])),
        ]
        for own in found.get("usage") or [{"site": site} for site in found["sites"]]
    ]


def print_design(path: Path | None, found: Row, as_json: bool) -> None:
    if as_json:
        print(json.dumps({"format": FORMAT, **finite(found)}))
        return
    print(verdict(found), end="\n\n")
    print_table(*site_table(found))
    print("", *map(printable, remarks(found)), *([f"Report: {path / 'report.html'}"] if path else []), sep="\n")
