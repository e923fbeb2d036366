"""A sweep's tables: a row for each trial, and a ranking of the points with intervals over seeds."""

import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from edgetwin.pipeline.comparison.summary import Row
from edgetwin.pipeline.display.labels import point_label
from edgetwin.pipeline.display.terminal import number, plus_minus, print_table
from edgetwin.pipeline.results.statistics import mean_interval
from edgetwin.sweeps.folder import SweepFolder, TrialFolder

_PER_METHOD = ("energy_j_per_mbit", "ratio_to_optimum", "infeasible_share", "evaluations", "cost_j_per_mbit")
_UNDER_ERROR = ("ratio_to_exact", "ratio_to_exact_margin", "ratio_to_hedged")


def _trial_row(sweep: SweepFolder, trial: TrialFolder) -> Row:
    outcome = trial.outcome
    row: Row = {"trial": trial.name, "point": point_label(trial.varied), "seed": trial.run.settings.seed}
    row |= {key: json.dumps(v) if isinstance(v, list | dict) else v for key, v in trial.varied.items()}
    row |= {"status": outcome["status"], "error": outcome.get("error"), "epochs": trial.epochs_done}
    row["folder"] = str(trial.run.path.relative_to(sweep.path))
    if trial.run.finished:
        row |= {key: trial.run.summary[key] for key in ("final_loss", "training_evaluations")}
    if outcome["status"] == "finished":
        keys = _PER_METHOD + (_UNDER_ERROR if trial.run.settings.uncertain else ())
        row |= {f"{method['method']}.{key}": method.get(key) for method in trial.methods for key in keys}
    return row


def trial_rows(sweep: SweepFolder) -> list[Row]:
    return [_trial_row(sweep, trial) for trial in sweep.trials]


def to_table(rows: list[Row]) -> pa.Table:
    """Rows may lack keys. A column of mixed kinds becomes text."""
    columns = {}
    for key in dict.fromkeys(key for row in rows for key in row):
        values = [row.get(key) for row in rows]
        try:
            columns[key] = pa.array(values)
        except (pa.ArrowInvalid, pa.ArrowTypeError):
            columns[key] = pa.array([None if value is None else str(value) for value in values])
    return pa.table(columns)


def grouped(rows: Iterable[Row], key: str) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups


def column(rows: Iterable[Row], key: str) -> Any:
    return np.array([row.get(key) for row in rows], dtype=float)


def under_error(rows: list[Row]) -> bool:
    """Whether the reports were wrong in any of these trials, or points."""
    return any(row.get("policy.ratio_to_exact") is not None for row in rows)


def ranking(rows: list[Row], rank_by: str) -> list[Row]:
    """Best first, by the ratio to the optimum, which unlike energy can be compared across densities."""
    ranked = []
    for point, trials in grouped((row for row in rows if row["status"] == "finished"), "point").items():
        entry: Row = {"point": point, "seeds": len(trials)}
        for method in dict.fromkeys((rank_by, "policy", "policy_explored", "strongest_explored")):
            for key in _PER_METHOD + (_UNDER_ERROR if under_error(rows) else ()):
                entry |= mean_interval(column(trials, f"{method}.{key}")).named(f"{method}.{key}")
        ranked.append(entry)
    ranked.sort(key=lambda entry: np.nan_to_num(entry[f"{rank_by}.ratio_to_optimum"], nan=math.inf))
    return [{"rank": rank, **entry} for rank, entry in enumerate(ranked, 1)]


def _print_ranking_under_error(ranked: list[Row], rank_by: str) -> None:
    print(f"The mean cost of {rank_by} over that of each control, with 95% intervals over seeds.")
    print("Only the optimum knows the truth, so compare points that have the same error.\n")
    controls = ("optimum", "exact", "exact_margin", "hedged")
    print_table(
        ("", "settings", "seeds", "J/Mbit", "outage", *(f"/ {name.removeprefix('exact_')}" for name in controls)),
        (
            (
                str(entry["rank"]),
                entry["point"],
                str(entry["seeds"]),
                number(entry[f"{rank_by}.cost_j_per_mbit"], ".4f"),
                number(entry[f"{rank_by}.infeasible_share"], ".2%"),
                *(plus_minus(entry, f"{rank_by}.ratio_to_{name}", ".3f") for name in controls),
            )
            for entry in ranked
        ),
        text_columns=(1,),
    )


def print_ranking(ranked: list[Row], rank_by: str) -> None:
    if under_error(ranked):
        _print_ranking_under_error(ranked, rank_by)
        return
    other = "policy_explored" if rank_by == "policy" else "policy"
    names = {"policy": "alone", "policy_explored": "explored", "policy_guarded": "guarded"}
    print("The network's energy over the optimum's on unseen snapshots, with 95% intervals over seeds.")
    print("'control' is the strongest AP with the same exploration.\n")
    print_table(
        (
            "",
            "settings",
            "seeds",
            "J/Mbit",
            names[rank_by],
            "infeasible",
            names[other],
            "infeasible",
            "control",
            "evals",
        ),
        (
            (
                str(entry["rank"]),
                entry["point"],
                str(entry["seeds"]),
                number(entry[f"{rank_by}.energy_j_per_mbit"], ".4f"),
                plus_minus(entry, f"{rank_by}.ratio_to_optimum", ".3f"),
                number(entry[f"{rank_by}.infeasible_share"], ".1%"),
                plus_minus(entry, f"{other}.ratio_to_optimum", ".3f"),
                number(entry[f"{other}.infeasible_share"], ".1%"),
                number(entry["strongest_explored.ratio_to_optimum"], ".3f"),
                number(entry["policy_explored.evaluations"], ".0f"),
            )
            for entry in ranked
        ),
        text_columns=(1,),
    )
