"""What design.json and the report say about a design, all of it from snapshots that the search never saw."""

from itertools import pairwise

import numpy as np

from edgetwin.pipeline.results.statistics import share_interval
from edgetwin.pipeline.results.table import Row
from edgetwin.pipeline.site.judge import USAGE, Design
from edgetwin.pipeline.site.layouts import Layouts
from edgetwin.pipeline.site.rounds import Rounds
from edgetwin.pipeline.site.search import SiteSearch
from edgetwin.pipeline.site.specification import DesignSpec, Places
from edgetwin.twin.snapshot import Flags

# The snapshots for what is only shown, and for the plans whose load is measured.
_SHOWN_SNAPSHOTS, _PLANS = 200, 40
# The sizes shown below and above the design's.
_FEWER, _MORE = 5, 3


def _share(met: Flags) -> Row:
    """Of the worst row."""
    return share_interval(int(met.sum(axis=1).min()), met.shape[1]).named("share") | {"snapshots": met.shape[1]}


def summary(spec: DesignSpec, places: Places, search: SiteSearch) -> Row:
    """It needs no actors, so it can be written after Ctrl-C."""
    source, design, met = spec.source, search.best, search.confirmation
    channels = dict(zip(design.sites, design.channels or (), strict=False))
    measured = getattr(getattr(source, "radio_map", None), "measured", None)
    unknown = dict.fromkeys(("share", "share_low", "share_high"), None) | {"snapshots": 0}
    return {
        "sites": [source.aps[site] for site in design.sites],
        "channels": {source.aps[site]: channels.get(site) for site in design.sites},
        "confirmed": met is not None,
        **(unknown if met is None else _share(met)),
        "share_with_all_up": None if met is None else float(met[0].mean()),
        "share_in_search": search.shares.get(design.sites),
        "designs_judged": len(search.shares),
        "target": spec.target._asdict(),
        "left_out_share": float(np.mean(~places.covered)),
        "seed": spec.settings.seed,
        "candidates": [
            {
                "site": source.aps[site],
                "chosen": site in design.sites,
                **dict(zip(("x_m", "y_m"), source.topology.ap_position_m[site].tolist(), strict=True)),
                "measured": None if measured is None else bool(measured[site]),
            }
            for site in spec.candidates
        ],
    }


def _sizes(spec: DesignSpec, layouts: Layouts, rounds: Rounds, search: SiteSearch) -> list[Row]:
    """Each set has one site more than the one before, and the design is among them."""
    assert search.confirmation is not None
    aps, spare, chain = spec.source.aps, spec.target.spare, [search.best.sites]
    for _ in range(min(_FEWER, len(chain[0]) - spare - 1)):
        chain.insert(0, layouts.smaller(chain[0])[0])
    for _ in range(min(_MORE, len(spec.candidates) - len(chain[-1]))):
        chain.append(layouts.larger(chain[-1])[0])
    others = [layouts.design(sites) for sites in chain if sites != search.best.sites]
    met = rounds.outcomes(others, spare, search.fresh[:_SHOWN_SNAPSHOTS])
    met.insert(chain.index(search.best.sites), search.confirmation)
    added = [[aps[site] for site in after if site not in before] for before, after in pairwise([(), *chain])]
    return [
        {"count": len(sites), "added": new} | _share(own) for sites, new, own in zip(chain, added, met, strict=True)
    ]


def _failures(spec: DesignSpec, rounds: Rounds, search: SiteSearch) -> list[Row]:
    """Each single one, the worst first."""
    design, met = search.best, search.confirmation
    if met is None or not spec.target.spare:
        (met,) = rounds.outcomes([design], 1, search.fresh[:_SHOWN_SNAPSHOTS])
    single = zip(design.failures(1)[1:], met[1:], strict=False)
    rows = [{"site": spec.source.aps[site]} | _share(row[None]) for (site,), row in single]
    return sorted(rows, key=lambda row: row["share"])


def _usage(spec: DesignSpec, rounds: Rounds, design: Design, fresh: range) -> list[Row]:
    """Means, but of the headroom what nine plans in ten have."""
    rows = []
    for site, own in zip(design.sites, rounds.usage(design, fresh[:_PLANS]).transpose(1, 2, 0), strict=True):
        *loads, headroom_db = (values[np.isfinite(values)] for values in own)
        figures = [float(values.mean()) if len(values) else None for values in loads]
        figures.append(float(np.quantile(headroom_db, 0.1)) if len(headroom_db) else None)
        rows.append({"site": spec.source.aps[site], "plans": len(loads[0])} | dict(zip(USAGE, figures, strict=True)))
    return rows


def details(spec: DesignSpec, layouts: Layouts, rounds: Rounds, search: SiteSearch) -> Row:
    return {
        "sizes": _sizes(spec, layouts, rounds, search),
        "failures": _failures(spec, rounds, search),
        "usage": _usage(spec, rounds, search.best, search.fresh),
    }
