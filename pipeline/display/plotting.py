"""One look for every figure: colour-blind-safe, with a marker for each colour, and saved whole."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from edgetwin.twin.files.storage import atomic

# Okabe and Ito's palette, with grey for its yellow, which is too faint on white.
BLUE, VERMILION, GREEN, ORANGE, PINK, SKY, GREY, BLACK = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#7F7F7F",
    "#000000",
)
MARKERS = "osD^vPX*<>"
# A method looks the same wherever it appears.
STYLES: dict[str, dict[str, Any]] = {
    "nearest": {"color": PINK, "marker": "v"},
    "strongest": {"color": VERMILION, "marker": "^"},
    "strongest_explored": {"color": ORANGE, "marker": "D", "linestyle": ":", "markerfacecolor": "none"},
    "game": {"color": GREY, "marker": "x"},
    "exact": {"color": VERMILION, "marker": "^"},
    "exact_margin": {"color": ORANGE, "marker": "D"},
    "hedged": {"color": GREEN, "marker": "s", "markerfacecolor": "none", "markersize": 8, "linestyle": ":"},
    "policy": {"color": BLUE, "marker": "o"},
    "policy_explored": {"color": GREEN, "marker": "s"},
    "optimum": {"color": BLACK, "linestyle": "--"},
}
ENERGY_AXIS = "Worst user's energy (J/Mbit)"
COST_AXIS = "Mean cost, outages included (J/Mbit)"
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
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


@contextmanager
def figure(
    paths: Sequence[Path], width_in: float, height_in: float, rows: int = 1, columns: int = 1, **grid: Any
) -> Iterator[Any]:
    """Axes to draw on, saved to every path when the block ends."""
    with matplotlib.rc_context(_STYLE):
        drawing = Figure(figsize=(width_in, height_in), dpi=150, layout="constrained")
        yield drawing.subplots(rows, columns, **grid)
        for path in paths:
            with atomic(path) as scratch:
                drawing.savefig(scratch)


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
