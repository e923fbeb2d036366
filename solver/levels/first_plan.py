"""The best start for exact reports on own bands: secure a feasible plan, and lower its level while the budget lasts."""

import math
from functools import partial

import numpy as np

from edgetwin.solver import tuning
from edgetwin.solver.budget import Budget
from edgetwin.solver.levels.level_search import RESOLUTION, LevelSearch
from edgetwin.solver.levels.progress import Progress, side_by_side
from edgetwin.solver.levels.roles import RoleSearch
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.problem import Problem, strongest
from edgetwin.solver.solution import Solution, Watch
from edgetwin.twin.snapshot import Ints


def better_start(objective: Objective, proposal: Ints | None) -> Solution:
    """The proposal, unless the strongest AP beats it."""
    plain = strongest(objective.problem)
    return objective.rank(np.array([plain] if proposal is None else [proposal, plain])).best


def _by_roles(problem: Problem, progress: Progress, part: Budget) -> None:
    """Two threads that know nothing of each other, so that the answer does not depend on which is quicker."""
    other = Progress(progress.best, part.beside())

    def search(its_progress: Progress, caution: float, budget: Budget) -> None:
        RoleSearch(problem, its_progress).first_plan(caution, budget)

    bold, cautious = tuning.CAUTIONS
    side_by_side(partial(search, progress, bold, part), partial(search, other, cautious, other.budget), other.budget)
    progress.offer(other.best.association, other.energy_j_per_mbit)
    part.join(other.budget)


def _search_large(levels: LevelSearch, part: Budget) -> None:
    progress, users = levels.progress, len(levels.problem.users)

    def unfinished() -> bool:
        return levels.floor * (1 + RESOLUTION) < progress.energy_j_per_mbit and progress.going()

    if unfinished() and progress.energy_j_per_mbit == math.inf:
        levels.reach(levels.ceiling, tuning.REPAIR_STEPS * users, part.part(0.5))
    # One badly placed user often sets the optimum, and then that is soon reached. A slow machine must see that too.
    if unfinished():
        levels.reach(levels.floor, users, part.part(0.04), least_steps=users // 2)
    if unfinished():
        _by_roles(levels.problem, progress, part)
    if unfinished():
        RoleSearch(levels.problem, progress).keep_choosing(most_idle=3)


def lowest_level_plan(
    problem: Problem, proposal: Ints | None, budget: Budget, watch: Watch | None = None, with_prices: bool = True
) -> Solution:
    """`evaluations` counts the associations solved in full: the starts and each improvement."""
    progress = Progress(better_start(Objective(problem, budget=budget), proposal), budget, watch)
    users = len(problem.users)
    levels = LevelSearch.near_the_best(problem, progress, tuning.REPAIR_CHOICES)
    if users <= tuning.FEW_USERS:
        levels.beat_the_best()
        return progress.best
    if users > tuning.SOME_USERS and with_prices:
        _search_large(levels, budget)
    for effort in (1, 4, 16):
        levels.bisect(effort)
    return progress.best
