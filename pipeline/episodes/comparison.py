"""Controllers' figures over episodes, and their summary. docs/reference/metrics.md has the columns."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from edgetwin.pipeline.display.report import Report, checked_figures, differences_table
from edgetwin.pipeline.display.terminal import TextTable
from edgetwin.pipeline.episodes.controllers import KNOBS
from edgetwin.pipeline.episodes.run import Step
from edgetwin.pipeline.episodes.text import controllers_table
from edgetwin.pipeline.results.table import Results, Row
from edgetwin.twin.errors import log
from edgetwin.twin.files.storage import finite, write_rows
from edgetwin.twin.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURES = (
    "cost_j_per_mbit",
    "energy_j_per_mbit",
    "energy_with_outages_j_per_mbit",
    "outage_share",
    "handovers_per_user_minute",
    "ping_pongs_per_user_minute",
)
COLUMNS = (*FIGURES, "steps", "decision_s", "cut_short_steps", "bound_only", *KNOBS)


@dataclass
class Tally:
    """One controller's sums over one episode."""

    steps: int = 0
    served_steps: int = 0
    cost_j_per_mbit: float = 0.0
    energy_j_per_mbit: float = 0.0
    handover_cost_j_per_mbit: float = 0.0
    handovers: int = 0
    ping_pongs: int = 0
    user_minutes: float = 0.0
    decision_s: float = 0.0
    bound_only: bool = False
    cut_short_steps: int = 0

    @classmethod
    def of(cls, steps: Iterable[Step]) -> "Tally":
        tally = cls()
        for step in steps:
            tally.add(step)
        return tally

    def add(self, step: Step) -> None:
        served = step.found.energy_j_per_mbit < math.inf
        self.steps += 1
        self.served_steps += served
        self.cost_j_per_mbit += step.cost_j_per_mbit
        self.energy_j_per_mbit += step.found.energy_j_per_mbit if served else 0.0
        self.handover_cost_j_per_mbit += step.handovers * step.serving.price_j_per_mbit
        self.handovers += step.handovers
        self.ping_pongs += step.ping_pongs
        self.user_minutes += step.user_minutes
        self.decision_s += step.decision_s
        self.bound_only |= step.bound_only
        self.cut_short_steps += step.found.cut_short

    def figures(self) -> list[float]:
        """In the order of FIGURES. A bound is on the cost alone."""
        cost, minutes = self.cost_j_per_mbit / self.steps, self.user_minutes or math.nan
        if self.bound_only:
            return [cost, *[math.nan] * (len(FIGURES) - 1)]
        energy = self.energy_j_per_mbit / (self.served_steps or math.nan)
        with_outages, outage_share = (
            cost - self.handover_cost_j_per_mbit / self.steps,
            1 - self.served_steps / self.steps,
        )
        return [cost, energy, with_outages, outage_share, self.handovers / minutes, self.ping_pongs / minutes]

    def row(self, knobs: Mapping[str, float]) -> list[float]:
        """In the order of COLUMNS."""
        counts = self.steps, self.decision_s, self.cut_short_steps, self.bound_only
        return [*self.figures(), *counts, *(knobs.get(name, math.nan) for name in KNOBS)]


def summarise(results: Results, against: str | None = None) -> list[Row]:
    rows, differences = [], results.differences(against) if against else {}
    for name in sorted(results.methods, key=lambda name: name == "hindsight"):
        row: Row = {"method": name}
        for column in FIGURES:
            row |= results.mean(name, column).named(column)
        for control in filter(results.methods.__contains__, ("hindsight", "guarded")):
            row |= results.ratio(name, control).named(f"ratio_to_{control}")
        steps, decision_s, cut_short, bounds = (results.figure(name, c).sum() for c in COLUMNS[len(FIGURES) :][:4])
        if cut_short:
            log.warning(
                f"The time limit cut {name} short in {cut_short:,.0f} of {steps:,.0f} steps, so another run may differ."
            )
        row |= {"time_ms": float(1e3 * decision_s / steps), "episodes": len(results.snapshots), "steps": int(steps)}
        knobs = finite({knob: float(results.figure(name, knob)[0, 0]) for knob in KNOBS})
        rows.append(row | {"bound_only": bool(bounds)} | knobs | differences.get(name, {}))
    return rows


class ControllerComparison(Report):
    """A list with a dictionary for each controller. In a notebook it shows as a table."""

    def __init__(self, rows: Sequence[Row], scenario: Scenario) -> None:
        super().__init__(rows)
        self._scenario = scenario

    def _tables(self) -> list[TextTable]:
        return [controllers_table(self, self._scenario), *([differences_table(self)] if "against" in self[0] else [])]

    def _write_rows(self, path: Path) -> None:
        kinds = {"method": str, "against": str, "episodes": int, "steps": int, "bound_only": bool}
        write_rows(path, {name: kinds.get(name, float) for name in self[0]}, (finite([*row.values()]) for row in self))

    def draw(self, *paths: str | Path) -> "Figure":
        """Energy (J/Mbit) against handovers per user-minute, saved in `paths`: PNG, PDF or SVG."""
        from edgetwin.pipeline.episodes.figures import draw_controllers

        return draw_controllers(checked_figures(paths), self)
