"""A sweep's tables: a row for each trial, the points with their seeds pooled, and their rankings."""

import json
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from edgetwin.pipeline.comparison.summary import CONTROLS, Point
from edgetwin.pipeline.comparison.text import sample_size, training_notes
from edgetwin.pipeline.display.labels import method_label, point_label
from edgetwin.pipeline.display.report import differences_table
from edgetwin.pipeline.display.terminal import TextTable, number, plus_minus
from edgetwin.pipeline.results.statistics import mean_interval
from edgetwin.pipeline.results.table import COST, Results, Row
from edgetwin.sweeps.folder import SweepFolder, TrialFolder
from edgetwin.sweeps.spec import scenario_key
from edgetwin.twin.files.loading import flatten

_PER_METHOD = ("energy_j_per_mbit", "ratio_to_optimum", "infeasible_share", "evaluations", COST)
_UNDER_ERROR = tuple(f"ratio_to_{control}" for control in CONTROLS)


def _trial_row(sweep: SweepFolder, trial: TrialFolder) -> Row:
    outcome = trial.outcome
    row: Row = {"trial": trial.name, "point": point_label(trial.varied), "seed": trial.run.settings.seed}
    row |= {key: json.dumps(v) if isinstance(v, list | dict) else v for key, v in trial.varied.items()}
    row |= {"status": outcome["status"], "error": outcome.get("error"), "epochs": trial.epochs_done}
    row["folder"] = str(trial.run.path.relative_to(sweep.path))
    if trial.run.finished:
        row |= {key: trial.run.summary[key] for key in ("final_loss", "training_evaluations")}
    if outcome["status"] == "finished":
        keys = _PER_METHOD + _UNDER_ERROR * trial.run.settings.uncertain
        methods = trial.run.summary["methods"] if trial.run.finished else trial.point.rows
        row |= {f"{method['method']}.{key}": method.get(key) for method in methods for key in keys}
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


def merged(points: Iterable[Point], axes: Collection[str]) -> list[Point]:
    """One point for each mix of values of these axes. Seeds are pooled, and the other axes are averaged over."""
    groups: dict[str, list[Point]] = {}
    for point in (replace(point, varied={axis: point.varied[axis] for axis in axes}) for point in points):
        groups.setdefault(repr(point.varied), []).append(point)
    return [
        replace(
            max(some, key=lambda p: p.settings.uncertain), results=Results.joined(p.results for p in some).averaged()
        )
        for some in groups.values()
    ]


def best_first(points: Iterable[Point], rank_by: str) -> list[Point]:
    """By the ratio to the optimum, which unlike energy can be compared across densities."""
    return sorted(points, key=lambda point: np.nan_to_num(point.by_method[rank_by]["ratio_to_optimum"], nan=math.inf))


def ranking_rows(ranked: Sequence[Point], rows: list[Row], rank_by: str) -> list[Row]:
    """Means of the trials' own figures, with intervals that show the spread of the seeds alone."""
    trials = grouped((row for row in rows if row["status"] == "finished"), "point")
    methods, entries = dict.fromkeys((rank_by, "policy", "policy_explored", "strongest_explored")), []
    keys = _PER_METHOD + _UNDER_ERROR * any(point.settings.uncertain for point in ranked)
    for rank, label in enumerate((point_label(point.varied) for point in ranked), 1):
        entries.append({"rank": rank, "point": label, "seeds": len(trials[label])})
        for name in (f"{method}.{key}" for method in methods for key in keys):
            entries[-1] |= mean_interval(column(trials[label], name)).named(name)
    return entries


def _ratio(row: Row, control: str = "optimum") -> str:
    return plus_minus(row, f"ratio_to_{control}", ".3f") if f"ratio_to_{control}" in row else "-"


def ranking_of_points(ranked: Sequence[Point], rank_by: str, own: Collection[str]) -> TextTable:
    uncertain = any(point.settings.uncertain for point in ranked)
    usual = ("policy",) if uncertain else ("policy", "policy_explored", "strongest_explored")
    shown, controls, rows = dict.fromkeys((rank_by, *usual, *own)), CONTROLS * uncertain, []
    for rank, point in enumerate(ranked, 1):
        methods = point.by_method
        cells = [f"{_ratio(methods[name])} ({methods[name]['infeasible_share']:.1%})" for name in shown]
        energy = number(methods[rank_by][COST if uncertain else "energy_j_per_mbit"], ".4f")
        last = [_ratio(methods[rank_by], name) for name in controls] or [
            number(methods["policy_explored"]["evaluations"], ".0f")
        ]
        rows.append([str(rank), point_label(point.varied), energy, *cells, *last])
    last = [f"/ {name.removeprefix('exact_')}" for name in controls] or ["evals"]
    notes = [f"The order{', the last three ratios' * uncertain} and J/Mbit go by: {method_label(rank_by)}."]
    notes += [f"The share of {'outages' if uncertain else 'infeasible snapshots'} is in brackets."]
    notes += ["Only the optimum knows the truth, so compare points that have the same error."] * uncertain
    swept = flatten(ranked[0].varied)
    notes += training_notes({point_label(point.varied): point.settings for point in ranked}, swept)
    size = sample_size([point.by_method[rank_by] for point in ranked])
    title = f"{'Cost' if uncertain else 'Energy'} over the optimum's on {size}, with 95% intervals"
    return TextTable(title, ["", "settings", "J/Mbit", *map(method_label, shown), *last], rows, notes, (1,))


def differences_of_points(points: Sequence[Point], method: str) -> list[TextTable]:
    """From the first of the spec, which was not picked for its result. Only points that met the same snapshots pair."""
    if len(points) < 2 or len({(scenario_key(point.settings), point.settings.evaluate) for point in points}) > 1:
        return []
    results = Results.joined(point.results.renamed(method, point_label(point.varied)) for point in points)
    differences = results.differences(point_label(points[0].varied))
    table = differences_table([{"method": name} | row for name, row in differences.items()])
    return [
        table._replace(
            title=f"{method_label(method).capitalize()}: p{table.title[1:]}", headings=["settings", *table.headings[1:]]
        )
    ]


def ranking_of_methods(points: Sequence[Point]) -> TextTable:
    everywhere = set.intersection(*(set(point.results.methods) for point in points))
    (whole,) = merged((replace(point, results=point.results.only(everywhere), against=None) for point in points), ())
    rows = [
        (str(rank), method_label(row["method"]), plus_minus(row, COST, "#.4g"), number(row["infeasible_share"], ".1%"))
        for rank, row in enumerate(sorted(whole.rows, key=lambda row: row[COST]), 1)
    ]
    title = f"Methods by their mean cost{f' over all {len(points)} points' * (len(points) > 1)}, with 95% intervals"
    return TextTable(title, ("", "method", "J/Mbit", "outage"), rows, [], (1,))
