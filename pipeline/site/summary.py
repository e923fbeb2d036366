"""What design.json and the report say about a design, all of it from snapshots that the search never saw."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from edgetwin.pipeline.results.statistics import share_interval
from edgetwin.pipeline.results.table import Row
from edgetwin.pipeline.site.judge import Design
from edgetwin.pipeline.site.rounds import Rounds
from edgetwin.pipeline.site.search import MOST_UNMEASURED, SiteSearch, worst_share
from edgetwin.pipeline.site.specification import DesignSpec, Places
from edgetwin.pipeline.site.usage import USAGE
from edgetwin.twin.snapshot import Flags

# The snapshots for what is only shown, and for the plans whose load is measured.
_SHOWN_SNAPSHOTS, _PLANS = 200, 40
# Groups' margins take many solves each, so fewer plans give them; more where a solve is quick.
_PLANS_WITH_GROUPS = 5, 20
# The sizes shown below and above the design's.
_FEWER, _MORE = 5, 3


def _share(met: Flags) -> Row:
    """Of the worst row."""
    return share_interval(int(met.sum(axis=1).min()), met.shape[1]).named("share") | {"snapshots": met.shape[1]}


def _spectrum(spec: DesignSpec, design: Design) -> Row:
    """A channel is as wide as the widest band on it. Without its MHz stated, that leaves out the guard bands."""
    settings, widths_mhz = spec.settings, dict[int, float]()
    for index, channel in zip(design.aps, design.channels or design.aps, strict=True):
        ap = settings.ap.named(spec.source.aps[index])
        width_mhz = ap.bandwidth_mhz or ap.subcarriers * ap.subcarrier_khz / 1e3
        widths_mhz[channel] = max(widths_mhz.get(channel, 0.0), width_mhz)
    pattern = settings.nr.tdd if settings.radio.link == "nr" else None
    return {"mhz": sum(widths_mhz.values()), "channels": len(widths_mhz), "pattern": pattern}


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
        "confirmed": bool(search.passed) and fitted is None,
        "passed": False if spec.obstacle else search.passed,
        **(
            {"limit": found.limit, "proof": found.reason, "would_help": [], "advice": found.mend}
            if (found := spec.obstacle)
            else {}
        ),
        "spectrum": _spectrum(spec, design),
        **(unknown if met is None else _share(met)),
        "share_with_all_up": None if met is None else float(met[0].mean()),
        "share_in_search": search.shares.get(design.sites),
        "fewest_by_map": search.fewest_by_map,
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


def _sizes(spec: DesignSpec, rounds: Rounds, search: SiteSearch) -> list[Row]:
    """Each set has one site more than the one before, and the design is among them."""
    assert search.confirmation is not None
    spare, chain, layouts = spec.target.spare, [search.best.sites], search.layouts
    for _ in range(min(_FEWER, len(chain[0]) - spare - 1)):
        chain.insert(0, layouts.smaller(chain[0])[0])
    for _ in range(min(_MORE, len(spec.candidates) - len(chain[-1]))):
        chain.append(layouts.larger(chain[-1])[0])
    if spec.settings.uncertain:
        others = [layouts.design(sites) for sites in chain if sites != search.best.sites]
        met = rounds.outcomes(others, spare, search.fresh[:_SHOWN_SNAPSHOTS])
        met.insert(chain.index(search.best.sites), search.confirmation)
    else:
        # A further site can stay idle while the others keep their channels, so the better of the two counts.
        alone = rounds.outcomes(list(map(layouts.design, chain)), spare, search.fresh[:_SHOWN_SNAPSHOTS])
        met = [max(alone[count::-1], key=worst_share) for count in range(len(alone))]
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


def _figure(name: str, values: Iterable[float], weights: Iterable[float] | None = None) -> float | None:
    """A mean; but of a margin what nine plans in ten have, and of a latency the longest."""
    known = np.isfinite(every := np.array(list(values)))
    if not known.any() or (weights is not None and not (counted := np.array(list(weights))[known]).any()):
        return None
    if name in ("headroom_db", "margin_db", "growth"):
        return float(np.quantile(every[known], 0.1))
    return float(
        every[known].max()
        if name.endswith("_ms")
        else np.average(every[known], weights=None if weights is None else counted)
    )


def _usage(spec: DesignSpec, rounds: Rounds, design: Design, fresh: range) -> Row:
    plans, aps = rounds.usage(design, fresh[:_PLANS], _PLANS_WITH_GROUPS[spec.quick]), []
    for place, ap in enumerate(design.aps):
        own = {name: [plan.aps[name][place] for plan in plans] for name in USAGE}
        figures = {
            name: _figure(name, own[name], own["users"] if name == "unmeasured_share" else None) for name in USAGE
        }
        aps.append({"site": spec.source.aps[ap], "plans": len(plans)} | figures)
    grouped = [plan.groups for plan in plans if plan.groups]
    groups = [
        {"group": group} | {name: _figure(name, (one[group][name] for one in grouped)) for name in figures}
        for group, figures in (grouped[0] if grouped else {}).items()
    ]
    cores = int(max(plan.cores for plan in plans)) if plans else None
    return {"usage": aps, "groups": groups, "cores": cores, "shared_server": spec.settings.server.shared}


def _on_measured_links(spec: DesignSpec, rounds: Rounds, search: SiteSearch) -> Row:
    """A design is confirmed on a fitted map if it can do without what the map only guesses."""
    if (fitted := spec.fitted_map) is None or not search.passed:
        return {}
    assert search.confirmation is not None
    (met,) = rounds.outcomes([search.best], spec.target.spare, search.fresh, measured_only=True)
    # Cells whose positions were estimated may be the sectors of one mast, and then are no spares.
    unplaced = [fitted.aps[ap] for ap in search.best.aps if fitted.estimated[ap] and spec.target.spare]
    holds = worst_share(met) >= worst_share(search.confirmation) - MOST_UNMEASURED
    return {"confirmed": holds and not unplaced, "share_on_measured": worst_share(met), "masts_unknown": unplaced}


def details(spec: DesignSpec, rounds: Rounds, search: SiteSearch) -> Row:
    found = _on_measured_links(spec, rounds, search) | _usage(spec, rounds, search.best, search.fresh)
    if not search.passed:
        return found
    return found | {"sizes": _sizes(spec, rounds, search), "failures": _failures(spec, rounds, search)}
