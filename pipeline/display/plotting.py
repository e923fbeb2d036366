"""One look for every figure: colour-blind-safe, with a marker for each colour, and saved whole."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from edgetwin.pipeline.display.labels import PALETTE
from edgetwin.twin.files.storage import atomic

BLUE, VERMILION, GREEN, ORANGE, PINK, SKY, GREY, BLACK = COLOURS = tuple(PALETTE.values())
MARKERS = "osD^vPX*<>"
# Both columns of a journal's page, so that text keeps its size in print.
PAGE_WIDTH_IN = 7.2
ENERGY_AXIS = "Worst user's energy (J/Mbit)"
COST_AXIS = "Mean cost, outages included (J/Mbit)"
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "figure.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,
    # Users' names are text, dollar signs included.
    "text.parse_math": False,
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it without pyplot."""
        with matplotlib.rc_context(_STYLE):
            self.savefig(picture := BytesIO(), format="png", dpi=110)
        return picture.getvalue()


@contextmanager
def figure(
    paths: Sequence[Path], width_in: float, height_in: float, rows: int = 1, columns: int = 1, **grid: Any
) -> Iterator[Any]:
    """Axes to draw on, saved to every path when the block ends."""
    with matplotlib.rc_context(_STYLE):
        drawing = _Figure(figsize=(width_in, height_in), dpi=150, layout="constrained")
        yield drawing.subplots(rows, columns, **grid)
        for path in paths:
            with atomic(path) as scratch:
                drawing.savefig(scratch)


def png_and_pdf(folder: Path, name: str) -> list[Path]:
    return [folder / f"{name}.{kind}" for kind in ("png", "pdf")]


def log_scale(axis: Any) -> None:
    """A logarithmic axis with plain numbers on it. Call it after drawing."""
    low, high = axis.get_data_interval()
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    steps = (1.0,) if high > 300 * low else (1.0, 2.0, 5.0)
    axis.set_major_locator(LogLocator(subs=steps) if high > 5 * low else MaxNLocator(5))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def error_bars(intervals: Any) -> tuple[Any, Any]:
    """Values and error lengths for `errorbar`, from rows of (value, low, high). None and NaN draw nothing."""
    value, low, high = np.array(intervals, dtype=float).reshape(-1, 3).T
    return value, np.maximum(np.nan_to_num([value - low, high - value]), 0)


def intervals_of(rows: Sequence[Mapping[str, Any]], key: str) -> Any:
    """[rows, 3]: the value and its two ends, or NaN."""
    return np.array([[row.get(key + end) for end in ("", "_low", "_high")] for row in rows], float)


def curve(axes: Any, along: Sequence[Any], intervals: Any, label: str, style: Mapping[str, Any]) -> None:
    axes.errorbar(along, *error_bars(intervals), label=label, capsize=2, elinewidth=0.8, **style)


def bars(axes: Any, labels: Sequence[str], intervals: Any, styles: Sequence[Mapping[str, Any]], form: str) -> None:
    """A horizontal bar for each method, in its own colour, with its interval and its number."""
    values, errors = error_bars(intervals)
    ends = np.nan_to_num(values) + errors[1]
    for row, (value, style) in enumerate(zip(values, styles, strict=True)):
        colour, pale = style["color"], style.get("markerfacecolor") == "none" or style["color"] == BLACK
        fill = {"facecolor": (colour, 0.25 if pale else 1.0), "edgecolor": colour, "linewidth": 0.8}
        axes.barh(row, np.nan_to_num(value), height=0.65, **fill)
        text = "none feasible" if np.isnan(value) else format(value, form)
        axes.annotate(text, (ends[row], row), (3, 0), textcoords="offset points", va="center_baseline", fontsize=7.5)
    axes.errorbar(values, range(len(values)), xerr=errors, fmt="none", color=BLACK, elinewidth=0.8, capsize=1.5)
    axes.set_yticks(range(len(labels)), labels)
    axes.set_xlim(0, 1.25 * ends.max() or 1)
    axes.tick_params(axis="y", length=0)
    axes.locator_params(axis="x", nbins=4)
    axes.grid(visible=False, axis="y")


def legend_below(axes: Any, columns: int) -> None:
    """One legend for a figure whose panels all have the lines of these axes."""
    axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns)
