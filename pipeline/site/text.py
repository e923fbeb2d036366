"""A design in words, for the terminal and the report."""

import json
import math
from pathlib import Path

from edgetwin.pipeline.display.terminal import number, print_table
from edgetwin.pipeline.site.summary import Row
from edgetwin.twin.files.storage import FORMAT, finite
from edgetwin.twin.files.text import printable

SITE_HEADINGS = ("Site", "channel", "users", "server load", "band in use", "headroom (dB)", "share if lost")


def percent(share: float | None) -> str:
    return number(share, ".1%")


def goal(found: Row, singular: bool = False) -> str:
    energy = found["target"]["max_energy_j_per_mbit"]
    return f"serve{'s' * singular} every user" + (f" at {energy:g} J/Mbit or less" if energy < math.inf else "")


def verdict(found: Row) -> str:
    target, chosen, listed = found["target"], len(found["sites"]), len(found["candidates"])
    serving = f"{f'{chosen} of the {listed} sites' if listed > 1 else 'The one site'} {goal(found, chosen == 1)}"
    lost = "any one of them" if target["spare"] == 1 else f"any {target['spare']} of them"
    failure, asked = f", even after the loss of {lost}" * bool(target["spare"]), f"{100 * target['share']:g}%"
    if found["confirmed"]:
        return (
            f"{serving} in {percent(found['share'])} of unseen snapshots{failure} (95% interval "
            f"{percent(found['share_low'])} to {percent(found['share_high'])}; the target is {asked})."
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
    if guessed := [own["site"] for own in found["candidates"] if own["chosen"] and own["measured"] is False]:
        said.append(f"Chosen but never measured, so measure before you build: {', '.join(guessed)}.")
    return said


def site_rows(found: Row) -> list[list[str]]:
    """Under SITE_HEADINGS."""
    if_lost = {row["site"]: row["share"] for row in found.get("failures", ())}
    return [
        [
            own["site"],
            "own" if found["channels"][own["site"]] is None else str(found["channels"][own["site"]]),
            number(own.get("users"), ".1f"),
            number(own.get("server_load"), ".0%"),
            number(own.get("band_share"), ".0%"),
            number(own.get("headroom_db"), ".1f"),
            percent(if_lost.get(own["site"])),
        ]
        for own in found.get("usage") or [{"site": site} for site in found["sites"]]
    ]


def print_design(path: Path | None, found: Row, as_json: bool) -> None:
    if as_json:
        print(json.dumps({"format": FORMAT, **finite(found)}))
        return
    print(verdict(found), end="\n\n")
    print_table(SITE_HEADINGS, site_rows(found))
    print("", *map(printable, remarks(found)), *([f"Report: {path / 'report.html'}"] if path else []), sep="\n")
