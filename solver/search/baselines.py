"""Two yardsticks that put whole associations before the objective: all of them, and the coalition game."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import product

import numpy as np

from edgetwin.solver.objective.cells import mix
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.search.moves import NONE, applied
from edgetwin.solver.solution import Solution
from edgetwin.twin.snapshot import Ints

# Associations, and changes of the game, that go to the objective at once.
_BLOCK, _CHANGES_AT_ONCE = 65_536, 256


@lru_cache(maxsize=16)
def _endings(users: int, aps: int) -> Ints:
    return np.indices((aps,) * users).reshape(users, -1).T


def _every_association(users: int, aps: int) -> Iterator[Ints]:
    """In blocks, whose row 0 is left free."""
    last = min(users, max(int(math.log(_BLOCK, max(aps, 2))), 1))
    block = np.empty((1 + aps**last, users), np.int64)
    block[1:, users - last :] = _endings(last, aps)
    for beginning in product(range(aps), repeat=users - last):
        block[1:, : users - last] = beginning
        yield block


def exhaustive(objective: Objective, best: Solution) -> Solution:
    """The best of all M^K associations, or of those that the budget reaches, unless `best` is as good."""
    for block in _every_association(*objective.problem.loss_db.shape):
        if not objective.budget.lasts():
            break
        block[0] = best.association
        if (ranking := objective.rank(block, known=best)).winner:
            best = ranking.best._replace(association=ranking.best.association.copy())
    return best


def coalition_game(objective: Objective, start: Ints, seed: int, most_evaluations: int) -> Solution:
    """The stable association that the game reaches.

    Each AP's users are a coalition. In a seeded order a user splits from its coalition and merges with another, or
    two users exchange theirs. A change stays if it lowers the objective; the game ends when no change does.
    """
    loss_db, best, evaluations = objective.problem.loss_db, objective.evaluate(start), 1
    users, aps = loss_db.shape
    # Change i pairs a user with an AP or with another user. A stride coprime to their number visits each once.
    changes = users * (aps + users)
    with np.errstate(over="ignore"):
        i, stride = (mix.py_func(seed + step) % changes for step in (0, 1))  # type: ignore[attr-defined]
    while math.gcd(stride, changes) != 1:
        stride += 1
    idle = unjudged = 0
    while idle < changes and evaluations < most_evaluations and objective.budget.lasts():
        association, order = (
            best.association,
            (i + stride * np.arange(1, min(_CHANGES_AT_ONCE, changes - idle) + 1)) % changes,
        )
        k, choice = np.divmod(order, aps + users)
        other = np.where(choice < aps, NONE, choice - aps)
        target = np.where(choice < aps, choice, association[other])
        real = ((other == NONE) | (other >= k)) & (target != association[k]) & (loss_db[k, target] < math.inf)
        tried = np.flatnonzero(real)[: most_evaluations - evaluations]
        moves = np.column_stack([k, target, other, association[k]])[tried]
        found, winner, _, unjudged = objective.rank(
            np.vstack([association, applied(association, moves)]), first_gain=True, known=best
        )
        evaluations += winner or len(tried) - unjudged
        best, i, idle = (found, order[tried[winner - 1]], 0) if winner else (best, order[-1], idle + len(order))
    return best._replace(evaluations=evaluations, cut_short=idle < changes or unjudged > 0)
