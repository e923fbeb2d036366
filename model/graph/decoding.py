"""From the graph network's predictions to an association, by annealing on them. No cell is solved on the way."""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.model.graph.channels import Channels, channel_hazard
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
from edgetwin.solver.interference.risk import cell_risk, relax, seat, shift, undo
from edgetwin.twin.jit import inlined, inner, kernel
from edgetwin.twin.snapshot import Floats, Ints


class Schedule(NamedTuple):
    """It was tuned on validation snapshots from 3 APs to a city."""

    most_steps_per_user: int = 400
    plenty_of_steps: int = 64_000
    large_steps_per_user: int = 45  # Where the most would pass that
    # Temperatures are shares of the cost, on which each user of a larger network has less effect.
    heat_times_users: float = 2.5
    pressure: float = 0.05  # On overloaded APs. It leads towards feasible plans.
    burst: int = 16  # In a large network, steps in a row from one AP, whose links are then in the processor's cache


_FEWEST_STEPS_PER_USER, _CACHED_USERS = 20, 250
# The present association is a good start, and a moving network cannot wait.
_MOST_STEPS_FROM_PRESENT = 50
_HOTTEST, _COOLING = 0.06, 8.0
# A channel's hazard is a flat function of its risk, so where that counts, the heat is this share of the usual.
_COOLER = 0.35
# There, steps go to the loud users: so many for each of them and for each other one, with so many draws to find one.
_LOUD_STEPS, _QUIET_STEPS, _TRIES = 180, 15, 4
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
def _outage(channels: Channels | None) -> float:
    return 0.0 if channels is None else channel_hazard(channels)


