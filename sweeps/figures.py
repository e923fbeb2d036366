"""A sweep's figures: one for each axis, and energy against evaluations."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from edgetwin.pipeline.comparison.figures import draw_curves
from edgetwin.pipeline.comparison.summary import ENERGY, Point, common_explore, methods_of
from edgetwin.pipeline.display.labels import method_label, method_styles, point_label
from edgetwin.pipeline.display.plotting import (
    ENERGY_AXIS,
    GREY,
    curve,
    figure,
    intervals_of,
    legend_below,
    log_scale,
    png_and_pdf,
)
from edgetwin.pipeline.records.folders import safe_name
from edgetwin.sweeps.results import merged

_ON_AXES = ("strongest_explored", "matching", "policy", "policy_explored", "optimum")
_UNDER_ERROR = ("matching", "exact", "exact_margin", "hedged", "policy", "optimum")
_MOST_NAMES, _LONGEST_NAME = 8, 32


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


def _draw_cost(paths: Sequence[Path], points: Sequence[Point], own: Collection[str]) -> None:
    names = [point_label(point.varied) for point in points]
    legible = len(names) <= _MOST_NAMES and max(map(len, names)) <= _LONGEST_NAME
    shown = (name for name in methods_of(points) if name in ("strongest", "game", *_ON_AXES, *own))
    with figure(paths, 7.0, 4.0) as axes:
        for method, style in method_styles(shown).items():
            rows, label = [point.by_method.get(method, {}) for point in points], method_label(method)
            energies, spent = intervals_of(rows, ENERGY), intervals_of(rows, "evaluations")[:, 0]
            # What a user's method tried may not be known.
            if method == "optimum" or not (spent > 0).any():
                for place, value in enumerate(set(energies[:, 0])):
                    axes.axhline(
                        value, color=style["color"], linestyle="--", linewidth=0.8, label=None if place else label
                    )
                continue
            curve(axes, spent, energies, label, style | {"linestyle": "none"})
            if method == "policy_explored" and len(set(spent)) > 1 and legible:
                _name_marks(axes, list(zip(energies[:, 0], spent, names, strict=True)))
        log_scale(axes.xaxis)
        axes.set(xlabel="Associations judged for each snapshot", ylabel=ENERGY_AXIS, ylim=(0, None))
        axes.set(title="A mark for each point of the sweep, with 95% intervals")
        legend_below(axes, 4)


def draw_trainings(folder: Path, points: Sequence[Point], own: Collection[str]) -> None:
    uncertain = any(point.settings.uncertain for point in points)
    fewer = [replace(p, results=p.results.only([*(_UNDER_ERROR if uncertain else _ON_AXES), *own])) for p in points]
    for axis in (axes := points[0].varied):
        remark = " Means over the other settings." * (len(axes) > 1)
        draw_curves(png_and_pdf(folder, safe_name(axis)), merged(fewer, [axis]), common_explore(points), remark)
    # Under error an evaluation is no common unit: it may be one truth or all of them.
    if not uncertain:
        _draw_cost(png_and_pdf(folder, "energy-against-evaluations"), points, own)
