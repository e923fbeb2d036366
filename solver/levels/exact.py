"""The optimum on own bands, with a proved lower bound. In a hard network one thread searches while another proves."""

from edgetwin.solver import tuning
from edgetwin.solver.budget import Budget
from edgetwin.solver.levels.first_plan import better_start
from edgetwin.solver.levels.progress import GAP, Progress, side_by_side
from edgetwin.solver.levels.proofs import Proof
from edgetwin.solver.levels.roles import RoleSearch
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.problem import Problem
from edgetwin.solver.solution import Solution, Watch
from edgetwin.twin.snapshot import Ints


def _prove(proof: Proof) -> None:
    progress, users = proof.progress, len(proof.problem.users)
    if users > tuning.FEW_USERS:
        proof.decide(proof.level_below(GAP), users, tuning.NEIGHBOURHOOD_USERS, progress.budget.part(0.03))
        while progress.going():
            before = progress.bound_j_per_mbit
            proof.by_prices()
            if progress.bound_j_per_mbit < before * 1.005 or users <= tuning.SOME_USERS:
                break
    proof.by_neighbourhoods(2 * users if users > tuning.SOME_USERS else max(50 * users, 20_000), users)


def proved_optimum(problem: Problem, budget: Budget, start: Ints | None = None, watch: Watch | None = None) -> Solution:
    """When the clock runs out: the best association so far, and the best bound so far."""
    objective = Objective(problem)
    progress = Progress(better_start(objective, start), budget, watch)
    proof = Proof(problem, progress)
    proof.depth_first(objective.cells)
    if progress.going() and len(problem.users) <= tuning.FEW_USERS:
        _prove(proof)
    elif progress.going():
        side_by_side(RoleSearch(problem, progress).keep_choosing, lambda: _prove(proof), budget)
    return progress.best
