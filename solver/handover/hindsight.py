"""The cheapest run through an episode for one who knows all of it: a shortest path over the associations.

A table with an axis for each user holds the least cost of ending in each association. Handovers add up user by user,
so a step takes users x APs^users. Paths that can still win soon agree on their past, which is then given out, so a long
episode streams.
"""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from edgetwin.solver.association.exact import exact
from edgetwin.solver.association.exploration import Found
from edgetwin.solver.association.guarded import guarded
from edgetwin.solver.cell.allocator import lowest_level
from edgetwin.solver.cell.link import describe
from edgetwin.solver.cell.records import LINK
from edgetwin.solver.problem import Case, Problem
from edgetwin.twin.jit import kernel
from edgetwin.twin.snapshot import Floats, Ints

MOST_ASSOCIATIONS, _MOST_USERS = 2**16, 12
_STEPS_BETWEEN_LOOKS = 8


class Hindsight(NamedTuple):
    case: Case
    found: Found
    exact: bool  # Otherwise the step was too large. Its own optimum's bound counts, and no handover into it or out.


@kernel
def _cell_energies(problem: Problem, cutoff: float) -> Floats:
    """[aps, sets of users]: each cell's optimum, or infinity where that is known to be above the cutoff."""
    users, aps = problem.loss_db.shape
    energies, links, cell = np.zeros((aps, 1 << users)), np.empty(users, LINK), np.empty(users, LINK)
    for m in range(aps):
        for k in range(users):
            describe(links[k], problem, k, m)
        for members in range(1, 1 << users):
            count, least = 0, 0.0
            for k in range(users):
                if members >> k & 1:
                    cell[count] = links[k]
                    count, least = count + 1, max(least, energies[m, members ^ (1 << k)])
            energies[m, members] = lowest_level(cell[:count], problem.aps[m]) if least <= cutoff else math.inf
    return energies


@lru_cache(maxsize=16)
def _members(users: int, aps: int) -> Ints:
    """[aps, associations]: each AP's set of users, as bits."""
    associations = np.indices((aps,) * users).reshape(users, -1)
    return np.array([(1 << np.arange(users)) @ (associations == m) for m in range(aps)])


def _step_costs(problem: Problem, price: float) -> Floats:
    """An association that is worse than a visit to a good one and back lies on no best path, and may count as lost."""
    (users, aps), outage = problem.loss_db.shape, problem.outage_j_per_mbit
    cutoff = min(guarded(problem, None, math.inf).energy_j_per_mbit + 2 * price * users, outage) * (1 + 1e-6)
    worst = np.take_along_axis(_cell_energies(problem, cutoff), _members(users, aps), axis=1).max(axis=0)
    return np.minimum(worst, outage).reshape((aps,) * users)


class _Step(NamedTuple):
    case: Case
    names: list[str | None]  # Its users, in the order of the table's axes. One that hears no AP counts as gone.
    origin: Ints  # For each association, the last step's on the cheapest way to it


def _carry_over(
    costs: Floats, before: list[str | None], after: list[str], aps: int, price: float
) -> tuple[Floats, Ints]:
    """The least cost of entering the next step in each association, and from where."""
    origin: Ints = np.arange(costs.size).reshape(costs.shape)
    for axis, name in enumerate(before):
        cheapest = costs.argmin(axis=axis, keepdims=True)
        least, its_origin = np.take_along_axis(costs, cheapest, axis), np.take_along_axis(origin, cheapest, axis)
        if name in after:
            moves = least + price < costs
            costs, origin = np.where(moves, least + price, costs), np.where(moves, its_origin, origin)
        else:
            costs, origin = least, its_origin
    # Users who have left keep an axis of length 1, which goes last. Those who join get one.
    order = [before.index(name) for name in after if name in before]
    order += [axis for axis, name in enumerate(before) if name not in after]
    shape = [aps if name in before else 1 for name in after]
    entering, origin = costs.transpose(order).reshape(shape), origin.transpose(order).reshape(shape)
    return entering, np.broadcast_to(origin, (aps,) * len(after)).ravel()


def _trace(steps: list[_Step], state: int) -> list[Hindsight]:
    path = []
    for step in reversed(steps):
        shape = (len(step.case[1].aps),) * len(step.names)
        association = np.array(np.unravel_index(state, shape), np.int64)
        path.append(Hindsight(step.case, Found(association, math.nan, len(step.origin)), True))
        state = int(step.origin[state])
    return path[::-1]


def _agreed(steps: list[_Step]) -> tuple[int, int]:
    """How many of the first steps all paths agree on, and their association in the last of those."""
    alive = np.unique(steps[-1].origin)
    for count in range(len(steps) - 1, 0, -1):
        if len(alive) == 1:
            return count, int(alive[0])
        alive = np.unique(steps[count - 1].origin[alive])
    return 0, 0


def hindsight(cases: Iterable[Case], price_j_per_mbit: float, time_limit_s: float) -> Iterator[Hindsight]:
    """One episode, step by step. Interference is left out. The time limit is for each step that is too large."""
    steps: list[_Step] = []
    costs, look_at = np.zeros(()), _STEPS_BETWEEN_LOOKS
    for case in cases:
        snapshot, problem = case[0], case[1].with_own_bands().with_error(0.0)
        users, aps = problem.loss_db.shape
        if users > _MOST_USERS or aps**users > MOST_ASSOCIATIONS:
            yield from _trace(steps, int(costs.argmin()))
            steps, costs = [], np.zeros(())
            yield Hindsight(case, exact(problem, time_limit_s), False)
            continue
        names = [snapshot.users[flow] for flow in snapshot.first_flow]
        entering, origin = _carry_over(costs, steps[-1].names if steps else [], names, aps, price_j_per_mbit)
        costs = entering - entering.min() + _step_costs(problem, price_j_per_mbit)
        heard = np.isfinite(problem.loss_db.min(axis=1))
        steps.append(_Step(case, [name if heard[k] else None for k, name in enumerate(names)], origin))
        if len(steps) >= look_at:
            count, state = _agreed(steps)
            yield from _trace(steps[:count], state)
            steps = steps[count:]
            look_at = _STEPS_BETWEEN_LOOKS + 2 * len(steps)
    yield from _trace(steps, int(costs.argmin()))
