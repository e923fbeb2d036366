"""Lower the worst user's energy by picking a level below it and repairing the APs that miss that."""

import math

import numpy as np

from edgetwin.solver.association.progress import Progress
from edgetwin.solver.association.relaxation import Relaxation, highest_ceiling, lowest_floor, set_level
from edgetwin.solver.association.repair import Seating, repair, seat
from edgetwin.solver.problem import Problem
from edgetwin.twin.snapshot import Floats, Ints

STEPS_PER_USER = 6
# Between looks at the clock. A step's work grows at worst with the square of the users in a cell.
_MOST_STEPS, _FEWEST_STEPS, _MOST_WORK = 100, 10, 2_000_000
RESOLUTION = 1e-4
# The ratchet's first and last strides, as shares of the level.
_LONG_STRIDE, _SHORT_STRIDE = 0.05, 0.004


class Descent:
    """Over the links of one relaxation. `opening` discourages APs from taking a first URLLC user."""

    def __init__(
        self, problem: Problem, relaxation: Relaxation, progress: Progress, opening: Floats | None = None
    ) -> None:
        self.problem, self.relaxation, self.progress = problem, relaxation, progress
        self.floor, self.ceiling = lowest_floor(relaxation), highest_ceiling(relaxation)
        self.seating: Seating | None = None  # Where the last attempt ended
        self._opening = np.zeros(len(problem.aps)) if opening is None else opening
        self.steps_taken = 0  # By the last attempt
        crowd = int(np.bincount(progress.best.association).max())
        self._stride = min(max(_MOST_WORK // crowd**2, _FEWEST_STEPS), _MOST_STEPS)

    @property
    def association(self) -> Ints:
        """Where the last attempt ended, or else the best so far."""
        return self.relaxation.links["ap"][self.seating.row] if self.seating else self.progress.best.association

    def reach(
        self, level: float, steps: int, deadline: float = math.inf, start: Ints | None = None, least_steps: int = 0
    ) -> float:
        """Try to meet the level, at which the relaxation is left. Returns the energy, or infinity if it was not met.

        Only the whole search's deadline ends it before `least_steps`.
        """
        set_level(self.problem, self.relaxation, level)
        start = self.progress.best.association if start is None else start
        seating, seated = seat(self.relaxation, start, len(self.problem.aps), self._opening)
        self.seating, self.steps_taken = seating if seated else None, 0
        while seated and self.steps_taken < steps:
            stride = min(steps - self.steps_taken, self._stride)
            self.steps_taken += stride
            if (energy := repair(self.problem, self.relaxation, seating, level, stride)) < math.inf:
                self.progress.offer(self.association, energy)
                return energy
            if not self.progress.going(deadline if self.steps_taken >= least_steps else math.inf):
                break
        return math.inf

    def _gains(self, level: float, steps: int, deadline: float = math.inf) -> bool:
        before = self.progress.energy_j_per_mbit
        return self.reach(level, steps, deadline) < before

    def beat_the_best(self) -> None:
        """Again and again. For few users that is quicker than bisection."""
        progress, steps = self.progress, 2 * STEPS_PER_USER * len(self.problem.users)
        while self.floor * (1 + RESOLUTION) < progress.energy_j_per_mbit and progress.going():
            if not self._gains(min(progress.energy_j_per_mbit * (1 - RESOLUTION), self.ceiling), steps):
                return

    def bisect(self, effort: int, deadline: float) -> None:
        """One badly placed user often sets the optimum of a large network, so its floor is tried first."""
        progress, missed, level = self.progress, self.floor, self.floor
        while missed * (1 + 0.02 / effort) < progress.energy_j_per_mbit and progress.going(deadline):
            level = min(level, progress.energy_j_per_mbit * (1 - RESOLUTION), self.ceiling)
            if not self._gains(level, effort * STEPS_PER_USER * len(self.problem.users), deadline):
                missed = level if level < self.ceiling else math.inf
            level = math.sqrt(missed * progress.energy_j_per_mbit)

    def ratchet(self, level: float, start: Ints, patience: int, deadline: float = math.inf) -> None:
        """Step down from about this level, in strides that shorten as they get harder.

        In a full network a miss takes `patience` steps to tell, and gets most of the way. So the next attempt goes on
        from where it ended.
        """
        met, stride = math.inf, _LONG_STRIDE
        while self.progress.going(deadline) and stride >= _SHORT_STRIDE:
            level = min(max(level, self.floor), self.ceiling)
            # A long stride is worth its while only if it is easy, and so is the climb to a first level that is met.
            steps = int(patience * math.sqrt(_SHORT_STRIDE / stride)) + 1
            hurried = met == math.inf and level < self.progress.energy_j_per_mbit * (1 - _LONG_STRIDE)
            energy = self.reach(level, steps // 3 + 1 if hurried else steps, deadline, start)
            start = self.association if self.seating else start
            if energy <= self.floor * (1 + RESOLUTION):
                return
            if energy < math.inf:
                met = energy
                if 2 * self.steps_taken > steps and stride > 2 * _SHORT_STRIDE:
                    stride /= 2
            elif met < math.inf:
                stride /= 2
            elif level >= self.ceiling or not hurried:
                return
            level = met * (1 - stride) if met < math.inf else level * (1 + 2 * _LONG_STRIDE)
