"""What design.json and the report say about a design, all of it from snapshots that the search never saw."""

from itertools import pairwise

import numpy as np

from edgetwin.pipeline.results.statistics import share_interval
from edgetwin.pipeline.results.table import Row
from edgetwin.pipeline.site.judge import USAGE, Design
from edgetwin.pipeline.site.layouts import Layouts
from edgetwin.pipeline.site.rounds import Rounds
from edgetwin.pipeline.site.search import SiteSearch, worst_share
from edgetwin.pipeline.site.specification import DesignSpec, Places
from edgetwin.twin.snapshot import Flags

# The snapshots for what is only shown, and for the plans whose load is measured.
_SHOWN_SNAPSHOTS, _PLANS = 200, 40
# The sizes shown below and above the design's.
_FEWER, _MORE = 5, 3
# So much of a confirmed share may rest on links that were never measured.
_MOST_UNMEASURED = 0.05


def _share(met: Flags) -> Row:
    """Of the worst row."""
    return share_interval(int(met.sum(axis=1).min()), met.shape[1]).named("share") | {"snapshots": met.shape[1]}


def summary(spec: DesignSpec, places: Places, search: SiteSearch) -> Row:
    """It needs no actors, so it can be written after Ctrl-C."""
    source, design, met = spec.source, search.best, search.confirmation
    channels, fitted = dict(zip(design.aps, design.channels or (), strict=False)), spec.fitted_map
    unknown = dict.fromkeys(("share", "share_low", "share_high"), None) | {"snapshots": 0}
    return {
        "sites": [source.aps[ap] for ap in design.aps],
        "masts": {spec.name(site): [source.aps[ap] for ap in spec.masts[site]] for site in design.sites},
        "channels": {source.aps[ap]: channels.get(ap) for ap in design.aps},
        # On a fitted map, `details` decides.
        "confirmed": met is not None and fitted is None,
        **(unknown if met is None else _share(met)),
        "share_with_all_up": None if met is None else float(met[0].mean()),
        "share_in_search": search.shares.get(design.sites),
        "designs_judged": len(search.shares),
        "target": spec.target._asdict(),
        "left_out_share": float(np.mean(~places.covered)),
        "seed": spec.settings.seed,
        "candidates": [
            {
                "site": source.aps[ap],
                "mast": spec.name(site),
                "chosen": ap in design.aps,
                **dict(zip(("x_m", "y_m"), source.topology.ap_position_m[ap].tolist(), strict=True)),
                "measured": fitted and bool(fitted.measured[ap]),
            }
            for site, aps in spec.masts.items()
            for ap in aps
        ],
    }


def _sizes(spec: DesignSpec, layouts: Layouts, rounds: Rounds, search: SiteSearch) -> list[Row]:
    """Each set has one site more than the one before, and the design is among them."""
    assert search.confirmation is not None
    spare, chain = spec.target.spare, [search.best.sites]
    for _ in range(min(_FEWER, len(chain[0]) - spare - 1)):
        chain.insert(0, layouts.smaller(chain[0])[0])
    for _ in range(min(_MORE, len(spec.candidates) - len(chain[-1]))):
        chain.append(layouts.larger(chain[-1])[0])
    others = [layouts.design(sites) for sites in chain if sites != search.best.sites]
    met = rounds.outcomes(others, spare, search.fresh[:_SHOWN_SNAPSHOTS])
    met.insert(chain.index(search.best.sites), search.confirmation)
    added = [[spec.name(site) for site in after if site not in before] for before, after in pairwise([(), *chain])]
    return [
        {"count": len(sites), "added": new} | _share(own) for sites, new, own in zip(chain, added, met, strict=True)
    ]


def _failures(spec: DesignSpec, rounds: Rounds, search: SiteSearch) -> list[Row]:
    """Each single one, the worst first."""
    design, met = search.best, search.confirmation
    if met is None or not spec.target.spare:
        (met,) = rounds.outcomes([design], 1, search.fresh[:_SHOWN_SNAPSHOTS])
    single = zip(design.failures(1)[1:], met[1:], strict=False)
    rows = [{"site": spec.name(lost[0])} | _share(row[None]) for lost, row in single]
    return sorted(rows, key=lambda row: row["share"])


def _usage(spec: DesignSpec, rounds: Rounds, design: Design, fresh: range) -> list[Row]:
    """Means, but of the headroom what nine plans in ten have."""
    rows = []
    for ap, own in zip(design.aps, rounds.usage(design, fresh[:_PLANS]).transpose(1, 2, 0), strict=True):
        *loads, headroom_db, unmeasured = (values[np.isfinite(values)] for values in own)
        figures = [float(values.mean()) if len(values) else None for values in loads]
        figures.append(float(np.quantile(headroom_db, 0.1)) if len(headroom_db) else None)
        figures.append(float(np.average(unmeasured, weights=loads[0])) if len(unmeasured) and figures[0] else None)
        rows.append({"site": spec.source.aps[ap], "plans": len(loads[0])} | dict(zip(USAGE, figures, strict=True)))
    return rows


def _on_measured_links(spec: DesignSpec, rounds: Rounds, search: SiteSearch) -> Row:
    """A design is confirmed on a fitted map if it can do without what the map only guesses."""
    if (fitted := spec.fitted_map) is None:
        return {}
    assert search.confirmation is not None
    (met,) = rounds.outcomes([search.best], spec.target.spare, search.fresh, measured_only=True)
    # Cells whose positions were estimated may be the sectors of one mast, and then are no spares.
    unplaced = [fitted.aps[ap] for ap in search.best.aps if fitted.estimated[ap] and spec.target.spare]
    holds = worst_share(met) >= worst_share(search.confirmation) - _MOST_UNMEASURED
    return {"confirmed": holds and not unplaced, "share_on_measured": worst_share(met), "masts_unknown": unplaced}


def details(spec: DesignSpec, layouts: Layouts, rounds: Rounds, search: SiteSearch) -> Row:
    return _on_measured_links(spec, rounds, search) | {
        "sizes": _sizes(spec, layouts, rounds, search),
        "failures": _failures(spec, rounds, search),
        "usage": _usage(spec, rounds, search.best, search.fresh),
    }
