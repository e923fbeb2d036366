"""Each experiment's data, as a table with a row for each seed and measurement."""

from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from edgetwin.pipeline.cluster.pool import Pool
from edgetwin.pipeline.results.statistics import Interval, feasible_mean, mean_interval
from edgetwin.pipeline.results.table import Row
from edgetwin.pipeline.training.figures import block_means
from edgetwin.pipeline.training.run_folder import RunFolder
from edgetwin.sweeps.folder import SweepFolder
from edgetwin.sweeps.paper import delays, shift, single_ap
from edgetwin.sweeps.paper.design import (
    ADAPTING,
    ANEW,
    BEFORE,
    BUDGETS,
    FAMILIES,
    FULL_BUDGET,
    LAYERS,
    WEIGHTS,
    Scale,
    point,
)
from edgetwin.sweeps.results import column, grouped, to_table
from edgetwin.twin.files.loading import Values
from edgetwin.twin.files.storage import read_parquet, write_parquet
from edgetwin.twin.snapshot import Floats

_KEPT = ("energy_j_per_mbit", "ratio_to_optimum", "saving", "infeasible_share", "evaluations")


class Data:
    """Rows, with the selecting and averaging that figures and claims need."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows

    def where(self, **values: Any) -> "Data":
        return Data([row for row in self.rows if all(row[key] == value for key, value in values.items())])

    def distinct(self, key: str) -> list[Any]:
        return list(grouped(self.rows, key))

    def by_seed(self, key: str = "energy_j_per_mbit") -> Floats:
        return np.array([feasible_mean(column(rows, key)) for _, rows in sorted(grouped(self.rows, "seed").items())])

    def interval(self, key: str = "energy_j_per_mbit") -> Interval:
        return mean_interval(self.by_seed(key))

    def curve(self, along: str, key: str = "energy_j_per_mbit") -> tuple[list[Any], list[Interval]]:
        groups = grouped(self.rows, along)
        return list(groups), [Data(rows).interval(key) for rows in groups.values()]


def _runs(sweep: SweepFolder, varied: Values) -> list[RunFolder]:
    return [trial.run for trial in sweep.trials if trial.varied == varied]


def _loss(sweep: SweepFolder) -> list[Row]:
    rows = []
    for aps, layers in product(WEIGHTS, LAYERS):
        for run in _runs(sweep, point(f"congested-{aps}ap", WEIGHTS[aps], layers=layers)):
            history, keys = run.history(), {"aps": aps, "layers": layers, "seed": run.settings.seed}
            curve = zip(block_means(history["epoch"] + 0.5, 40), block_means(history["loss"], 40), strict=True)
            rows += [keys | {"epoch": float(epoch), "loss": float(loss)} for epoch, loss in curve]
    return rows


def _methods(sweep: SweepFolder, family: str, weights: tuple[int, ...], budget: tuple[int, int]) -> list[Row]:
    """The run with the full budget gives the baselines and the network alone; the others only their exploration."""
    explored = "_{}_{}".format(*budget)
    return [
        {"family": family, "ratio": ":".join(map(str, weights)), "seed": run.settings.seed}
        | {"method": row["method"].replace("_explored", explored)}
        | {key: row[key] for key in _KEPT}
        for run in _runs(sweep, point(f"{family}-{len(weights)}ap", weights, budget))
        for row in run.summary["methods"]
        if "guarded" not in row["method"] and (budget == FULL_BUDGET or row["method"].endswith("_explored"))
    ]


def _against_adapting(sweep: SweepFolder, other: Values, measure: Callable[..., list[Row]]) -> list[Row]:
    return [row for pair in zip(_runs(sweep, ADAPTING), _runs(sweep, other), strict=True) for row in measure(*pair)]


def sources(sweep: SweepFolder, scale: Scale, pool: Pool) -> dict[str, Callable[[], list[Row]]]:
    """What makes each table, by the name of its file."""
    two_aps = list(product(FAMILIES, scale.ratios, BUDGETS))

    def by_seed(experiment: Callable[..., list[Row]], seeds: int) -> list[Row]:
        return [row for rows in pool.map(partial(experiment, scale=scale), range(seeds)) for row in rows]

    return {
        "1-single-ap": lambda: by_seed(single_ap.run, scale.seeds),
        "2-loss": lambda: _loss(sweep),
        "3-regions": lambda: [row for case in two_aps for row in _methods(sweep, *case)],
        "4-shift": lambda: _against_adapting(sweep, point("congested-2ap", BEFORE), shift.timeline),
        "4-warm-start": lambda: _against_adapting(sweep, ANEW, shift.warm_start),
        "4-monitor": lambda: by_seed(shift.run_monitor, shift.MONITOR_SEEDS),
        "5-three-aps": lambda: [row for name in FAMILIES for row in _methods(sweep, name, WEIGHTS[3], FULL_BUDGET)],
        "6-delays": lambda: by_seed(delays.run, delays.REPLICATIONS),
    }


def stored(path: Path, make: Callable[[], list[Row]]) -> Data:
    """The table in the file, made first if it is not there."""
    if not path.exists():
        write_parquet(path, to_table(make()))
    return Data(read_parquet(path).to_pylist())
