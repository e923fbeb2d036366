"""The users that pay one AP most at given prices: a knapsack with a capacity for each cut, by branch and bound.

A blend of two neighbouring cuts, with a rate for its capacity, bounds every set of users. The search keeps those two
from call to call and nudges them, since prices move little.
"""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.solver.levels.relaxation import capacity
from edgetwin.solver.records import dtype_of
from edgetwin.twin.jit import inner
from edgetwin.twin.snapshot import Floats, Ints


class Knapsack:
    """One AP under one load limit."""

    first: int  # It may take the links from this row
    last: int  # up to, but not including, this one
    max_load: float  # The limit on its server's load
    blend: float  # Where among the cuts it is bounded best: 2.25 is three parts of cut 2 and one of cut 3
    nudge: float  # The last change of `blend`
    rate: float  # The price of a unit of that blend
    size: int  # How many links its best set so far has


KNAPSACK = dtype_of(Knapsack)


class Effort(NamedTuple):
    nodes: int  # The most that one search may visit
    tolerance: float  # A branch is dropped unless it could gain this share
    core: float  # Links that would lose more than this share of the income are left out. The bound then proves nothing.


class Links(NamedTuple):
    """Those that can meet the level, by AP, and room to search them."""

    user: Ints  # Each row's
    usage: Floats  # [rows, cuts], as in the relaxation
    weights: Floats  # Each cut's weight on load
    core: Ints  # Scratch: the rows in the search, best first
    rates: Floats  # Scratch: their prices for each unit of the blend
    sums: Floats  # Scratch [2, rows + 1]: their prices and usages, added up in that order
    path: Ints  # Scratch: the places in `core` of the rows taken so far
    room: Floats  # Scratch [depth, cuts]: the capacity left after each of them


def with_scratch(user: Ints, usage: Floats, weights: Floats, most: int) -> Links:
    """`most` is the most rows that one AP has."""
    places = np.empty(most, np.int64), np.empty(most), np.empty((2, most + 1)), np.empty(most, np.int64)
    return Links(user, usage, weights, *places, np.empty((most + 1, len(weights))))


@inner
def _blended(sack: Knapsack, cuts: Floats) -> float:
    j = int(sack.blend)
    return cuts[j] + (sack.blend - j) * (cuts[j + 1] - cuts[j])


@inner
def _sort(core: Ints, rates: Floats, count: int) -> None:
    """Shell's sort, highest rate first."""
    gap = count // 7 + 1
    while gap > 0:
        for i in range(gap, count):
            row, rate, j = core[i], rates[i], i
            while j >= gap and rates[j - gap] < rate:
                core[j], rates[j] = core[j - gap], rates[j - gap]
                j -= gap
            core[j], rates[j] = row, rate
        gap = (gap + 1) // 3 if gap > 1 else 0


@inner
def _choose_core(links: Links, sack: Knapsack, prices: Floats, most_loss: float) -> int:
    count = 0
    for row in range(sack.first, sack.last):
        price, usage = prices[links.user[row]], _blended(sack, links.usage[row])
        if sack.rate * usage - price < most_loss:
            links.core[count], links.rates[count] = row, price / usage
            count += 1
    _sort(links.core, links.rates, count)
    links.sums[0, 0] = links.sums[1, 0] = 0.0
    for i in range(count):
        links.sums[0, i + 1] = links.sums[0, i] + prices[links.user[links.core[i]]]
        links.sums[1, i + 1] = links.sums[1, i] + _blended(sack, links.usage[links.core[i]])
    return count


@inner
def _adapt(links: Links, sack: Knapsack, count: int) -> None:
    """Fill the blend greedily. Nudge it towards its fuller cut, and take the rate of the link that overflows."""
    j, room = int(sack.blend), _blended(sack, links.room[0])
    tilt = links.room[0, j] - links.room[0, j + 1]
    for i in range(count):
        usage = links.usage[links.core[i]]
        share = min(room / _blended(sack, usage), 1.0)
        room, tilt = room - share * _blended(sack, usage), tilt + share * (usage[j + 1] - usage[j])
        if share < 1:
            size = abs(sack.nudge) * (1.3 if tilt * sack.nudge > 0 else 0.5)
            sack.nudge = math.copysign(min(max(size, 0.03), 0.5), tilt)
            sack.rate = links.rates[i] * _blended(sack, links.room[0])
            sack.blend = min(max(sack.blend + sack.nudge, 0.0), len(links.weights) - 1.000001)
            sack.rate /= _blended(sack, links.room[0])
            return
    sack.rate *= 0.8


@inner
def _search(links: Links, sack: Knapsack, count: int, taken: Ints, best: float, effort: Effort) -> tuple[float, float]:
    core, room, paid, used, cuts = links.core, links.room, links.sums[0], links.sums[1], len(links.weights)
    bound, income, depth, i, nodes = best, 0.0, 0, 0, 0
    while True:
        left = _blended(sack, room[depth])
        while i < count and used[i + 1] - used[i] > left + 1e-12:
            i += 1
        end = i
        while end < count and used[end + 1] - used[i] <= left:
            end += 1
        reach = income + paid[end] - paid[i] + ((left - used[end] + used[i]) * links.rates[end] if end < count else 0.0)
        nodes += 1
        if i == count or reach <= best * (1 + effort.tolerance) or nodes > effort.nodes + depth:
            bound = max(bound, reach)
            if depth == 0:
                return best, max(bound, best)
            depth -= 1
            i = links.path[depth]
            income -= paid[i + 1] - paid[i]
        else:
            least, usage = math.inf, links.usage[core[i]]
            for j in range(cuts):
                room[depth + 1, j] = room[depth, j] - usage[j]
                least = min(least, room[depth + 1, j])
            if least >= 0:
                links.path[depth] = i
                depth, income = depth + 1, income + paid[i + 1] - paid[i]
                if income > best:
                    best, sack.size = income, depth
                    for step in range(depth):
                        taken[step] = core[links.path[step]]
        i += 1


@inner
def income_of(links: Links, sack: Knapsack, prices: Floats, taken: Ints) -> float:
    income = 0.0
    for i in range(sack.size):
        income += prices[links.user[taken[i]]]
    return income


@inner
def fill(links: Links, sack: Knapsack, prices: Floats, taken: Ints, best: float, effort: Effort) -> tuple[float, float]:
    """Look for links that pay more than `best`, and leave them in `taken`. Returns the best income and a bound."""
    for j, weight in enumerate(links.weights):
        links.room[0, j] = capacity(weight, sack.max_load)
    bound = sack.rate * _blended(sack, links.room[0])
    for row in range(sack.first, sack.last):
        bound += max(prices[links.user[row]] - sack.rate * _blended(sack, links.usage[row]), 0.0)
    if bound <= best * (1 + effort.tolerance):
        return best, max(bound, best)
    # A link whose loss at that rate is more than the whole gap is in no better set.
    count = _choose_core(links, sack, prices, min(bound - best, effort.core * bound))
    best, searched = _search(links, sack, count, taken, best, effort)
    _adapt(links, sack, count)
    return best, min(searched, bound)
