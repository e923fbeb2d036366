"""The cheapest of a list of associations, each AP on a band of its own. Most are dropped before a cell is solved."""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.solver.objective.cells import (
    LOOKUPS,
    CellCache,
    energy_within,
    fill_keys,
    make_room,
    place_of,
)
from edgetwin.solver.problem import Problem
from edgetwin.twin.jit import inlined, inner, linked, linked_inner
from edgetwin.twin.snapshot import Floats, Ints

# Costs this close are a tie. Pruning leaves more room than that, so it never changes the winner.
TIE = 1e-7
PRUNE = 1 + 1e-5


class Scratch(NamedTuple):
    places: Ints  # Each AP's place in the cache
    best_keys: Ints  # Each AP's key in the best association
    worst: Floats  # The worst user's energy under each sample
    energies: Floats  # [2, aps]: the cells of two associations that tie

    @classmethod
    def of(cls, cache: CellCache) -> "Scratch":
        draws, aps = cache.rise_db.shape
        return cls(np.empty(aps, np.int64), np.empty(aps, np.int64), np.empty(draws), np.empty((2, aps)))


@inlined
def mean_cost(
    problem: Problem, cache: CellCache, scratch: Scratch, association: Ints, cap: float, most: float
) -> float:
    """The worst user's energy, or `cap` if that is less, averaged over the samples. Infinite above `most`."""
    places, worst = scratch.places, scratch.worst
    draws, total = len(worst), 0.0
    make_room(cache)
    fill_keys(association, places)
    for m in range(len(places)):
        places[m] = place_of(cache, places[m])
    cache.tally[LOOKUPS] += draws * len(places) + len(association) // 8
    # What is known already often settles the matter.
    for draw in range(draws):
        worst[draw] = 0.0
        for place in places:
            worst[draw] = max(worst[draw], cache.bounds[place, draw, 0])
        total += min(worst[draw], cap)
    if total > most * draws:
        return math.inf
    for m in range(len(places) if draws == 1 and most < cap else 0):
        if energy_within(problem, cache, association, m, places[m], 0, most, most) > most:
            return math.inf
    for draw in range(draws):
        before = min(worst[draw], cap)
        for m in range(len(places)):
            worst[draw] = energy_within(problem, cache, association, m, places[m], draw, worst[draw], math.inf)
        total = total - before + min(worst[draw], cap) if draws > 1 else min(worst[0], cap)
        if total > most * draws:
            return math.inf
    return total / draws


@inner
def _take_highest(energies: Floats) -> float:
    top = 0
    for m in range(len(energies)):
        top = m if energies[m] > energies[top] else top
    highest, energies[top] = energies[top], -1.0
    return highest


@linked_inner
def _wins_tie(problem: Problem, cache: CellCache, scratch: Scratch, association: Ints, best: Ints) -> bool:
    """A tie on the worst AP goes to the next worst. Cells that the two share cannot decide it."""
    keys, best_keys, count = scratch.places, scratch.best_keys, 0
    fill_keys(association, keys)
    fill_keys(best, best_keys)
    for m in range(len(keys)):
        for side in range(2 if keys[m] != best_keys[m] else 0):
            make_room(cache)
            place, members = place_of(cache, best_keys[m] if side else keys[m]), best if side else association
            scratch.energies[side, count] = energy_within(problem, cache, members, m, place, 0, 0.0, math.inf)
            count += side
    for _ in range(count):
        own, other = _take_highest(scratch.energies[0, :count]), _take_highest(scratch.energies[1, :count])
        if min(own, other) < max(own, other) * (1 - TIE):
            return own < other
    return False


@linked
def rank(
    problem: Problem,
    cache: CellCache,
    scratch: Scratch,
    candidates: Ints,
    costs: Floats,
    cap: float,
    most: float,
    reach: float,
    first_gain: bool,
) -> int:
    """Add each candidate's mean cost to `costs`, and give the winner: the earliest of the cheapest.

    One that costs more than `most`, or than `reach` times the best before it, is dropped and costs infinity.
    """
    winner = 0
    for i in range(len(candidates)):
        allowed, extra = min(most, reach * costs[winner] if i else math.inf), costs[i]
        if extra < math.inf:
            costs[i] += mean_cost(problem, cache, scratch, candidates[i], cap, allowed - extra)
        better = costs[i] < costs[winner] * (1 - TIE)
        tied = i > 0 and not better and costs[i] * (1 - TIE) <= costs[winner] and costs[i] <= allowed
        if tied and len(scratch.worst) == 1 and extra < math.inf:
            better = _wins_tie(problem, cache, scratch, candidates[i], candidates[winner])
        if better:
            winner = i
            if first_gain:
                break
    return winner
