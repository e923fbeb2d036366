"""A comparison of methods as bars, and comparisons across a setting as curves."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from edgetwin.model.settings import Settings
from edgetwin.pipeline.comparison.summary import Point, Row, curves, methods_of
from edgetwin.pipeline.display.labels import method_label, method_styles, setting_label, value_label
from edgetwin.pipeline.display.plotting import (
    BLACK,
    COST_AXIS,
    ENERGY_AXIS,
    PAGE_WIDTH_IN,
    bars,
    error_bars,
    figure,
    legend_below,
    log_scale,
)
from edgetwin.twin.errors import log

_MOST_CURVE_ROWS, _MOST_TICKS = 12, 8
# Past this ratio of the highest cost to the lowest, a linear axis would hide the gaps between the good methods.
_WIDEST_LINEAR = 5


def _intervals(rows: Sequence[Row], key: str) -> list[list[float | None]]:
    return [[row.get(key + end) for end in ("", "_low", "_high")] for row in rows]


def draw_comparison(paths: Sequence[Path], methods: Sequence[Row], settings: Settings) -> Figure:
    """The ratio is paired, so its intervals are free of the snapshots' own spread."""
    names, uncertain = [row["method"] for row in methods], settings.uncertain
    labels, styles = [method_label(name, settings.explore.budget) for name in names], method_styles(names).values()
    # For each panel: its axis, the factor and the format of its numbers, and its width.
    measure, title = ("cost_j_per_mbit", COST_AXIS) if uncertain else ("energy_j_per_mbit", ENERGY_AXIS)
    panels = {measure: (title, 1, "#.3g", 5)}
    if "optimum" in names:
        panels["ratio_to_optimum"] = "Ratio to the optimum", 1, ".2f", 3
    panels["infeasible_share"] = "Outages (%)" if uncertain else "Infeasible (%)", 100, ".1f", 2
    widths, height_in = [width for *_, width in panels.values()], 0.9 + 0.24 * len(methods)
    with figure(paths, PAGE_WIDTH_IN, height_in, columns=len(panels), sharey=True, width_ratios=widths) as all_axes:
        for axes, (key, (label, factor, form, _)) in zip(all_axes, panels.items(), strict=True):
            bars(axes, labels, factor * np.array(_intervals(methods, key), float), list(styles), form)
            axes.set(xlabel=label)
            if key == "infeasible_share":
                axes.locator_params(axis="x", nbins=2)
            if key == "ratio_to_optimum":
                axes.axvline(1, color=BLACK, linewidth=0.6, linestyle="--")
        all_axes[0].invert_yaxis()
        error = f", reports {settings.true_errors.spread_db:g} dB off" * uncertain
        axes.figure.suptitle(f"{methods[0]['snapshots']} unseen snapshots{error}, with 95% intervals")
    return axes.figure


def _draw_curve(panels: Sequence[Any], curve: Sequence[Point], labels: dict[str, str], styles: dict[str, Any]) -> None:
    """The cost, and the outages where there is a second panel."""
    axis = next(iter(curve[0].varied))
    numeric = all(isinstance(point.varied[axis], int | float) for point in curve)
    curve = sorted(curve, key=lambda point: point.varied[axis]) if numeric else curve
    values = [point.varied[axis] for point in curve]
    positions = values if numeric else range(len(values))
    measures = ("cost_j_per_mbit", COST_AXIS, 1), ("infeasible_share", "Outages (%)", 100)
    for axes, (key, title, factor) in zip(panels, measures, strict=False):
        for name, label in labels.items():
            means, errors = error_bars(_intervals([point.by_method.get(name, {}) for point in curve], key))
            whiskers = {"capsize": 2, "elinewidth": 0.8}
            axes.errorbar(positions, factor * means, factor * errors, label=label, **whiskers, **styles[name])
        axes.set(xlabel=setting_label(axis), ylabel=title)
        if not numeric or len(values) <= _MOST_TICKS:
            axes.set_xticks(positions, [value_label(value) for value in values])
    cost, costs = panels[0], [row["cost_j_per_mbit"] for point in curve for row in point.rows]
    if max(costs) > _WIDEST_LINEAR * min(costs):
        log_scale(cost.yaxis)
        cost.set_ylim(bottom=max(cost.get_ylim()[0], min(costs) / 2))
    else:
        cost.set_ylim(bottom=0)


def draw_curves(paths: Sequence[Path], points: Sequence[Point]) -> Figure:
    """Along the first setting that varies, with a row of panels for each mix of the others.

    The measure is the cost, since a mean over the feasible snapshots alone would flatter whoever fails most.
    """
    if len(drawn := list(curves(points).items())) > _MOST_CURVE_ROWS:
        log.warning(f"The figure shows the first {_MOST_CURVE_ROWS} of {len(drawn)} curves. The tables have all.")
        drawn = drawn[:_MOST_CURVE_ROWS]
    budgets, styles = {point.settings.explore.budget for point in points}, method_styles(methods_of(points))
    labels = {name: method_label(name, min(budgets) if len(budgets) == 1 else None) for name in styles}
    counts = sorted({point.rows[0]["snapshots"] for point in points})
    outages = any(row["infeasible_share"] for point in points for row in point.rows)
    title = f"{' or '.join(map(str, counts))} unseen snapshots at each point, with 95% intervals"
    widths, height_in = (3, 2) if outages else (1,), 0.9 + 2.9 * len(drawn)
    with figure(paths, PAGE_WIDTH_IN, height_in, len(drawn), len(widths), width_ratios=widths, squeeze=False) as rows:
        for panels, (others, curve) in zip(rows, drawn, strict=True):
            _draw_curve(panels, curve, labels, styles)
            panels[0].set(title=others)
        legend_below(axes := rows[0][0], 4)
        axes.figure.suptitle(title + ". No method had an outage." * (not outages))
    return axes.figure
