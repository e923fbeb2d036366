"""A fitted map, and a design, as figures."""

import warnings
from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.patheffects import withStroke

from edgetwin.pipeline.display.maps import draw_walls
from edgetwin.pipeline.display.plotting import BLACK, VERMILION, figure
from edgetwin.pipeline.site.specification import DesignSpec, Places
from edgetwin.pipeline.site.summary import Row
from edgetwin.twin.files.text import printable
from edgetwin.twin.maps.radio_map import FittedMap
from edgetwin.twin.maps.readings import Readings
from edgetwin.twin.world.topology import masts_of

_MOST_LABELS, _LONGEST_LABEL, _MOST_DOTS = 30, 24, 5000


def _label(axes: Any, name: str, at_m: Any, above_pt: float, **style: Any) -> None:
    short = name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}\u2026"
    label = axes.annotate(printable(short), at_m, (0, above_pt), textcoords="offset points", ha="center", **style)
    label.set(path_effects=[withStroke(linewidth=2, foreground="white")], in_layout=False)


def draw_fit(path: Path, fitted: FittedMap, readings: Readings) -> None:
    """The loss to the strongest AP that was measured, and beside it the spread of that loss."""
    grid, measured = fitted.grid, fitted.measured
    centres_m = grid.centres_m()
    mean_db, spread_db = (values[:, measured] for values in fitted.at(centres_m))
    best = np.arange(grid.size), mean_db.argmin(axis=1)
    low_m, high_m = centres_m[0] - grid.cell_m / 2, centres_m[-1] + grid.cell_m / 2
    panels = (
        (mean_db[best], "viridis_r", "Mean loss to the strongest measured AP (dB)"),
        (spread_db[best], "Oranges", "Its standard deviation (dB)"),
    )
    kinds = (
        (measured & ~fitted.estimated, "AP", "s", "white"),
        (fitted.estimated, "AP at its estimated position", "D", "white"),
        (~measured, "site that was never measured", "o", "lightgrey"),
    )
    dots_m = readings.position_m[:: 1 + len(readings.position_m) // _MOST_DOTS]
    with figure([path], 10, 1.2 + 3.9 * np.clip(grid.shape[0] / grid.shape[1], 0.3, 1.3), 1, 2, sharey=True) as both:
        for axes, (values, colours, title) in zip(both, panels, strict=True):
            extent = low_m[0], high_m[0], low_m[1], high_m[1]
            image = axes.imshow(values.reshape(grid.shape), colours, origin="lower", extent=extent)
            axes.figure.colorbar(image, shrink=0.8)
            for own, label, marker, face in kinds:
                if own.any():
                    style = {"marker": marker, "facecolors": face, "edgecolors": BLACK, "zorder": 3}
                    axes.scatter(*fitted.ap_position_m[own].T, 30, label=label, **style)
            axes.set(title=title, xlabel="East (m)", xlim=extent[:2], ylim=extent[2:])
            axes.grid(False)
        both[0].scatter(*dots_m.T, 1.5, BLACK, alpha=0.6, linewidths=0, label="reading", rasterized=True)
        both[0].set_ylabel("North (m)")
        masts = masts_of(fitted.ap_position_m)
        for mast in np.unique(masts) if len(np.unique(masts)) <= _MOST_LABELS else ():
            _label(both[0], "+".join(compress(fitted.aps, masts == mast)), fitted.ap_position_m[mast], 6, size=7)
        both[0].figure.legend(*both[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)


def _draw_places(axes: Any, spec: DesignSpec, places: Places, found: Row, across: int) -> None:
    chosen = [spec.source.aps.index(name) for name in found["sites"]]
    loss_db = places.loss_db[:, chosen].min(axis=1)
    heard = places.covered & np.isfinite(loss_db)
    size_m = np.maximum(np.ptp(places.position_m, axis=0), 1.0)
    bins = np.maximum(across * size_m / size_m.max() * (1, 3**-0.5), 1).astype(int).tolist()
    style = {"gridsize": bins, "cmap": "YlGnBu", "linewidths": 0.2, "rasterized": True}
    cells = axes.hexbin(*places.position_m[heard].T, loss_db[heard], **style)
    label = "Mean loss to the strongest chosen site (dB)"
    axes.figure.colorbar(cells, label=label, location="bottom", shrink=0.6, aspect=35, pad=0.02)
    if not places.covered.all():
        left_m = places.position_m[~places.covered][:_MOST_DOTS]
        axes.scatter(*left_m.T, 5, VERMILION, linewidths=0, label="left out", rasterized=True)


def _draw_sites(axes: Any, found: Row) -> None:
    sites, channels = found["candidates"], found["channels"]
    for chosen, label, area, face, edge in (
        (False, "rejected", 45, "white", BLACK),
        (True, "chosen", 140, BLACK, "white"),
    ):
        for guessed, marker in ((False, "s"), (True, "o")):
            own_m = [(s["x_m"], s["y_m"]) for s in sites if (s["chosen"], s["measured"] is False) == (chosen, guessed)]
            if own_m:
                name = label + ", unmeasured" * guessed
                axes.scatter(*np.array(own_m).T, area, face, marker=marker, edgecolors=edge, label=name, zorder=3)
    masts = {site["mast"]: site for site in sites}
    for name, site in masts.items():
        at_m, chosen = (site["x_m"], site["y_m"]), site["chosen"]
        if len(found["masts"] if chosen else masts) <= _MOST_LABELS:
            _label(axes, name, at_m, 9 if chosen else 6, size=9 if chosen else 8, weight="bold" if chosen else None)
        if own := [str(channels[ap]) for ap in found["masts"].get(name, ()) if channels[ap] is not None]:
            box = {"facecolor": BLACK, "edgecolor": "white", "pad": 2} if len(own) > 1 else None
            axes.text(
                *at_m, " ".join(own), color="white", size=8, ha="center", va="center_baseline", zorder=4, bbox=box
            )
    if None not in channels.values():
        axes.set_title("Numbers are channels", loc="right")


def draw_design(paths: Sequence[Path], spec: DesignSpec, places: Places, found: Row) -> None:
    """The chosen and the rejected sites, over the places where users stand."""
    width_m, depth_m = np.ptp(np.vstack([places.position_m, spec.source.topology.ap_position_m]), axis=0) + 1
    height_in = 1.7 + 5.6 * np.clip(depth_m / width_m, 0.3, 1.2)
    with (
        # A glyph that the font lacks is no loss, since the report's tables have every name.
        warnings.catch_warnings(action="ignore", category=UserWarning),
        matplotlib.rc_context({"svg.hashsalt": "edgetwin"}),
        figure(paths, 6.5, height_in) as axes,
    ):
        _draw_places(axes, spec, places, found, across=int(len(places.covered) ** 0.5 / 3))
        draw_walls(axes, spec.settings)
        _draw_sites(axes, found)
        axes.set(xlabel="East (m)", ylabel="North (m)")
        axes.update_datalim(axes.dataLim.expanded(1.04, 1.08).corners())
        axes.set_aspect("equal", "datalim")
        axes.autoscale_view()
        axes.grid(False)
        axes.figure.legend(loc="outside upper center", ncols=5, handletextpad=0.1, columnspacing=1)
