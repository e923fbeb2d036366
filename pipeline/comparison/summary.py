"""A comparison's results as rows for people, and as a table on disk. docs/reference/metrics.md defines the columns."""

from typing import Any

import numpy as np
import pyarrow as pa

from edgetwin.pipeline.comparison.contest import (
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
from edgetwin.pipeline.comparison.statistics import (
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

_ORDER = (
    "nearest",
    "strongest",
    "strongest_explored",
    "game",
    "guarded",
    "exact",
    "exact_margin",
    "hedged",
    "policy",
    "policy_explored",
    "policy_guarded",
    "policy_hedged",
)
# Where reports are wrong, every method is also paired with each of these.
CONTROLS = ("exact", "exact_margin", "hedged")


def summarise(results: Results, uncertain: bool = False) -> list[Row]:
    """A row for each method. Where reports are wrong, ratios are of costs, since outages can buy lower energy."""
    optimum, measure = results["optimum"], COST if uncertain else ENERGY
    unproved = ~(optimum[:, BOUND] >= optimum[:, ENERGY] * (1 - 2 * GAP))
    all_feasible = np.isfinite([result[:, ENERGY] for result in results.values()]).all(axis=0)
    rows = []
    for name in sorted(results, key=lambda name: (name == "optimum", (*_ORDER, name).index(name))):
        own = results[name]
        to_strongest = ratio_interval(own[:, measure], results["strongest"][:, measure])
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
                row |= ratio_interval(own[:, COST], results[control][:, COST]).named(f"ratio_to_{control}")
            row["margin_db"] = float(own[0, MARGIN])
        rows.append(row)
    return rows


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
