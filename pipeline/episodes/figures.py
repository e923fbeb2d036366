"""Pictures of users who move: energy against handovers, and one episode on the map."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from edgetwin.pipeline.display.labels import method_styles
from edgetwin.pipeline.display.maps import ap_positions_m, draw_plan
from edgetwin.pipeline.display.plotting import GREEN, error_bars, figure, intervals_of
from edgetwin.pipeline.episodes.run import Step
from edgetwin.pipeline.episodes.steps import plan_of_step
from edgetwin.pipeline.episodes.text import controller_label
from edgetwin.solver.plan import Plan
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.storage import atomic
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Snapshot

_MOST_FRAMES, _FRAME_MS, _DPI = 120, 250, 80


def draw_controllers(paths: Sequence[Path], rows: Sequence[Mapping[str, Any]]) -> Figure:
    """Outages count at their cost, or a controller could look good by having many."""
    styles = method_styles(row["method"] for row in rows)
    with figure(paths, 6.0, 4.0) as axes:
        for row in rows:
            style, label = styles[row["method"]], controller_label(row)
            if row["bound_only"]:
                axes.axhline(row["cost_j_per_mbit"], label=label, **style | {"marker": ""})
                continue
            (x, x_bars), (y, y_bars) = (
                error_bars(intervals_of([row], name))
                for name in ("handovers_per_user_minute", "energy_with_outages_j_per_mbit")
            )
            axes.errorbar(
                x, y, y_bars, x_bars, label=label, **{"markersize": 6, **style, "linestyle": "", "linewidth": 0.9}
            )
        episodes = f"{rows[0]['episodes']} episode{'s, with 95% intervals' * (rows[0]['episodes'] > 1)}"
        axes.set(xlabel="Handovers per user-minute", ylabel="Worst user's energy, outages included (J/Mbit)")
        axes.set(title=episodes, xlim=(0, None), ylim=(0, None))
        axes.figure.legend(loc="outside right upper")
    return axes.figure


class Film:
    """Frames of one episode, all of the same stretch of map."""

    def __init__(self, first: Snapshot, scenario: Scenario) -> None:
        try:
            self._aps_m = ap_positions_m(first, scenario)
        except InputError as error:
            raise InputError(str(error).replace("--map", "an animation")) from None
        assert first.position_m is not None
        places_m = np.vstack([self._aps_m, first.position_m[np.isfinite(first.position_m).all(axis=1)]])
        reach_m = scenario.layout.region_radius_m
        if area_m := scenario.layout.area_m:
            places_m, reach_m = np.vstack([places_m, area_m]), 0.0
        low_m, high_m = np.min(self._aps_m - reach_m, axis=0), np.max(self._aps_m + reach_m, axis=0)
        self._corners_m = np.array([np.minimum(low_m, places_m.min(axis=0)), np.maximum(high_m, places_m.max(axis=0))])
        self._scenario, self._episode = scenario, first.episode
        self._frames: list[Image.Image] = []

    def frame(self, plan: Plan) -> NDArray[np.uint8]:
        """[height, width, 3]. A user that has just been handed over has a thick line."""
        snapshot, moves, (width_m, height_m) = plan.snapshot, plan.moves or [], np.ptp(self._corners_m, axis=0)
        assert snapshot.position_m is not None
        with figure([], 7.5, 1.3 + 6 * float(np.clip(height_m / width_m, 0.4, 1.1))) as axes:
            ends = [
                (snapshot.position_m[snapshot.users.index(m["user"])], self._aps_m[snapshot.aps.index(m["to"])])
                for m in moves
            ]
            axes.add_collection(LineCollection(ends, colors=GREEN, linewidths=2.5, label="handover"))
            draw_plan(axes, plan, self._scenario, self._aps_m)
            energy = (
                f"worst user {plan.energy_j_per_mbit:.3g} J/Mbit" if plan.energy_j_per_mbit < math.inf else "outage"
            )
            axes.set_aspect("equal", adjustable="box")
            axes.set(title=f"{snapshot.time_s:g} s: {energy}", xlim=self._corners_m[:, 0], ylim=self._corners_m[:, 1])
            axes.figure.set_dpi(_DPI)
            canvas = FigureCanvasAgg(axes.figure)
            canvas.draw()
            return np.array(canvas.buffer_rgba())[..., :3]

    def add(self, step: Step) -> bool:
        """Whether it was taken, as one of the first steps of the first episode."""
        if taken := step.truth.episode == self._episode and len(self._frames) < _MOST_FRAMES:
            self._frames.append(Image.fromarray(self.frame(plan_of_step(step, self._scenario))))
        return taken

    def save(self, path: Path) -> None:
        with atomic(path) as scratch:
            self._frames[0].save(scratch, save_all=True, append_images=self._frames[1:], duration=_FRAME_MS, loop=0)
