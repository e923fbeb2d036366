"""The operator's method: secure a feasible plan, improve it, never do worse than the strongest AP, and stop on time."""

import math
import time
from functools import partial

import numpy as np

from edgetwin.solver.association.descent import RESOLUTION, STEPS_PER_USER, Descent
from edgetwin.solver.association.exploration import Found
from edgetwin.solver.association.judge import PRUNE
from edgetwin.solver.association.progress import Progress, Watch
from edgetwin.solver.association.relaxation import relax
from edgetwin.solver.association.roles import RoleSearch
from edgetwin.solver.association.search import best_of
from edgetwin.solver.problem import Problem, strongest
from edgetwin.twin.snapshot import Ints

_LINKS_PER_USER = 12
# Up to so many users, beating the best again and again is quickest; and up to so many, bisection on the level.
FEW_USERS, SOME_USERS = 24, 100
# The market soon tells the level that the whole network allows, but is slow to see a district that needs a higher one.
_CAUTIONS = 1.0, 1.25


def better_start(problem: Problem, proposal: Ints | None) -> Found:
    """The proposal, unless the strongest AP beats it."""
    starts = np.array([strongest(problem)] if proposal is None else [proposal, strongest(problem)])
    winner, energies = best_of(problem, starts, PRUNE)
    return Found(starts[winner], float(energies[winner]), len(starts))


def _by_roles(problem: Problem, progress: Progress, caution: float, deadline: float) -> None:
    RoleSearch(problem, progress).first_plan(caution, STEPS_PER_USER * len(problem.users), deadline)


def _search_large(descent: Descent, deadline: float, thorough: bool) -> None:
    progress, users = descent.progress, len(descent.problem.users)

    def unfinished() -> bool:
        return progress.going() and descent.floor * (1 + RESOLUTION) < progress.energy_j_per_mbit

    def share_of_time(share: float) -> float:
        return time.monotonic() + share * (deadline - time.monotonic())

    if unfinished() and progress.energy_j_per_mbit == math.inf:
        descent.reach(descent.ceiling, STEPS_PER_USER * users, share_of_time(0.5))
    # One badly placed user often sets the optimum, and then that is soon reached. A slow machine must see that too.
    if unfinished():
        descent.reach(descent.floor, users, share_of_time(0.04), least_steps=users // 2)
    if unfinished():
        bold, cautious = (partial(_by_roles, descent.problem, progress, caution, deadline) for caution in _CAUTIONS)
        progress.side_by_side(bold, cautious)
    if unfinished() and thorough:
        RoleSearch(descent.problem, progress).keep_choosing(STEPS_PER_USER * users, most_idle=3)


def improve(problem: Problem, progress: Progress, deadline: float, thorough: bool, with_prices: bool = True) -> None:
    """Unless it is to be `thorough`, the search of a large network ends with its first good plan, by the deadline."""
    users, (association, energy_j_per_mbit, *_) = len(problem.users), progress.best
    descent = Descent(problem, relax(problem, energy_j_per_mbit, _LINKS_PER_USER, association), progress)
    if users <= FEW_USERS:
        descent.beat_the_best()
        return
    if users > SOME_USERS and with_prices:
        _search_large(descent, deadline, thorough)
    for effort in (1, 4, 16) if thorough or users <= SOME_USERS else ():
        descent.bisect(effort, deadline)


def guarded(problem: Problem, proposal: Ints | None, time_limit_s: float, watch: Watch | None = None) -> Found:
    """`evaluations` counts the associations solved in full: the starts and each improvement."""
    deadline = time.monotonic() + time_limit_s
    progress = Progress(better_start(problem, proposal), deadline, watch)
    improve(problem, progress, deadline, thorough=True)
    return progress.best
