"""The optimal association, with a proved lower bound. In a hard network one thread searches while another proves."""

import math
import time

from edgetwin.solver.association.descent import STEPS_PER_USER
from edgetwin.solver.association.exploration import Found
from edgetwin.solver.association.guarded import FEW_USERS, SOME_USERS, better_start, improve
from edgetwin.solver.association.progress import GAP, Progress, Watch
from edgetwin.solver.association.proofs import Proof
from edgetwin.solver.association.roles import RoleSearch
from edgetwin.solver.problem import Problem

# The first look for a neighbourhood that holds the whole network back takes at most so many users.
_NEIGHBOURHOOD_USERS = 40
_FIRST_SEARCH_S = 1.5


def _prove(proof: Proof) -> None:
    progress, users = proof.progress, len(proof.problem.users)
    if users > FEW_USERS:
        proof.settle(proof.level_below(GAP), users, _NEIGHBOURHOOD_USERS, progress.share_of_time(0.03))
        while progress.going():
            before = progress.bound_j_per_mbit
            proof.by_prices()
            if progress.bound_j_per_mbit < before * 1.005 or users <= SOME_USERS:
                break
    proof.by_neighbourhoods(2 * users if users > SOME_USERS else max(50 * users, 20_000), users, math.inf)


def exact(problem: Problem, time_limit_s: float, watch: Watch | None = None) -> Found:
    """At the time limit: the best association so far, and the best bound so far."""
    deadline = time.monotonic() + time_limit_s
    progress = Progress(better_start(problem, None), deadline, watch)
    if len(problem.users) > FEW_USERS:
        improve(problem, progress, time.monotonic() + min(time_limit_s / 4, _FIRST_SEARCH_S), thorough=False)
    proof = Proof(problem, progress)
    proof.depth_first()
    if not progress.going():
        return progress.best
    if len(problem.users) <= FEW_USERS:
        _prove(proof)
    else:
        search, patience = RoleSearch(problem, progress), STEPS_PER_USER * len(problem.users)
        progress.side_by_side(lambda: search.keep_choosing(patience), lambda: _prove(proof))
    return progress.best
