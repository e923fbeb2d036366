"""When no design passes: what limits the best that was found, and which changes were seen to help it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from edgetwin.model.settings import Settings
from edgetwin.pipeline.cluster.pool import Pool
from edgetwin.pipeline.results.table import Row
from edgetwin.pipeline.site.layouts import Layouts
from edgetwin.pipeline.site.rounds import Rounds
from edgetwin.pipeline.site.search import SiteSearch, worst_share
from edgetwin.pipeline.site.specification import DesignSpec, Places
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.loading import override
from edgetwin.twin.units import BLOCK_SUBCARRIERS, most_blocks

_SNAPSHOTS = 40
_PATTERNS = ("DDSUU", "DSUUU")
# What is said where no change was seen to help.
_USUAL_MENDS = {
    "reach": "more candidates, or a lower ap.covers_db, which leaves the hard places out",
    "band": "more candidates, or less traffic",
    "interference": "more candidates near the busiest devices, or less traffic",
    "latency": "a longer deadline",
    "server": "more or faster cores",
}


def _changes(settings: Settings) -> Iterator[dict[str, Any]]:
    ap, nr = settings.ap, settings.nr
    if settings.radio.link == "nr":
        yield from ({"nr.tdd": tdd} for tdd in _PATTERNS if tdd.count("U") / len(tdd) > nr.tdd.count("U") / len(nr.tdd))
        yield from [{"nr.reserved_mcs": 19}] * (nr.reserved_mcs is None and settings.may_share_channels)
    if settings.radio.channels:
        yield {"radio.channels": settings.radio.channels + 1}
    if (
        blocks := min(2 * ap.subcarriers // BLOCK_SUBCARRIERS, most_blocks(ap.subcarrier_khz))
    ) * BLOCK_SUBCARRIERS > ap.subcarriers:
        yield {"ap.resource_blocks": blocks}
    yield {"ap.antennas": 2 * ap.antennas}
    if cores := settings.server.cores if settings.server.shared else ap.cores:
        yield {f"{'server' if settings.server.shared else 'ap'}.cores": 2 * cores}


def shortfall(spec: DesignSpec, places: Places, search: SiteSearch, rounds: Rounds, pool: Pool) -> Row:
    """Each change is tried alone, on the best design's sites and the same snapshots."""
    indices, design, spare = search.fresh[:_SNAPSHOTS], search.best, spec.target.spare
    (met,), helps = rounds.outcomes([design], spare, indices), list[Row]()
    worst = design.without(design.failures(spare)[met.mean(axis=1).argmin()])
    limit = max(counts := Counter(rounds.limits(worst, indices)), key=counts.__getitem__, default="reach")
    for change in _changes(spec.settings):
        try:
            other = replace(spec, settings=override(spec.settings, change))
        except InputError:
            continue
        (then,) = Rounds(other, pool).outcomes([Layouts(other, places).design(design.sites)], spare, indices)
        if worst_share(then) > worst_share(met) + 0.05:
            ((key, value),) = change.items()
            helps.append({"set": f"{key}={value}", "share": worst_share(then)})
    helps.sort(key=lambda row: -row["share"])
    return {"limit": limit, "proof": None, "would_help": helps, "advice": _USUAL_MENDS[limit]}
