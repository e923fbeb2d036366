"""What would give an infeasible association a plan. Every amount is the least that the allocator accepts."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.headroom import failing_ap, with_more_loss
from edgetwin.solver.problem import Problem
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.sections import MOST_BLOCKS
from edgetwin.twin.snapshot import NO_AP, Ints, Snapshot
from edgetwin.twin.units import BLOCK_SUBCARRIERS

_MOST_CORES, _MOST_GAIN_DB = 100_000, 200
_MOST_SUBCARRIERS = MOST_BLOCKS * BLOCK_SUBCARRIERS


class Mend(NamedTuple):
    text: str
    ap: str | None = None  # None with `blocks` means every AP
    user: str | None = None
    blocks: int = 0  # More of them
    cores: int = 0
    gain_db: int = 0  # Less loss on the user's link to `ap`


def _least(enough: Callable[[int], bool], most: int) -> int | None:
    return bisect_left(range(most), True, key=enough) if enough(most) else None


def _more(count: int, thing: str) -> str:
    return f"{count:,} more {thing}{'s' * (count != 1)}"


def _cell(problem: Problem, users: Ints, m: int) -> Problem:
    loss_db = np.ascontiguousarray(problem.loss_db[users][:, [m]])
    return problem._replace(users=problem.users[users], aps=problem.aps[[m]], loss_db=loss_db)


def _grown(problem: Problem, blocks: int | Ints, cores: int | Ints = 0) -> Problem:
    aps = problem.aps.copy()
    aps["subcarriers"] += BLOCK_SUBCARRIERS * blocks
    aps["cores"] += cores
    return problem._replace(aps=aps)


def _room(problem: Problem) -> int:
    """The blocks that every AP could still gain."""
    return max(int(_MOST_SUBCARRIERS - problem.aps["subcarriers"].max()) // BLOCK_SUBCARRIERS, 0)


def _served(cell: Problem, blocks: int, cores: int) -> bool:
    return ap_energies(_grown(cell, blocks, cores), np.zeros(len(cell.users), np.int64))[0] < math.inf


def _stranded(snapshot: Snapshot, scenario: Scenario, problem: Problem, k: int, m: int) -> Mend | None:
    """For a user that AP m could not serve alone, however large its server."""

    def served_by(ap: int, gain_db: int = 0) -> bool:
        return _served(with_more_loss(_cell(problem, np.array([k]), ap), -gain_db), 0, _MOST_CORES)

    alone = _cell(problem, np.array([k]), m)
    if _served(alone, _room(alone), _MOST_CORES):
        return None
    user, heard = snapshot.users[snapshot.first_flow[k]], problem.loss_db[k].argsort(kind="stable").tolist()
    if (other := next(filter(served_by, heard), None)) is not None:
        return Mend(f"move {user} to AP {snapshot.aps[other]}", snapshot.aps[other], user)
    if problem.users["short_clock"][k] == math.inf:
        return Mend(f"give {user} a faster processor, or require URLLC to offload", user=user)
    name = snapshot.aps[best := heard[0]]
    if problem.loss_db[k, best] == math.inf:
        down = ", or bring one back up" * any(map(scenario.ap.is_down, snapshot.aps))
        return Mend(f"{user} is out of every AP's reach: add an AP near it{down}", user=user)
    if gain_db := _least(lambda db: served_by(best, db), _MOST_GAIN_DB):
        text = f"{user} is out of every AP's reach: it needs {gain_db} dB less loss to AP {name}"
        return Mend(text, name, user, gain_db=gain_db)
    return Mend(f"AP {name} needs faster cores, or {user} a longer deadline or smaller packets", name, user)


def _capacity(cell: Problem, name: str) -> Mend:
    """The fewest cores that any band allows, and then the fewest blocks."""
    room = _room(cell)
    if (cores := _least(lambda count: _served(cell, room, count), _MOST_CORES)) is None:
        return Mend(f"no band carries all users of AP {name}: add an AP beside it", name)
    blocks = _least(lambda count: _served(cell, count, cores), room) or 0
    amounts = [_more(count, thing) for count, thing in ((blocks, "block"), (cores, "core")) if count]
    return Mend(f"{' and '.join(amounts)} at AP {name}", name, blocks=blocks, cores=cores)


def mends(snapshot: Snapshot, scenario: Scenario, problem: Problem, association: Ints, channel: Ints) -> Iterator[Mend]:
    """Users first. Capacity is for those that remain, and interference is weighed once that is all that is left."""
    (blocks, cores), capacity_suffices = np.zeros((2, len(problem.aps)), np.int64), True
    for m in np.flatnonzero(np.isinf(ap_energies(problem, association))).tolist():
        users = np.flatnonzero(association == m)
        stranded = [_stranded(snapshot, scenario, problem, k, m) for k in users.tolist()]
        yield from filter(None, stranded)
        capacity_suffices &= not any(stranded)
        rest = users[[mend is None for mend in stranded]]
        if len(rest) and not _served(cell := _cell(problem, rest, m), 0, 0):
            yield (mend := _capacity(cell, snapshot.aps[m]))
            blocks[m], cores[m] = mend.blocks, mend.cores
            capacity_suffices &= bool(mend.blocks or mend.cores)
    mended = _grown(problem, blocks, cores)
    if capacity_suffices and failing_ap(mended, association, channel) != NO_AP:
        wider = _least(lambda count: failing_ap(_grown(mended, count), association, channel) == NO_AP, _room(mended))
        either = f"{_more(wider, 'block')} at every AP, or " if wider else ""
        yield Mend(f"against interference, {either}a channel for each AP", blocks=wider or 0)
