"""A comparison of methods as bars, and comparisons across a setting as curves."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from edgetwin.model.settings import Explore, Settings
from edgetwin.pipeline.comparison.summary import Point, curves, methods_of
from edgetwin.pipeline.comparison.text import sample_size
from edgetwin.pipeline.display.labels import method_label, method_styles, setting_label, value_label
from edgetwin.pipeline.display.plotting import (
    BLACK,
    COST_AXIS,
    ENERGY_AXIS,
    PAGE_WIDTH_IN,
    bars,
    curve,
    figure,
    intervals_of,
    legend_below,
    log_scale,
)
from edgetwin.pipeline.results.table import Row
from edgetwin.twin.errors import log

_MOST_CURVE_ROWS, _MOST_TICKS = 12, 8
# Past this ratio of the highest cost to the lowest, a linear axis would hide the gaps between the good methods.
_WIDEST_LINEAR = 5
_MEASURES = {
    "cost_j_per_mbit": COST_AXIS,
    "ratio_to_optimum": "Ratio to the optimum",
    "infeasible_share": "Outages (%)",
}


def draw_comparison(paths: Sequence[Path], methods: Sequence[Row], settings: Settings) -> Figure:
    """The ratio is paired, so its intervals are free of the snapshots' own spread."""
    names, uncertain = [row["method"] for row in methods], settings.uncertain
    labels, styles = [method_label(name, settings.explore) for name in names], method_styles(names).values()
    # For each panel: its axis, the factor and the format of its numbers, and its width.
    measure, title = ("cost_j_per_mbit", COST_AXIS) if uncertain else ("energy_j_per_mbit", ENERGY_AXIS)
    panels = {measure: (title, 1, "#.3g", 5)}
    if "optimum" in names:
        panels["ratio_to_optimum"] = "Ratio to the optimum", 1, ".2f", 3
    panels["infeasible_share"] = "Outages (%)" if uncertain else "Infeasible (%)", 100, ".1f", 2
    widths, height_in = [width for *_, width in panels.values()], 0.9 + 0.24 * len(methods)
    with figure(paths, PAGE_WIDTH_IN, height_in, columns=len(panels), sharey=True, width_ratios=widths) as all_axes:
        for axes, (key, (label, factor, form, _)) in zip(all_axes, panels.items(), strict=True):
            bars(axes, labels, factor * intervals_of(methods, key), list(styles), form)
            axes.set(xlabel=label)
            if key == "infeasible_share":
                axes.locator_params(axis="x", nbins=2)
            if key == "ratio_to_optimum":
                axes.axvline(1, color=BLACK, linewidth=0.6, linestyle="--")
        all_axes[0].invert_yaxis()
        error = f", reports {settings.true_errors.spread_db:g} dB off" * uncertain
        axes.figure.suptitle(f"{sample_size(methods)}{error}, with 95% intervals")
    return axes.figure


def _tick_labels(values: Sequence[Any]) -> list[str]:
    """A user's code goes without its file's name, unless that tells two apart."""
    labels = [value_label(value) for value in values]
    short = [label.rpartition(".py:")[2] for label in labels]
    return short if len(set(short)) == len(set(labels)) else labels


def _draw_curve(axes: Any, points: Sequence[Point], key: str, labels: dict[str, str], styles: dict[str, Any]) -> None:
    axis = next(iter(points[0].varied))
    numeric = all(type(point.varied[axis]) in (int, float) for point in points)
    points = sorted(points, key=lambda point: point.varied[axis]) if numeric else points
    values = [point.varied[axis] for point in points]
    along = values if numeric else list(range(len(values)))
    for place, (name, label) in enumerate(labels.items()):
        intervals = intervals_of([point.by_method.get(name, {}) for point in points], key)
        # Nothing lies between two categories, so their marks stand side by side and are not joined.
        aside, line = (0, {}) if numeric else (0.6 * ((place + 0.5) / len(labels) - 0.5), {"linestyle": "none"})
        curve(axes, [x + aside for x in along], intervals * (100 if "share" in key else 1), label, styles[name] | line)
    axes.set(xlabel=setting_label(axis), ylabel=_MEASURES[key])
    if not numeric or len(values) <= _MOST_TICKS:
        names = _tick_labels(values)
        axes.set_xticks(along, names, **{"rotation": 30, "ha": "right"} if len("".join(names)) > 24 else {})
    elif 0 < 20 * values[0] < values[-1]:
        log_scale(axes.xaxis)
    means = [row[key] for point in points for row in point.rows if row[key] > 0]
    if "share" not in key and means and max(means) > _WIDEST_LINEAR * min(means):
        log_scale(axes.yaxis)
        axes.set_ylim(bottom=max(axes.get_ylim()[0], min(means) / 2))
    elif key != "ratio_to_optimum":
        axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1] * ("share" in key))


def draw_curves(paths: Sequence[Path], points: Sequence[Point], explore: Explore | None, remark: str = "") -> Figure:
    """Along the first setting that varies, with a row of panels for each mix of the others.

    The measure is the cost, since a mean over the feasible snapshots alone would flatter whoever fails most.
    """
    if len(drawn := list(curves(points).items())) > _MOST_CURVE_ROWS:
        log.warning(f"The figure shows the first {_MOST_CURVE_ROWS} of {len(drawn)} curves. The tables have all.")
        drawn = drawn[:_MOST_CURVE_ROWS]
    styles = method_styles(methods_of(points))
    labels = {name: method_label(name, explore) for name in styles}
    rows = [row for point in points for row in point.rows]
    keys = [key for key in _MEASURES if key == "cost_j_per_mbit" or any(row[key] > 0 for row in rows)]
    title = f"{sample_size(rows)} at each point, with 95% intervals.{remark}"
    with figure(paths, PAGE_WIDTH_IN, 0.9 + 2.9 * len(drawn), len(drawn), len(keys), squeeze=False) as grid:
        for panels, (others, some) in zip(grid, drawn, strict=True):
            for axes, key in zip(panels, keys, strict=True):
                _draw_curve(axes, some, key, labels, styles)
            panels[0].set(title=others)
        legend_below(axes := grid[0][0], 4)
        axes.figure.suptitle(title + " No method had an outage." * ("infeasible_share" not in keys), wrap=True)
    return axes.figure
