"""A sweep's figures: one for each axis, and energy against evaluations."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from edgetwin.pipeline.comparison.statistics import Interval, feasible_mean, mean_interval
from edgetwin.pipeline.comparison.summary import Row
from edgetwin.pipeline.display.plotting import COST_AXIS, ENERGY_AXIS, GREY, STYLES, error_bars, figure, log_scale
from edgetwin.pipeline.records.folders import safe_name
from edgetwin.sweeps.results import column, grouped, under_error
from edgetwin.sweeps.spec import value_label

_ON_AXES = {
    "policy": "network alone",
    "policy_explored": "network + exploration",
    "strongest_explored": "strongest AP + exploration",
    "optimum": "optimum",
}
_UNDER_ERROR = {
    "exact": "exact on the reports",
    "exact_margin": "exact with a margin",
    "hedged": "hedged",
    "policy": "network alone",
    "optimum": "optimum, knowing the truth",
}
_ON_COST = {"strongest": "strongest AP", "game": "coalition game"} | _ON_AXES
_MOST_CATEGORIES = 8


def _over_seeds(rows: list[Row], key: str) -> Interval:
    """The other axes are averaged within each seed first, so that the interval is over independent runs."""
    return mean_interval([feasible_mean(column(trials, key)) for trials in grouped(rows, "seed").values()])


def _label(value: Any) -> str:
    with suppress(TypeError, ValueError):
        value = json.loads(value)
    return value_label(value)


def _draw_axis(path: Path, rows: list[Row], axis: str) -> None:
    groups = grouped(rows, axis)
    numeric = all(type(value) in (int, float) for value in groups)
    groups = dict(sorted(groups.items())) if numeric else groups
    continuous = numeric and len(groups) > _MOST_CATEGORIES
    positions = list(groups) if continuous else range(len(groups))
    panels = {
        "energy_j_per_mbit": ENERGY_AXIS,
        "ratio_to_optimum": "Energy / optimum's",
        "infeasible_share": "Infeasible (%)",
    }
    if under_error(rows):
        panels = {
            "cost_j_per_mbit": COST_AXIS,
            "ratio_to_optimum": "Cost / optimum's",
            "infeasible_share": "Outage (%)",
        }
    with figure([path], 10.0, 3.4, columns=3) as all_axes:
        for axes, (key, label) in zip(all_axes, panels.items(), strict=True):
            for method, name in (_UNDER_ERROR if under_error(rows) else _ON_AXES).items():
                values, errors = error_bars([_over_seeds(trials, f"{method}.{key}") for trials in groups.values()])
                scale = 100 if key == "infeasible_share" else 1
                joined = method == "optimum" or (numeric and not continuous)
                line = STYLES[method] | ({} if joined else {"linestyle": "none"})
                axes.errorbar(positions, scale * values, scale * errors, label=name, capsize=2, **line)
            axes.set(xlabel=axis, ylabel=label)
            if not continuous:
                axes.set_xticks(positions, [_label(value) for value in groups])
            elif 0 < 20 * min(groups) < max(groups):
                log_scale(axes.xaxis)
        axes.set_ylim(bottom=max(axes.get_ylim()[0], -0.02 * axes.get_ylim()[1]))
        axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5)


def _name_marks(axes: Any, marks: list[tuple[float, float, str]]) -> None:
    """Marks often coincide, so their names stand in steps of their own, down the top right of the plot."""
    for step, (energy, spent, name) in enumerate(sorted(marks, key=lambda mark: (-mark[1], -mark[0]))):
        axes.annotate(
            name,
            (spent, energy),
            xytext=(-10, 0.97 - 0.055 * step),
            textcoords=("offset points", "axes fraction"),
            ha="right",
            va="top",
            fontsize=7,
            arrowprops={"arrowstyle": "-", "linewidth": 0.4, "color": GREY, "relpos": (1, 0.5)},
        )


def _draw_cost(path: Path, rows: list[Row]) -> None:
    points = grouped(rows, "point").values()
    with figure([path], 7.0, 4.0) as axes:
        for method, name in _ON_COST.items():
            values, errors = error_bars([_over_seeds(trials, f"{method}.energy_j_per_mbit") for trials in points])
            if method == "optimum":
                for number, value in enumerate(set(values)):
                    axes.axhline(
                        value,
                        color=STYLES[method]["color"],
                        linestyle="--",
                        linewidth=0.8,
                        label=None if number else name,
                    )
                continue
            spent = [_over_seeds(trials, f"{method}.evaluations").value for trials in points]
            axes.errorbar(spent, values, errors, label=name, capsize=2, **STYLES[method] | {"linestyle": "none"})
            if method == "policy_explored" and len(set(spent)) > 1 and len(points) <= _MOST_CATEGORIES:
                _name_marks(axes, list(zip(values, spent, grouped(rows, "point"), strict=True)))
        log_scale(axes.xaxis)
        axes.set(
            xlabel="Evaluations per snapshot",
            ylabel=ENERGY_AXIS,
            ylim=(0, None),
            title="A mark for each point of the sweep",
        )
        axes.figure.legend(loc="outside right upper")


def draw_sweep(folder: Path, rows: list[Row], swept: list[str]) -> None:
    if finished := [row for row in rows if row["status"] == "finished"]:
        for axis in swept:
            _draw_axis(folder / f"{safe_name(axis)}.png", finished, axis)
        # Under error an evaluation is no common unit: it may be one truth or all of them.
        if not under_error(finished):
            _draw_cost(folder / "energy-against-evaluations.png", finished)
