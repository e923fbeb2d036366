"""A fitted map as a figure."""

from pathlib import Path

import numpy as np
from matplotlib.patheffects import withStroke

from edgetwin.pipeline.display.plotting import BLACK, figure
from edgetwin.twin.maps.radio_map import FittedMap
from edgetwin.twin.maps.readings import Readings

_MOST_LABELS, _MOST_DOTS = 30, 5000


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
        outline = [withStroke(linewidth=2, foreground="white")]
        for name, ap_m in zip(fitted.aps, fitted.ap_position_m, strict=True) if len(measured) <= _MOST_LABELS else ():
            label = both[0].annotate(name[:24], ap_m, (0, 6), textcoords="offset points", ha="center", size=7)
            label.set(path_effects=outline, in_layout=False)
        both[0].figure.legend(*both[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
