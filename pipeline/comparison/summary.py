"""A comparison's results as rows for people, and as a table on disk. docs/reference/metrics.md defines the columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from edgetwin.model.settings import Settings
from edgetwin.pipeline.comparison.judging import (
    BOUND,
    COST,
    CUT_SHORT,
    ENERGY,
    EVALUATIONS,
    INFEASIBLE,
    MARGIN,
    RESULT_COLUMNS,
    TIME,
)
from edgetwin.pipeline.display.labels import METHOD_LOOKS, point_label
from edgetwin.pipeline.results.statistics import (
    Interval,
    feasible_mean,
    mean_interval,
    mean_share_interval,
    ratio_interval,
)
from edgetwin.solver.levels.progress import GAP
from edgetwin.twin.sections import Outage
from edgetwin.twin.snapshot import Floats

# For each method's name: [snapshot, RESULT_COLUMNS].
Results = dict[str, Floats]
Row = dict[str, Any]

# Where reports are wrong, every method is also paired with each of these.
CONTROLS = ("exact", "exact_margin", "hedged")


def in_order(names: Iterable[str]) -> list[str]:
    """Ours, then the user's, then the optimum."""
    return sorted(dict.fromkeys(names), key=lambda name: (name == "optimum", (*METHOD_LOOKS, name).index(name)))


def summarise(results: Results, uncertain: bool = False) -> list[Row]:
    """A row for each method. Where reports are wrong, ratios are of costs, since outages can buy lower energy.

    A ratio to a method that did not run is NaN.
    """
    absent = np.full_like(next(iter(results.values())), np.nan)
    optimum, measure = results.get("optimum", absent), COST if uncertain else ENERGY
    unproved = ~(optimum[:, BOUND] >= optimum[:, ENERGY] * (1 - 2 * GAP))
    all_feasible = np.isfinite([result[:, ENERGY] for result in results.values()]).all(axis=0)
    rows = []
    for name in in_order(results):
        own = results[name]
        to_strongest = ratio_interval(own[:, measure], results.get("strongest", absent)[:, measure])
        lost = np.maximum(own[:, INFEASIBLE] - optimum[:, INFEASIBLE], 0)
        row = {
            "method": name,
            **mean_interval(own[:, ENERGY]).named("energy_j_per_mbit"),
            "common_energy_j_per_mbit": float(feasible_mean(own[all_feasible, ENERGY])),
            **mean_interval(own[:, COST]).named("cost_j_per_mbit"),
            **ratio_interval(own[:, measure], optimum[:, measure]).named("ratio_to_optimum"),
            **Interval(1 - to_strongest.value, 1 - to_strongest.high, 1 - to_strongest.low).named("saving"),
            **mean_share_interval(own[:, INFEASIBLE]).named("infeasible_share"),
            "lost_share": float(lost.sum() / max((1 - optimum[:, INFEASIBLE]).sum(), 1)),
            "unproved_share": float(unproved.mean()) if name == "optimum" else np.nan,
            "cut_short_share": float(own[:, CUT_SHORT].mean()),
            "evaluations": float(own[:, EVALUATIONS].mean()),
            "time_ms": float(np.median(own[:, TIME]) * 1e3),
            "snapshots": len(own),
        }
        if uncertain:
            for control in CONTROLS:
                row |= ratio_interval(own[:, COST], results.get(control, absent)[:, COST]).named(f"ratio_to_{control}")
            row["margin_db"] = float(own[0, MARGIN])
        rows.append(row)
    return rows


@dataclass(frozen=True, eq=False)
class Point:
    """One comparison. `varied` has its value of each setting that sets it apart from others, if there are any."""

    varied: Mapping[str, Any]
    settings: Settings
    results: Results

    @cached_property
    def rows(self) -> list[Row]:
        return summarise(self.results, self.settings.uncertain)

    @property
    def by_method(self) -> dict[str, Row]:
        return {row["method"]: row for row in self.rows}


def methods_of(points: Sequence[Point]) -> list[str]:
    return in_order(name for point in points for name in point.results)


def curves(points: Sequence[Point]) -> dict[str, list[Point]]:
    """The points that differ in the first setting alone, by the label of their other settings."""
    found: dict[str, list[Point]] = {}
    for point in points:
        found.setdefault(point_label(dict(list(point.varied.items())[1:])), []).append(point)
    return found


def as_table(results: Results) -> pa.Table:
    """A row for each method and snapshot."""
    values = np.concatenate(list(results.values()))
    snapshots = len(values) // len(results)
    keys = {"method": np.repeat(list(results), snapshots), "snapshot": np.tile(np.arange(snapshots), len(results))}
    return pa.table(keys | dict(zip(RESULT_COLUMNS, values.T, strict=True)))


def from_table(table: pa.Table) -> Results:
    columns = {name: table[name].to_numpy() for name in RESULT_COLUMNS if name in table.column_names}
    # Format 1 has exact reports and the default cost of an outage, so these follow from its energies.
    energies = columns["energy_j_per_mbit"]
    columns.setdefault("cost_j_per_mbit", np.minimum(energies, Outage().cost_j_per_mbit))
    columns.setdefault("infeasible_share", np.isinf(energies))
    columns.setdefault("margin_db", np.zeros(len(energies)))
    # Formats 1 and 2 did not record it.
    columns.setdefault("cut_short_share", np.full(len(energies), np.nan))
    methods, values = np.array(table["method"].to_pylist()), np.column_stack([columns[c] for c in RESULT_COLUMNS])
    return {str(name): values[methods == name] for name in dict.fromkeys(methods)}
