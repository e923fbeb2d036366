"""The cheapest run through an episode for one who knows all of it: a shortest path over the associations.

A table with an axis for each user holds the least cost of ending in each association. Handovers add up user by user,
so a step takes users x associations. Paths that can still win soon agree on their past, which is then given out, so a
long episode streams.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from edgetwin.solver.budget import Budget
from edgetwin.solver.levels.exact import proved_optimum
from edgetwin.solver.levels.first_plan import lowest_level_plan
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.problem import Case, Problem
from edgetwin.solver.solution import Solution
from edgetwin.twin.snapshot import Floats, Ints

MOST_ASSOCIATIONS, _MOST_USERS = 2**16, 32
# Users may also stay on APs that they no longer hear, which can make a table so many times larger for a step.
_ROOM_TO_LINGER = 8
_STEPS_BETWEEN_LOOKS = 8


class Hindsight(NamedTuple):
    case: Case
    found: Solution
    exact: bool  # Otherwise the step was too large. Its own optimum's bound counts, and no handover into it or out.


class _Step(NamedTuple):
    case: Case
    names: list[str | None]  # Its users, in the order of the table's axes. One that hears no AP counts as gone.
    options: list[Ints]  # The APs along each axis
    origin: Ints  # For each association, the last step's on the cheapest way to it


def _step_costs(problem: Problem, options: list[Ints], price: float) -> Floats:
    """An association that is worse than a visit to a good one and back lies on no best path, and may count as lost."""
    good = lowest_level_plan(problem, None, Budget()).energy_j_per_mbit
    cutoff = min(good + 2 * price * len(options), problem.outage_j_per_mbit) * (1 + 1e-6)
    associations = np.stack(np.meshgrid(*options, indexing="ij", copy=False), axis=-1)
    energies = Objective(problem).costs_apart(associations.reshape(-1, len(options)), cutoff)
    return np.minimum(energies, problem.outage_j_per_mbit).reshape(associations.shape[:-1])


def _options(problem: Problem, names: list[str], last: _Step | None, costs: Floats, price: float) -> list[Ints] | None:
    """Each user's APs in reach, and those out of reach where it may pay to linger. None if they are too many."""
    users, aps = problem.loss_db.shape
    if aps**users <= MOST_ASSOCIATIONS and users <= _MOST_USERS:
        return [np.arange(aps)] * users
    options = [np.flatnonzero(row < np.inf) if row.min() < np.inf else np.zeros(1, np.int64) for row in problem.loss_db]
    if users > _MOST_USERS or math.prod(map(len, options)) > MOST_ASSOCIATIONS:
        return None
    for k, name in enumerate(names):
        if last and name in last.names:
            axis = last.names.index(name)
            # No path needs an AP that is always a handover's price behind another.
            ahead = np.moveaxis(costs < costs.min(axis=axis, keepdims=True) + price, axis, 0)
            options[k] = np.union1d(options[k], last.options[axis][ahead.reshape(len(ahead), -1).any(axis=1)])
    return options if math.prod(map(len, options)) <= _ROOM_TO_LINGER * MOST_ASSOCIATIONS else None


def _carry_over(
    costs: Floats, last: _Step | None, names: list[str], options: list[Ints], price: float
) -> tuple[Floats, Ints]:
    """The least cost of entering the next step in each association, and from where."""
    origin: Ints = np.arange(costs.size).reshape(costs.shape)
    before, had = (last.names, last.options) if last else ([], [])
    # Axes that shrink go first, so that the table is never larger than it was or will be.
    wanted = [options[names.index(name)] if name in names else None for name in before]
    for axis in sorted(range(len(before)), key=lambda i: 0 if (now := wanted[i]) is None else len(now) / len(had[i])):
        cheapest = costs.argmin(axis=axis, keepdims=True)
        least, its_origin = np.take_along_axis(costs, cheapest, axis), np.take_along_axis(origin, cheapest, axis)
        if (aps := wanted[axis]) is None:
            costs, origin = least, its_origin
            continue
        place = had[axis].searchsorted(aps).clip(max=len(had[axis]) - 1)
        new = (had[axis][place] != aps).reshape([-1 if i == axis else 1 for i in range(costs.ndim)])
        costs, origin = costs.take(place, axis), origin.take(place, axis)
        moves = new | (least + price < costs)
        costs, origin = np.where(moves, least + price, costs), np.where(moves, its_origin, origin)
    # Users who have left keep an axis of length 1, which goes last. Those who join get one.
    order = [before.index(name) for name in names if name in before]
    order += [axis for axis, name in enumerate(before) if name not in names]
    shape = [len(aps) if name in before else 1 for name, aps in zip(names, options, strict=True)]
    entering, origin = costs.transpose(order).reshape(shape), origin.transpose(order).reshape(shape)
    return entering, np.broadcast_to(origin, tuple(map(len, options))).ravel()


def _trace(steps: list[_Step], state: int) -> list[Hindsight]:
    path = []
    for step in reversed(steps):
        places = np.unravel_index(state, tuple(map(len, step.options)))
        association = np.array([aps[place] for aps, place in zip(step.options, places, strict=True)], np.int64)
        path.append(Hindsight(step.case, Solution(association, math.nan, len(step.origin)), True))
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
        names, last = [snapshot.users[flow] for flow in snapshot.first_flow], steps[-1] if steps else None
        if (options := _options(problem, names, last, costs, price_j_per_mbit)) is None:
            yield from _trace(steps, int(costs.argmin()))
            steps, costs = [], np.zeros(())
            clock = Budget(time_limit_s, on_clock=True)
            start = lowest_level_plan(problem, None, clock.part(0.25)).association
            yield Hindsight(case, proved_optimum(problem, clock, start), False)
            continue
        entering, origin = _carry_over(costs, last, names, options, price_j_per_mbit)
        costs = entering - entering.min() + _step_costs(problem, options, price_j_per_mbit)
        heard = np.isfinite(problem.loss_db.min(axis=1))
        steps.append(_Step(case, [name if heard[k] else None for k, name in enumerate(names)], options, origin))
        if len(steps) >= look_at:
            count, state = _agreed(steps)
            yield from _trace(steps[:count], state)
            steps = steps[count:]
            look_at = _STEPS_BETWEEN_LOOKS + 2 * len(steps)
    yield from _trace(steps, int(costs.argmin()))
