"""A sweep's figures: one for each axis, and energy against evaluations."""

import json
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from edgetwin.pipeline.comparison.summary import Row, in_order
from edgetwin.pipeline.display.labels import method_label, method_styles, setting_label, value_label
from edgetwin.pipeline.display.plotting import COST_AXIS, ENERGY_AXIS, GREY, error_bars, figure, legend_below, log_scale
from edgetwin.pipeline.records.folders import safe_name
from edgetwin.pipeline.results.statistics import Interval, feasible_mean, mean_interval
from edgetwin.sweeps.results import column, grouped, under_error

_ON_AXES = ("strongest_explored", "matching", "policy", "policy_explored", "optimum")
_UNDER_ERROR = ("matching", "exact", "exact_margin", "hedged", "policy", "optimum")
_ON_COST = ("strongest", "game", *_ON_AXES)
_MOST_CATEGORIES, _LONGEST_NAME = 8, 32


def _over_seeds(rows: list[Row], key: str) -> Interval:
    """The other axes are averaged within each seed first, so that the interval is over independent runs."""
    return mean_interval([feasible_mean(column(trials, key)) for trials in grouped(rows, "seed").values()])


def _label(value: Any) -> str:
    with suppress(TypeError, ValueError):
        value = json.loads(value)
    return value_label(value)


def _styles(rows: list[Row], ours: Sequence[str], own: Collection[str]) -> dict[str, dict[str, Any]]:
    """Of the methods that ran. An older sweep lacks some."""
    return method_styles(in_order(name for name in (*ours, *own) if any(f"{name}.evaluations" in row for row in rows)))


def _draw_axis(path: Path, rows: list[Row], axis: str, own: Collection[str]) -> None:
    groups = grouped(rows, axis)
    numeric = all(type(value) in (int, float) for value in groups)
    groups = dict(sorted(groups.items())) if numeric else groups
    continuous = numeric and len(groups) > _MOST_CATEGORIES
    positions = list(groups) if continuous else range(len(groups))
    panels = {
        "energy_j_per_mbit": ENERGY_AXIS,
        "ratio_to_optimum": "Ratio to the optimum",
        "infeasible_share": "Infeasible (%)",
    }
    if under_error(rows):
        panels = {
            "cost_j_per_mbit": COST_AXIS,
            "ratio_to_optimum": "Ratio to the optimum",
            "infeasible_share": "Outages (%)",
        }
    styles = _styles(rows, _UNDER_ERROR if under_error(rows) else _ON_AXES, own)
    with figure([path], 10.0, 3.7, columns=3) as all_axes:
        for axes, (key, label) in zip(all_axes, panels.items(), strict=True):
            for method, style in styles.items():
                values, errors = error_bars([_over_seeds(trials, f"{method}.{key}") for trials in groups.values()])
                scale = 100 if key == "infeasible_share" else 1
                joined = method == "optimum" or (numeric and not continuous)
                line = style | ({} if joined else {"linestyle": "none"})
                axes.errorbar(positions, scale * values, scale * errors, label=method_label(method), capsize=2, **line)
            axes.set(xlabel=setting_label(axis), ylabel=label)
            if not continuous:
                axes.set_xticks(positions, [_label(value) for value in groups])
            elif 0 < 20 * min(groups) < max(groups):
                log_scale(axes.xaxis)
        axes.set_ylim(bottom=max(axes.get_ylim()[0], -0.02 * axes.get_ylim()[1]))
        axes.figure.suptitle("Means over the other settings, with 95% intervals over seeds")
        legend_below(axes, 6)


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


def _draw_cost(path: Path, rows: list[Row], own: Collection[str]) -> None:
    names, points = zip(*grouped(rows, "point").items(), strict=True)
    legible = len(names) <= _MOST_CATEGORIES and max(map(len, names)) <= _LONGEST_NAME
    with figure([path], 7.0, 4.0) as axes:
        for method, style in _styles(rows, _ON_COST, own).items():
            name = method_label(method)
            values, errors = error_bars([_over_seeds(trials, f"{method}.energy_j_per_mbit") for trials in points])
            # What a user's method tried is not known.
            if method == "optimum" or method in own:
                for number, value in enumerate(set(values)):
                    axes.axhline(
                        value,
                        color=style["color"],
                        linestyle="--",
                        linewidth=0.8,
                        label=None if number else name,
                    )
                continue
            spent = [_over_seeds(trials, f"{method}.evaluations").value for trials in points]
            axes.errorbar(spent, values, errors, label=name, capsize=2, **style | {"linestyle": "none"})
            if method == "policy_explored" and len(set(spent)) > 1 and legible:
                _name_marks(axes, list(zip(values, spent, names, strict=True)))
        log_scale(axes.xaxis)
        axes.set(
            xlabel="Associations judged for each snapshot",
            ylabel=ENERGY_AXIS,
            ylim=(0, None),
            title="A mark for each point of the sweep, with 95% intervals over seeds",
        )
        legend_below(axes, 4)


def draw_sweep(folder: Path, rows: list[Row], swept: list[str], own: Collection[str] = ()) -> None:
    if finished := [row for row in rows if row["status"] == "finished"]:
        for axis in swept:
            _draw_axis(folder / f"{safe_name(axis)}.png", finished, axis, own)
        # Under error an evaluation is no common unit: it may be one truth or all of them.
        if not under_error(finished):
            _draw_cost(folder / "energy-against-evaluations.png", finished, own)