@inlined
def _step(
    predicted: Predictions,
    seating: Seating,
    channels: Channels | None,
    k: int,
    limit: float,
    pressure: float,
    random: int,
) -> tuple[float, float, int]:
    """Draw a move, a swap or a chain that user k begins, and make it if its cost with its handovers is below `limit`.

    Returns those two, with an infinite cost if it was not made.
    """
    new, random = _other_link(predicted, seating, k, random)
    old, home, target = seating.link[k], predicted.ap[seating.link[k]], predicted.ap[new]
    # Most steps displace a user of the target AP, since a full network has no room for a plain move.
    place, random = _draw(random, seating.size[target] * 3 // 2 + 1)
    other, other_old, other_new, third = NONE, NONE, NONE, home
    if place < seating.size[target]:
        other = _member(seating, target, place)
        if channels is not None:
            for _ in range(_TRIES):
                if channels.loud[k] and not channels.loud[other]:
                    place, random = _draw(random, seating.size[target])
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
            cost = expected_cost(predicted.width, seating.trial, 0.0, pressure)
            if cost + handover_cost >= limit:
                return math.inf, 0.0, random
    if channels is not None:
        shift(channels.risks, k, target, other, third)
        cost = expected_cost(predicted.width, seating.trial, channel_hazard(channels), pressure)
        if cost + handover_cost >= limit:
            undo(channels.risks, k, home, other, third)
            return math.inf, 0.0, random

    move(predicted, seating, k, new)
    if other != NONE:
        move(predicted, seating, other, other_new)
    for m in (home, target, NONE if third == home else third):
        if m != NONE:
            recount(predicted, seating, m)
    return cost, handover_cost, random


@inner
def _take_stock(predicted: Predictions, seating: Seating, channels: Channels | None, pressure: float) -> None:
    seating.blame[:] = 0.0
    if channels is not None:
        relax(channels.risks, 1)
        per_risk = channel_hazard(channels) / (channels.risks.risk.sum() + 1e-300)
        for m in range(len(seating.blame)):
            seating.blame[m] = per_risk * cell_risk(channels.risks, m)
    share_blame(predicted.width, seating, _outage(channels), pressure)


@inner
def _elasticity(width: Floats, seating: Seating, outage: float, pressure: float) -> float:
    """Of the cost, to all hazards. Near a sure outage it falls, and the heat must too, or every plan would melt."""
    for level in range(LEVELS):
        seating.trial[level] = 1.01 * seating.total[level]
    costs = (
        expected_cost(width, seating.trial, 1.01 * outage, pressure),
        expected_cost(width, seating.total, outage, pressure),
    )
    return 100 * (costs[0] / costs[1] - 1) if costs[1] > 0 else 1.0


@inner
def _anneal(
    predicted: Predictions,
    seating: Seating,
    channels: Channels | None,
    best: Ints,
    steps: int,
    heat: float,
    pressure: float,
    burst: int,
) -> None:
    """`best` begins as the seating's links, and ends as the cheapest met."""
    width, users, k, m = predicted.width, len(best), 0, 0
    cost = expected_cost(width, seating.total, _outage(channels), pressure)
    least, handover_cost = expected_cost(width, seating.total, _outage(channels), _LAST_PRESSURE), 0.0
    cooling, random, elasticity = _COOLING ** (-1 / steps), steps, 1.0
    for step in range(steps):
        if channels is None:
            if users > _FEW_USERS and step % (16 + len(seating.head)) == 0:
                _take_stock(predicted, seating, channels, pressure)
        elif step % (64 + 2 * users) == 0:
            _take_stock(predicted, seating, channels, pressure)
            cost = expected_cost(width, seating.total, _outage(channels), pressure)
            elasticity = _elasticity(width, seating, _outage(channels), pressure)
        chance, random = _draw(random, _UNIT)
        heat *= cooling
        limit = cost * (1 - elasticity * heat * math.log((chance + 0.5) / _UNIT))
        if step % burst and seating.size[m]:
            place, random = _draw(random, seating.size[m])
            k = _member(seating, m, place)
        else:
            k, random = _pick_user(seating, random)
            if channels is not None:
                for _ in range(2 * _TRIES):
                    if not channels.loud[k]:
                        k, random = _pick_user(seating, random)
            m = predicted.ap[seating.link[k]]
        changed, added, random = _step(predicted, seating, channels, k, limit, pressure, random)
        if changed == math.inf:
            continue
        cost, handover_cost = changed, handover_cost + added
        plain = expected_cost(width, seating.total, _outage(channels), _LAST_PRESSURE) + handover_cost
        if plain < least:
            least = plain
            keep_links(seating, best)


@kernel
def decode(predicted: Predictions, channels: Channels | None, aps: int, schedule: Schedule) -> Ints:
    """Each user's link. The same predictions always give the same answer."""
    seating, best = seat_on_first(predicted, aps), predicted.first[:-1].copy()
    users = len(best)
    most = min(max(schedule.plenty_of_steps // users, schedule.large_steps_per_user), schedule.most_steps_per_user)
    for handover_cost in predicted.handover_cost:
        most = _MOST_STEPS_FROM_PRESENT if handover_cost > 0 else most
    steps = users * min(max(4 * users, _FEWEST_STEPS_PER_USER), most)
    if channels is not None:
        steps = min(steps, _QUIET_STEPS * users + (_LOUD_STEPS - _QUIET_STEPS) * channels.loud.sum())
    heat = min(schedule.heat_times_users * (1.0 if channels is None else _COOLER) / users, _HOTTEST)
    last_steps = int(_LAST_SHARE * steps)
    phases = (steps - last_steps, heat, schedule.pressure), (last_steps, heat / _LAST_COOLING, _LAST_PRESSURE)
    for phase, (steps, heat, pressure) in enumerate(phases):
        for k in range(users if phase else 0):
            move(predicted, seating, k, best[k])
        for m in range(aps if phase else 0):
            recount(predicted, seating, m)
        if channels is not None:
            seat(channels.risks, predicted.ap[best])
        _anneal(
            predicted, seating, channels, best, steps, heat, pressure, schedule.burst if users > _CACHED_USERS else 1
        )
    return best
