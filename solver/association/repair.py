"""Local search for an association that meets one energy level.

Each step relieves an overloaded AP by the best move (a user leaves), swap, or chain (a user leaves and displaces
another onto a third AP). Where nothing helps, that AP's overload counts for more from then on, which pushes the
trouble along longer chains until it reaches an AP with room.
"""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.solver.association.judge import mix
from edgetwin.solver.association.relaxation import Relaxation, capacity
from edgetwin.solver.cell.allocator import fits, lowest_level
from edgetwin.solver.cell.records import LINK
from edgetwin.solver.problem import Problem
from edgetwin.solver.records import Records, dtype_of
from edgetwin.twin.jit import inner, kernel
from edgetwin.twin.snapshot import Floats, Ints

_NONE = -1
# What sending one URLLC user away is taken to cost. It shows the way to an AP without any, which has a higher limit.
# That way may be shut, so an AP that is stuck draws another cost, from this up to one that rules eviction out.
_EVICTION, _EVICTION_SPREAD = 0.03, 30.0
# Among equal steps, prefer those that use less of the network.
_THRIFT = 0.02
# Cells that pass the cuts and fail the allocator are remembered, this many for each AP, as overloaded.
_REFUSALS = 16
# Added to every overload, or a slight one would never outweigh what its cure costs elsewhere.
_ANY_OVERLOAD = 0.05
# Only so many users of an AP may displace another in one step, which keeps a step linear in a crowded cell.
_MOST_DISPLACING = 64


class _ApState:
    max_load: float  # The limit that its users put on the server's load
    overload: float  # How far it is past its worst cut, as a share of capacity; 0 if it fits
    weight: float  # How much that overload counts
    eviction: float  # The overload that sending one URLLC user away is taken to cost
    head: int  # Its first user, or _NONE
    limiters: int  # How many of its users hold the load limit below 1
    key: int  # A hash of its links
    confirmed: int  # 1 once the allocator has passed this very cell
    refusals: int  # How many of its cells the allocator has failed


_STATE = dtype_of(_ApState)


class Seating(NamedTuple):
    row: Ints  # Each user's link, as a row of the relaxation
    after: Ints  # The next user on the same AP, or _NONE
    aps: Records  # An _ApState for each AP
    used: Floats  # [aps, cuts]: the share of each cut in use
    refused: Ints  # [aps, _REFUSALS]: keys of the latest cells that the allocator failed
    cell: Records  # Scratch: the links of the cell being confirmed


@inner
def _overload(relaxation: Relaxation, seating: Seating, m: int, leaving: int, joining: int) -> float:
    """AP m's overload if one link left it and another joined; either may be _NONE."""
    ap, usage = seating.aps[m], relaxation.usage
    limiters, max_load = ap.limiters, ap.max_load
    if leaving != _NONE and relaxation.max_load[leaving] < 1:
        limiters -= 1
        max_load = max_load if limiters else 1.0
    if joining != _NONE and relaxation.max_load[joining] < 1:
        limiters += 1
        max_load = min(max_load, relaxation.max_load[joining])
    strict, loose = 0.0, 0.0
    for j in range(len(relaxation.weights)):
        used = seating.used[m, j]
        used += (usage[joining, j] if joining != _NONE else 0.0) - (usage[leaving, j] if leaving != _NONE else 0.0)
        strict, loose = max(strict, used - capacity(relaxation.weights[j], max_load)), max(loose, used - 1)
    if strict == 0 and ap.refusals:
        key = ap.key ^ (mix(leaving) if leaving != _NONE else 0) ^ (mix(joining) if joining != _NONE else 0)
        for i in range(min(ap.refusals, _REFUSALS)):
            if seating.refused[m, i] == key:
                return _ANY_OVERLOAD
    return min(strict, loose + ap.eviction * limiters) + _ANY_OVERLOAD if strict > 0 else 0.0


@inner
def _recount(relaxation: Relaxation, seating: Seating, m: int) -> None:
    ap = seating.aps[m]
    ap.max_load, ap.limiters, ap.key, ap.confirmed = 1.0, 0, 0, 0
    seating.used[m, :] = 0.0
    k = ap.head
    while k != _NONE:
        row = seating.row[k]
        for j in range(len(relaxation.weights)):
            seating.used[m, j] += relaxation.usage[row, j]
        ap.max_load = min(ap.max_load, relaxation.max_load[row])
        ap.limiters += relaxation.max_load[row] < 1
        ap.key ^= mix(row)
        k = seating.after[k]
    ap.overload = _overload(relaxation, seating, m, _NONE, _NONE)


@inner
def _move(relaxation: Relaxation, seating: Seating, row: int) -> None:
    k, target = relaxation.links[row].user, relaxation.links[row].ap
    home = relaxation.links[seating.row[k]].ap
    before = seating.aps[home].head
    if before == k:
        seating.aps[home].head = seating.after[k]
    else:
        while seating.after[before] != k:
            before = seating.after[before]
        seating.after[before] = seating.after[k]
    seating.row[k], seating.after[k], seating.aps[target].head = row, seating.aps[target].head, k
    _recount(relaxation, seating, home)
    _recount(relaxation, seating, target)


