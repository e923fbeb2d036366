"""Local search for an association that meets one energy level.

Each step relieves an overloaded AP by the best move (a user leaves), swap, or chain (a user leaves and displaces
another onto a third AP). Where nothing helps, that AP's overload counts for more from then on, which pushes the
trouble along longer chains until it reaches an AP with room.
"""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.solver import tuning
from edgetwin.solver.cell.allocator import fits, lowest_level
from edgetwin.solver.cell.records import LINK
from edgetwin.solver.levels.relaxation import Relaxation, capacity
from edgetwin.solver.objective.cells import mix
from edgetwin.solver.problem import Problem
from edgetwin.solver.records import Records, copy_record, dtype_of
from edgetwin.twin.jit import inlined, inner, linked
from edgetwin.twin.snapshot import Floats, Ints

_NONE = -1
# The places in `Seating.tally`.
_STEPS, _TRIALS, _DEMANDS = 0, 1, 2


class _ApState:
    max_load: float  # The limit that its users put on the server's load
    overload: float  # How far it is past its worst cut, as a share of capacity; 0 if it fits
    weight: float  # How much that overload counts
    eviction: float  # The overload that sending one URLLC user away is taken to cost
    opening: float  # What its first URLLC user costs, as a weighted overload
    head: int  # Its first user, or _NONE
    limiters: int  # How many of its users hold the load limit below 1
    key: int  # A hash of its links
    confirmed: int  # 1 once the allocator has passed this very cell
    refusals: int  # How many of its cells the allocator has failed


class _Exits:
    """One user's, worked out at most once in a step."""

    away_cost: float  # The change in weighted overload and waste if it took `away_row`
    home_cost: float  # The same for `home_row`, less the overload, which depends on who leaves there
    away_row: int  # Its best link to an AP other than the one being relieved, or _NONE
    home_row: int  # Its link to that AP, or _NONE
    step: int  # The step for which these hold


_STATE, _EXITS = dtype_of(_ApState), dtype_of(_Exits)


class Seating(NamedTuple):
    row: Ints  # Each user's link, as a row of the relaxation
    after: Ints  # The next user on the same AP, or _NONE
    aps: Records  # An _ApState for each AP
    used: Floats  # [aps, cuts]: the share of each cut in use
    refused: Ints  # [aps, tuning.REFUSALS]: keys of the latest cells that the allocator failed
    ap_of: Ints  # Each link's AP, kept apart from its large record
    waste: Floats  # What each link's use of the network counts for; infinite if it cannot meet the level
    exits: Records  # Scratch: an _Exits for each user
    tally: Ints  # The steps so far; and the work since it was last collected, as trials and links asked
    cell: Records  # Scratch: the links of the cell being confirmed

    def collect_work_us(self, link_us: float) -> float:
        _, trials, demands = self.tally.tolist()
        self.tally[_TRIALS:] = 0
        return trials * tuning.REPAIR_US + demands * link_us + tuning.CALL_US


@inlined
def _overload(relaxation: Relaxation, seating: Seating, m: int, leaving: int, joining: int) -> float:
    """AP m's overload if one link left it and another joined; either may be _NONE."""
    ap, usage = seating.aps[m], relaxation.usage
    limiters, max_load = ap.limiters, ap.max_load
    seating.tally[_TRIALS] += 1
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
        for i in range(min(ap.refusals, tuning.REFUSALS)):
            if seating.refused[m, i] == key:
                return tuning.ANY_OVERLOAD
    return min(strict, loose + ap.eviction * limiters) + tuning.ANY_OVERLOAD if strict > 0 else 0.0


@inner
def _recount(relaxation: Relaxation, seating: Seating, m: int) -> None:
    ap = seating.aps[m]
    ap.max_load, ap.limiters, ap.key, ap.confirmed = 1.0, 0, 0, 0
    seating.used[m, :] = tuning.REFUSAL_MARGIN * max(ap.refusals - 1, 0)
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


@inlined
def _change(relaxation: Relaxation, seating: Seating, m: int, leaving: int, joining: int) -> float:
    return seating.aps[m].weight * (_overload(relaxation, seating, m, leaving, joining) - seating.aps[m].overload)


@inlined
def _opening(relaxation: Relaxation, seating: Seating, row: int) -> float:
    ap = seating.aps[seating.ap_of[row]]
    return ap.opening if ap.limiters == 0 and relaxation.max_load[row] < 1 else 0.0


@inner
def _find_exits(relaxation: Relaxation, seating: Seating, k: int, home: int) -> None:
    """Where user k could go if it were displaced: its link to `home`, and its best to any other AP."""
    exits, now = seating.exits[k], seating.row[k]
    exits.home_row, exits.away_row, exits.away_cost = _NONE, _NONE, math.inf
    for row in range(relaxation.first[k], relaxation.first[k + 1]):
        if row == now or seating.waste[row] == math.inf:
            continue
        cost = seating.waste[row] - seating.waste[now] + _opening(relaxation, seating, row)
        if seating.ap_of[row] == home:
            exits.home_row, exits.home_cost = row, cost
            continue
        if cost < exits.away_cost:
            cost += _change(relaxation, seating, seating.ap_of[row], _NONE, row)
        if cost < exits.away_cost:
            exits.away_row, exits.away_cost = row, cost


