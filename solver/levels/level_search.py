"""Lower the worst user's energy by picking a level below it and repairing the APs that miss that."""

import math

import numpy as np

from edgetwin.solver import tuning
from edgetwin.solver.budget import Budget, link_us
from edgetwin.solver.levels.progress import Progress
from edgetwin.solver.levels.relaxation import Relaxation, highest_ceiling, lowest_floor, relax, set_level
from edgetwin.solver.levels.repair import Seating, repair, seat
from edgetwin.solver.problem import Problem
from edgetwin.twin.snapshot import Floats, Ints

# Between looks at the budget. A step's work grows at worst with the square of the users in a cell.
_MOST_STEPS, _FEWEST_STEPS, _MOST_WORK = 100, 10, 2_000_000
RESOLUTION = 1e-4


class LevelSearch:
    """Over the links of one relaxation. `opening` discourages APs from taking a first URLLC user."""

    def __init__(
        self, problem: Problem, relaxation: Relaxation, progress: Progress, opening: Floats | None = None
    ) -> None:
        self.problem, self.relaxation, self.progress = problem, relaxation, progress
        self.floor, self.ceiling = lowest_floor(relaxation), highest_ceiling(relaxation)
        self.seating: Seating | None = None  # Where the last attempt ended
        self._opening = np.zeros(len(problem.aps)) if opening is None else opening
        self.steps_taken = 0  # By the last attempt
        self._link_us = link_us(problem)
        crowd = int(np.bincount(progress.best.association).max())
        self._stride = min(max(_MOST_WORK // crowd**2, _FEWEST_STEPS), _MOST_STEPS)

    @classmethod
    def near_the_best(cls, problem: Problem, progress: Progress, choices: int) -> "LevelSearch":
        """Over each user's strongest links, among those that could better the best plan."""
        relaxation = relax(problem, progress.energy_j_per_mbit, choices, progress.best.association)
        progress.budget.spend(problem.loss_db.size * tuning.LOOKUP_US + 2 * len(relaxation.links) * link_us(problem))
        return cls(problem, relaxation, progress)

    @property
    def association(self) -> Ints:
        """Where the last attempt ended, or else the best so far."""
        return self.relaxation.links["ap"][self.seating.row] if self.seating else self.progress.best.association

    def reach(
        self, level: float, steps: int, part: Budget | None = None, start: Ints | None = None, least_steps: int = 0
    ) -> float:
        """Try to meet the level, at which the relaxation is left. Returns the energy, or infinity if it was not met.

        Only the whole budget ends it before `least_steps`.
        """
        set_level(self.problem, self.relaxation, level)
        self.progress.budget.spend(self.relaxation.usage.size * self._link_us + 5 * tuning.CALL_US)
        start = self.progress.best.association if start is None else start
        self.steps_taken, self.seating = 0, (seating := seat(self.relaxation, start, self._opening))
        while seating and self.steps_taken < steps:
            stride = min(steps - self.steps_taken, self._stride)
            self.steps_taken += stride
            energy = repair(self.problem, self.relaxation, seating, level, stride)
            self.progress.budget.spend(seating.collect_work_us(self._link_us))
            if energy < math.inf:
                self.progress.offer(self.association, energy)
                return energy
            if not self.progress.going(part if self.steps_taken >= least_steps else None):
                break
        return math.inf

    def _gains(self, level: float, steps: int) -> bool:
        before = self.progress.energy_j_per_mbit
        return self.reach(level, steps) < before

    def beat_the_best(self) -> None:
        """Again and again. For few users that is quicker than bisection."""
        progress, steps = self.progress, 2 * tuning.REPAIR_STEPS * len(self.problem.users)
        while self.floor * (1 + RESOLUTION) < progress.energy_j_per_mbit and progress.going():
            if not self._gains(min(progress.energy_j_per_mbit * (1 - RESOLUTION), self.ceiling), steps):
                return

    def bisect(self, effort: int) -> None:
        """One badly placed user often sets the optimum of a large network, so its floor is tried first."""
        progress, missed, level = self.progress, self.floor, self.floor
        while missed * (1 + 0.02 / effort) < progress.energy_j_per_mbit and progress.going():
            level = min(level, progress.energy_j_per_mbit * (1 - RESOLUTION), self.ceiling)
            if not self._gains(level, effort * tuning.REPAIR_STEPS * len(self.problem.users)):
                missed = level if level < self.ceiling else math.inf
            level = math.sqrt(missed * progress.energy_j_per_mbit)

    def ratchet(self, level: float, start: Ints, patience: int, part: Budget | None = None) -> None:
        """Step down from about this level, in strides that shorten as they get harder.

        In a full network a miss takes `patience` steps to tell, and gets most of the way. So the next attempt goes on
        from where it ended.
        """
        met, stride = math.inf, tuning.LONG_STRIDE
        while self.progress.going(part) and stride >= tuning.SHORT_STRIDE:
            level = min(max(level, self.floor), self.ceiling)
            # A long stride is worth its while only if it is easy, and so is the climb to a first level that is met.
            steps = int(patience * math.sqrt(tuning.SHORT_STRIDE / stride)) + 1
            hurried = met == math.inf and level < self.progress.energy_j_per_mbit * (1 - tuning.LONG_STRIDE)
            energy = self.reach(level, steps // 3 + 1 if hurried else steps, part, start)
            start = self.association if self.seating else start
            if energy <= self.floor * (1 + RESOLUTION):
                return
            if energy < math.inf:
                met = energy
                if 2 * self.steps_taken > steps and stride > 2 * tuning.SHORT_STRIDE:
                    stride /= 2
            elif met < math.inf:
                stride /= 2
            elif level >= self.ceiling or not hurried:
                return
            level = met * (1 - stride) if met < math.inf else level * (1 + 2 * tuning.LONG_STRIDE)
