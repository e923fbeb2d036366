"""A comparison's results as a row for each method. docs/reference/metrics.md defines the columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from edgetwin.model.settings import Explore, Settings
from edgetwin.pipeline.display.labels import point_label
from edgetwin.pipeline.results.statistics import Interval, feasible_mean, mean_share_interval
from edgetwin.pipeline.results.table import COST, Results, Row
from edgetwin.solver.catalogue import COMPARED
from edgetwin.solver.levels.progress import GAP
from edgetwin.twin.files.storage import read_parquet
from edgetwin.twin.sections import Outage
from edgetwin.twin.snapshot import Floats

ENERGY, INFEASIBLE = "energy_j_per_mbit", "infeasible_share"
# Where reports are wrong, every method is also paired with each of these.
CONTROLS = ("exact", "exact_margin", "hedged")


def in_order(names: Iterable[str]) -> list[str]:
    """Ours, then the user's, then the optimum."""
    return sorted(dict.fromkeys(names), key=lambda name: (name == "optimum", (*COMPARED, name).index(name)))


def _mean(values: Floats) -> float:
    return float(feasible_mean(values.ravel()))


def summarise(results: Results, uncertain: bool = False, against: str | None = None) -> list[Row]:
    """A row for each method. Where reports are wrong, ratios are of costs, since outages can buy lower energy.

    A ratio to a method that did not run is NaN.
    """
    figure, measure, rows = results.figure, COST if uncertain else ENERGY, []
    unproved = ~(figure("optimum", "lower_bound_j_per_mbit") >= figure("optimum", ENERGY) * (1 - 2 * GAP))
    all_feasible = ~np.isinf([figure(name, ENERGY) for name in results.methods]).any(axis=0)
    differences = results.differences(against) if against else {}
    for name in in_order(results.methods):
        to_strongest, unavoidable = results.ratio(name, "strongest", measure), figure("optimum", INFEASIBLE)
        lost = _mean(np.maximum(figure(name, INFEASIBLE) - unavoidable, 0))
        row = {
            "method": name,
            **results.mean(name, ENERGY).named(ENERGY),
            "common_energy_j_per_mbit": _mean(figure(name, ENERGY)[all_feasible]),
            **results.mean(name, COST).named(COST),
            **results.ratio(name, "optimum", measure).named("ratio_to_optimum"),
            **Interval(1 - to_strongest.value, 1 - to_strongest.high, 1 - to_strongest.low).named("saving"),
            **mean_share_interval(figure(name, INFEASIBLE)).named(INFEASIBLE),
            "lost_share": lost / max(1 - _mean(unavoidable), 1 / len(results.snapshots)),
            "unproved_share": float(unproved.mean()) if name == "optimum" else np.nan,
            "cut_short_share": _mean(figure(name, "cut_short_share")),
            "evaluations": _mean(figure(name, "evaluations")),
            "time_ms": float(np.nanmedian(figure(name, "time_s")) * 1e3),
            "snapshots": len(results.snapshots),
            "seeds": results.seeds_of(name),
        }
        if uncertain:
            for control in CONTROLS:
                row |= results.ratio(name, control).named(f"ratio_to_{control}")
            row["margin_db"] = float(np.nanmax(figure(name, "margin_db")))
        rows.append(row | differences.get(name, {}))
    return rows


@dataclass(frozen=True, eq=False)
class Point:
    """One comparison. `varied` has its value of each setting that sets it apart from others, if there are any."""

    varied: Mapping[str, Any]
    settings: Settings
    results: Results
    against: str | None = None

    @cached_property
    def rows(self) -> list[Row]:
        return summarise(self.results, self.settings.uncertain, self.against)

    @property
    def by_method(self) -> dict[str, Row]:
        return {row["method"]: row for row in self.rows}


def methods_of(points: Sequence[Point]) -> list[str]:
    return in_order(name for point in points for name in point.results.methods)


def common_explore(points: Sequence[Point]) -> Explore | None:
    first = points[0].settings.explore
    return first if all(point.settings.explore == first for point in points) else None


def curves(points: Sequence[Point]) -> dict[str, list[Point]]:
    """The points that differ in the first setting alone, by the label of their other settings."""
    found: dict[str, list[Point]] = {}
    for point in points:
        found.setdefault(point_label(dict(list(point.varied.items())[1:])), []).append(point)
    return found


def read_results(path: Path) -> Results:
    """With the columns that earlier formats lack."""
    energies = (table := read_parquet(path))[ENERGY].to_numpy()
    # Format 1 has exact reports and the default cost of an outage, so the first three follow from its energies.
    later = {COST: np.minimum(energies, Outage().cost_j_per_mbit), INFEASIBLE: np.isinf(energies), "margin_db": 0.0}
    for name, values in (later | {"cut_short_share": np.nan}).items():
        if name not in table.column_names:
            table = table.append_column(name, pa.array(np.full(len(energies), values, float)))
    return Results(table)
