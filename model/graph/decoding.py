"""From the graph network's predictions to an association, by annealing on them. No cell is solved on the way."""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.model.graph.hazards import (
    LEVELS,
    NONE,
    Predictions,
    Seating,
    add_changed,
    expected_cost,
    keep_links,
    move,
    recount,
    seat_on_first,
    share_blame,
)
from edgetwin.twin.jit import inlined, inner, kernel
from edgetwin.twin.snapshot import Ints


class Schedule(NamedTuple):
    """It was tuned on validation snapshots from 3 APs to a city."""

    most_steps_per_user: int = 400
    large_steps_per_user: int = 100  # Where the most would pass _STEPS
    # Temperatures are shares of the cost, on which each user of a larger network has less effect.
    heat_times_users: float = 2.5
    pressure: float = 0.05  # On overloaded APs. It leads towards feasible plans.


_FEWEST_STEPS_PER_USER, _STEPS = 20, 80_000
# The present association is a good start, and a moving network cannot wait.
_MOST_STEPS_FROM_PRESENT = 50
_HOTTEST, _COOLING = 0.06, 8.0
# The last steps all but drop the pressure, and are far colder.
_LAST_PRESSURE, _LAST_SHARE, _LAST_COOLING = 1e-3, 0.15, 24.0
# With more users than this, most steps start from an AP chosen by its part in the cost.
_FEW_USERS, _FOCUS = 20, 0.8
_UNIT = 1 << 30


@inner
def _draw(random: int, count: int) -> tuple[int, int]:
    """A number below `count`, and the generator's next state."""
    random = random * 6364136223846793005 + 1442695040888963407
    return ((random >> 33) & 0x7FFFFFFF) * count >> 31, random


@inlined
def _other_link(predicted: Predictions, seating: Seating, k: int, random: int) -> tuple[int, int]:
    """Another of user k's links, the better ones more often; its own if it has no other."""
    others = predicted.first[k + 1] - predicted.first[k] - 1
    one, random = _draw(random, others)
    two, random = _draw(random, others + 1)
    link = predicted.first[k] + min(one, two)
    return link + (others > 0 and link >= seating.link[k]), random


@inlined
def _member(seating: Seating, m: int, place: int) -> int:
    k = seating.head[m]
    for _ in range(place):
        k = seating.after[k]
    return k


@inlined
def _pick_user(seating: Seating, random: int) -> tuple[int, int]:
    k, random = _draw(random, len(seating.link))
    chance, random = _draw(random, _UNIT)
    if len(seating.link) > _FEW_USERS and chance < _FOCUS * _UNIT:
        m = int(np.searchsorted(seating.blame[:-1], seating.blame[-1] * chance / (_FOCUS * _UNIT)))
        if seating.size[m]:
            k = _member(seating, m, k % seating.size[m])
    return k, random


@inlined
def _step(
    predicted: Predictions, seating: Seating, limit: float, pressure: float, random: int
) -> tuple[float, float, int]:
    """Draw a move, a swap or a chain of two users, and make it if its cost with its handovers is below `limit`.

    Returns those two, with an infinite cost if it was not made.
    """
    k, random = _pick_user(seating, random)
    new, random = _other_link(predicted, seating, k, random)
    old, home, target = seating.link[k], predicted.ap[seating.link[k]], predicted.ap[new]
    # Most steps displace a user of the target AP, since a full network has no room for a plain move.
    place, random = _draw(random, seating.size[target] * 3 // 2 + 1)
    other, other_old, other_new, third = NONE, NONE, NONE, home
    if place < seating.size[target]:
        other = _member(seating, target, place)
        other_new, random = _other_link(predicted, seating, other, random)
        other_old, third = seating.link[other], predicted.ap[other_new]
    if target in (home, third):
        return math.inf, 0.0, random

    prices = predicted.handover_cost
    handover_cost = prices[new] - prices[old] + prices[other_new] - prices[other_old]
    changes = (target, other_old, new), (third, NONE, other_new), (home, old, other_new if third == home else NONE)
    for level in range(LEVELS):
        seating.trial[level] = seating.total[level] - seating.hazard[target, level] - seating.hazard[home, level]
        seating.trial[level] -= seating.hazard[third, level] * (third != home)
    # The changed APs are added back one by one. Most steps are lost at the first, which gains a user.
    for i in range(3):
        if i != 1 or third != home:
            m, leaving, joining = changes[i]
            add_changed(predicted, seating, m, leaving, joining)
            cost = expected_cost(predicted.width, seating.trial, pressure)
            if cost + handover_cost >= limit:
                return math.inf, 0.0, random

    move(predicted, seating, k, new)
    if other != NONE:
        move(predicted, seating, other, other_new)
    for m in (home, target, NONE if third == home else third):
        if m != NONE:
            recount(predicted, seating, m)
    return cost, handover_cost, random


@inner
def _anneal(predicted: Predictions, seating: Seating, best: Ints, steps: int, heat: float, pressure: float) -> None:
    """`best` begins as the seating's links, and ends as the cheapest met."""
    cost = expected_cost(predicted.width, seating.total, pressure)
    least, handover_cost = expected_cost(predicted.width, seating.total, _LAST_PRESSURE), 0.0
    cooling, random = _COOLING ** (-1 / steps), steps
    for step in range(steps):
        if len(best) > _FEW_USERS and step % (16 + len(seating.head)) == 0:
            share_blame(predicted.width, seating, pressure)
        chance, random = _draw(random, _UNIT)
        heat *= cooling
        limit = cost * (1 - heat * math.log((chance + 0.5) / _UNIT))
        changed, added, random = _step(predicted, seating, limit, pressure, random)
        if changed == math.inf:
            continue
        cost, handover_cost = changed, handover_cost + added
        plain = expected_cost(predicted.width, seating.total, _LAST_PRESSURE) + handover_cost
        if plain < least:
            least = plain
            keep_links(seating, best)


@kernel
def decode(predicted: Predictions, aps: int, schedule: Schedule) -> Ints:
    """Each user's link. The same predictions always give the same answer."""
    seating, best = seat_on_first(predicted, aps), predicted.first[:-1].copy()
    users = len(best)
    most = min(max(_STEPS // users, schedule.large_steps_per_user), schedule.most_steps_per_user)
    for handover_cost in predicted.handover_cost:
        most = _MOST_STEPS_FROM_PRESENT if handover_cost > 0 else most
    steps = users * min(max(4 * users, _FEWEST_STEPS_PER_USER), most)
    heat, last_steps = min(schedule.heat_times_users / users, _HOTTEST), int(_LAST_SHARE * steps)
    _anneal(predicted, seating, best, steps - last_steps, heat, schedule.pressure)
    for k in range(users):
        move(predicted, seating, k, best[k])
    for m in range(aps):
        recount(predicted, seating, m)
    _anneal(predicted, seating, best, last_steps, heat / _LAST_COOLING, _LAST_PRESSURE)
    return best
