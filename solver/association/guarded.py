"""The operator's method: start from a proposal, never do worse than the strongest AP, and stop on time."""

import math
import time

import numpy as np

from edgetwin.solver.association.exploration import Found
from edgetwin.solver.association.judge import PRUNE
from edgetwin.solver.association.relaxation import Relaxation, highest_ceiling, lowest_floor, relax, set_level
from edgetwin.solver.association.repair import Seating, repair, seat
from edgetwin.solver.association.search import best_of
from edgetwin.solver.problem import Problem, strongest
from edgetwin.twin.snapshot import Ints

_LINKS_PER_USER = 12
_STEPS_PER_USER = 6
# Between looks at the clock. A step's work grows at worst with the square of the users in a cell.
_MOST_STEPS, _FEWEST_STEPS, _MOST_WORK = 1000, 10, 2_000_000
# Up to this many users it is quicker to beat the best so far again and again than to bisect on the level.
FEW_USERS = 24
_RESOLUTION = 1e-4


class Descent:
    """The best association so far, and attempts to better it."""

    def __init__(self, problem: Problem, relaxation: Relaxation, best: Found) -> None:
        self.problem, self.relaxation, self.best = problem, relaxation, best
        self.seating: Seating | None = None
        crowd = int(np.bincount(best.association).max())
        self._stride = min(max(_MOST_WORK // crowd**2, _FEWEST_STEPS), _MOST_STEPS)

    def offer(self, association: Ints, energy_j_per_mbit: float) -> bool:
        better = energy_j_per_mbit < self.best.energy_j_per_mbit
        if better:
            self.best = Found(association, energy_j_per_mbit, self.best.evaluations + 1)
        return better

    def reach(self, level: float, steps: int, deadline: float) -> bool:
        """Try to meet the level by local search. The relaxation is left at that level."""
        set_level(self.problem, self.relaxation, level)
        seating, seated = seat(self.relaxation, self.best.association, len(self.problem.aps))
        self.seating = seating if seated else None
        while seated and steps > 0:
            energy = repair(self.problem, self.relaxation, seating, level, min(steps, self._stride))
            if energy < math.inf:
                return self.offer(self.relaxation.links["ap"][seating.row], energy)
            steps = steps - self._stride if time.monotonic() < deadline else 0
        return False

    def descend(self, deadline: float) -> None:
        users = len(self.problem.users)
        floor, ceiling = lowest_floor(self.relaxation), highest_ceiling(self.relaxation)
        few = users <= FEW_USERS
        for effort in (2,) if few else (1, 4, 16):
            # In a large network one badly placed user often sets the optimum, so its floor is tried first.
            missed, level = floor, math.inf if few else floor
            while missed * (1 + (_RESOLUTION if few else 0.02 / effort)) < self.best.energy_j_per_mbit:
                level = min(level, self.best.energy_j_per_mbit * (1 - _RESOLUTION), ceiling)
                if time.monotonic() >= deadline:
                    return
                if not self.reach(level, effort * _STEPS_PER_USER * users, deadline):
                    missed = level if level < ceiling else math.inf
                    if few:
                        return
                level = math.inf if few else math.sqrt(missed * self.best.energy_j_per_mbit)


def better_start(problem: Problem, proposal: Ints | None) -> Found:
    """The proposal, unless the strongest AP beats it."""
    starts = np.array([strongest(problem)] if proposal is None else [proposal, strongest(problem)])
    winner, energies = best_of(problem, starts, PRUNE)
    return Found(starts[winner], float(energies[winner]), len(starts))


def guarded(problem: Problem, proposal: Ints | None, time_limit_s: float) -> Found:
    """`evaluations` counts the associations solved in full: the starts and each improvement."""
    deadline, start = time.monotonic() + time_limit_s, better_start(problem, proposal)
    descent = Descent(problem, relax(problem, start.energy_j_per_mbit, _LINKS_PER_USER, start.association), start)
    descent.descend(deadline)
    return descent.best