@inner
def _change(relaxation: Relaxation, seating: Seating, m: int, leaving: int, joining: int) -> float:
    return seating.aps[m].weight * (_overload(relaxation, seating, m, leaving, joining) - seating.aps[m].overload)


@inner
def _waste(relaxation: Relaxation, old: int, new: int) -> float:
    usage = relaxation.usage
    return _THRIFT * (usage[new, 0] - usage[old, 0] + usage[new, -1] - usage[old, -1])


@inner
def _best_step(relaxation: Relaxation, seating: Seating, home: int) -> tuple[int, int]:
    """The link that a user of `home` should take, and the one that a user it displaces should."""
    first, links, usage = relaxation.first, relaxation.links, relaxation.usage
    best, best_row, best_next_row = -1e-12, _NONE, _NONE
    k, tried = seating.aps[home].head, 0
    while k != _NONE:
        old = seating.row[k]
        relief = _change(relaxation, seating, home, old, _NONE)
        tried += relief < 0
        for row in range(first[k], first[k + 1] if relief < 0 else 0):
            if row == old or usage[row, 0] == math.inf:
                continue
            target, waste = links[row].ap, _waste(relaxation, old, row)
            burden = _change(relaxation, seating, target, _NONE, row)
            if relief + burden + waste < best:
                best, best_row, best_next_row = relief + burden + waste, row, _NONE
            other = seating.aps[target].head if burden > 0 and tried <= _MOST_DISPLACING else _NONE
            while other != _NONE:
                displaced = seating.row[other]
                so_far = waste + _change(relaxation, seating, target, displaced, row)
                for next_row in range(first[other], first[other + 1] if relief + so_far < best else 0):
                    if next_row == displaced or usage[next_row, 0] == math.inf:
                        continue
                    total, third = so_far + _waste(relaxation, displaced, next_row), links[next_row].ap
                    if relief + total >= best:
                        continue
                    if third == home:
                        total += _change(relaxation, seating, home, old, next_row)
                    else:
                        total += relief + _change(relaxation, seating, third, _NONE, next_row)
                    if total < best:
                        best, best_row, best_next_row = total, row, next_row
                other = seating.after[other]
        k = seating.after[k]
    return best_row, best_next_row


@inner
def _gather(relaxation: Relaxation, seating: Seating, m: int) -> int:
    count, k = 0, seating.aps[m].head
    while k != _NONE:
        seating.cell[count] = relaxation.links[seating.row[k]]
        count, k = count + 1, seating.after[k]
    return count


@inner
def _confirm(problem: Problem, relaxation: Relaxation, seating: Seating, level: float) -> bool:
    confirmed = True
    for m, ap in enumerate(seating.aps):
        if ap.confirmed or fits(seating.cell[: _gather(relaxation, seating, m)], problem.aps[m], level):
            ap.confirmed = True
        else:
            seating.refused[m, ap.refusals % _REFUSALS] = ap.key
            ap.refusals += 1
            ap.overload, confirmed = _ANY_OVERLOAD, False
    return confirmed


@kernel
def seat(relaxation: Relaxation, association: Ints, aps: int) -> tuple[Seating, bool]:
    """Seat users as in `association`, or on their best link where that one cannot meet the level, if any can."""
    users, usage = len(association), relaxation.usage
    seating = Seating(
        np.full(users, _NONE),
        np.empty(users, np.int64),
        np.zeros(aps, _STATE),
        np.empty((aps, len(relaxation.weights))),
        np.empty((aps, _REFUSALS), np.int64),
        np.empty(users, LINK),
    )
    for ap in seating.aps:
        ap.head, ap.weight, ap.eviction = _NONE, 1.0, _EVICTION
    for k in range(users):
        for row in range(relaxation.first[k], relaxation.first[k + 1]):
            if usage[row, 0] < math.inf and (seating.row[k] == _NONE or relaxation.links[row].ap == association[k]):
                seating.row[k] = row
        if seating.row[k] == _NONE:
            return seating, False
        ap = seating.aps[relaxation.links[seating.row[k]].ap]
        seating.after[k], ap.head = ap.head, k
    for m in range(aps):
        _recount(relaxation, seating, m)
    return seating, True


@kernel
def repair(problem: Problem, relaxation: Relaxation, seating: Seating, level: float, steps: int) -> float:
    """Search for about so many steps. Returns the energy once the level is met, and infinity until then."""
    while steps > 0:
        before = steps
        for m, ap in enumerate(seating.aps):
            if ap.overload > 0:
                steps -= 1
                row, next_row = _best_step(relaxation, seating, m)
                if row == _NONE:
                    chance = mix(steps + int(1024 * ap.weight)) % 1024 / 1024
                    ap.weight += 0.5 + chance
                    ap.eviction = _EVICTION * _EVICTION_SPREAD**chance
                    ap.overload = _overload(relaxation, seating, m, _NONE, _NONE)
                for chosen in (row, next_row):
                    if chosen != _NONE:
                        _move(relaxation, seating, chosen)
        if steps == before and _confirm(problem, relaxation, seating, level):
            worst = 0.0
            for m in range(len(problem.aps)):
                cell = seating.cell[: _gather(relaxation, seating, m)]
                if worst == 0 or not fits(cell, problem.aps[m], worst):
                    worst = max(worst, lowest_level(cell, problem.aps[m]))
            return worst
    return math.inf