@inner
def _best_step(relaxation: Relaxation, seating: Seating, home: int, step: int) -> tuple[int, int]:
    """The link that a user of `home` should take, and the one that a user it displaces should."""
    first, waste = relaxation.first, seating.waste
    best, best_row, best_next_row = -1e-12, _NONE, _NONE
    k, tried = seating.aps[home].head, 0
    while k != _NONE:
        old = seating.row[k]
        relief = _change(relaxation, seating, home, old, _NONE)
        tried += relief < 0
        for row in range(first[k], first[k + 1] if relief < 0 else 0):
            if row == old or waste[row] == math.inf:
                continue
            target, wasted = seating.ap_of[row], waste[row] - waste[old] + _opening(relaxation, seating, row)
            if relief + wasted >= best and wasted > tuning.ANY_OVERLOAD:
                continue
            burden = _change(relaxation, seating, target, _NONE, row)
            if relief + burden + wasted < best:
                best, best_row, best_next_row = relief + burden + wasted, row, _NONE
            other = seating.aps[target].head if burden > 0 and tried <= 2 * tuning.MOST_DISPLACED else _NONE
            while other != _NONE:
                displaced, exits = seating.row[other], seating.exits[other]
                so_far = wasted + _change(relaxation, seating, target, displaced, row)
                if relief + so_far < best:
                    if exits.step != step:
                        exits.step = step
                        _find_exits(relaxation, seating, other, home)
                    if relief + so_far + exits.away_cost < best:
                        best, best_row, best_next_row = relief + so_far + exits.away_cost, row, exits.away_row
                    if exits.home_row != _NONE:
                        swap = _change(relaxation, seating, home, old, exits.home_row)
                        swap += so_far + exits.home_cost
                        if swap < best:
                            best, best_row, best_next_row = swap, row, exits.home_row
                other = seating.after[other]
        k = seating.after[k]
    return best_row, best_next_row


@inner
def _gather(relaxation: Relaxation, seating: Seating, m: int) -> int:
    count, k = 0, seating.aps[m].head
    while k != _NONE:
        copy_record(seating.cell[count], relaxation.links[seating.row[k]])
        count, k = count + 1, seating.after[k]
    seating.tally[_DEMANDS] += 2 * count
    return count


@inlined
def _confirm(problem: Problem, relaxation: Relaxation, seating: Seating, level: float) -> bool:
    confirmed = True
    for m, ap in enumerate(seating.aps):
        if ap.confirmed or fits(seating.cell[: _gather(relaxation, seating, m)], problem.aps[m], level):
            ap.confirmed = True
        else:
            seating.refused[m, ap.refusals % tuning.REFUSALS] = ap.key
            ap.refusals += 1
            _recount(relaxation, seating, m)
            ap.overload, confirmed = max(ap.overload, tuning.ANY_OVERLOAD), False
    return confirmed


def seat(relaxation: Relaxation, association: Ints, opening: Floats) -> Seating | None:
    """Seat users as in `association`, or else on their best link that can meet the level, if all have one.

    `opening` is each AP's cost for its first URLLC user.
    """
    users, aps, (rows, cuts) = len(association), len(opening), relaxation.usage.shape
    seating = Seating(
        np.empty(users, np.int64),
        np.empty(users, np.int64),
        np.zeros(aps, _STATE),
        np.empty((aps, cuts)),
        np.empty((aps, tuning.REFUSALS), np.int64),
        np.empty(rows, np.int64),
        np.empty(rows),
        np.zeros(users, _EXITS),
        np.zeros(3, np.int64),
        np.empty(users, LINK),
    )
    return seating if _seat(relaxation, seating, association, opening) else None


@linked
def _seat(relaxation: Relaxation, seating: Seating, association: Ints, opening: Floats) -> bool:
    usage = relaxation.usage
    for row, link in enumerate(relaxation.links):
        seating.ap_of[row], seating.waste[row] = link.ap, tuning.THRIFT * (usage[row, 0] + usage[row, -1])
    for m, ap in enumerate(seating.aps):
        ap.opening = opening[m]
        ap.head, ap.weight, ap.eviction = _NONE, 1.0, tuning.EVICTION
    for k in range(len(association)):
        seating.row[k], least = _NONE, math.inf
        for row in range(relaxation.first[k], relaxation.first[k + 1]):
            m = seating.ap_of[row]
            cost = -1.0 if m == association[k] else opening[m] * (relaxation.max_load[row] < 1)
            if usage[row, 0] < math.inf and cost < least:
                seating.row[k], least = row, cost
        if seating.row[k] == _NONE:
            return False
        ap = seating.aps[relaxation.links[seating.row[k]].ap]
        seating.after[k], ap.head = ap.head, k
    for m in range(len(opening)):
        _recount(relaxation, seating, m)
    return True


@linked
def repair(problem: Problem, relaxation: Relaxation, seating: Seating, level: float, steps: int) -> float:
    """Search for about so many steps. Returns the energy once the level is met, and infinity until then."""
    while steps > 0:
        before = steps
        for m, ap in enumerate(seating.aps):
            if ap.overload > 0:
                steps -= 1
                seating.tally[_STEPS] += 1
                row, next_row = _best_step(relaxation, seating, m, seating.tally[_STEPS])
                if row == _NONE:
                    chance = mix(steps + int(1024 * ap.weight)) % 1024 / 1024
                    ap.weight += 0.5 + chance
                    ap.eviction = tuning.EVICTION * tuning.EVICTION_SPREAD**chance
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
