"""Changes to an association, judged on drawn truths by solving as little as possible.

A change touches two or three cells. It can gain only under a truth where one of those is the worst, so such truths go
first. Under the rest it is enough to ask whether the new cells fit below the worst, at a tenth of the cost of a solve.
"""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.solver.association.truths import Truths, gather_true, list_users, solve_cell
from edgetwin.solver.cell.allocator import fits, lowest_level
from edgetwin.solver.problem import Problem
from edgetwin.twin.jit import inlined, inner, kernel
from edgetwin.twin.snapshot import Floats, Ints

_NONE = -1
# One more than the cells that a change can touch.
_RANKS = 4
# Cells tie at the URLLC cliff and in an outage. Freeing one of them counts as this share of the cost, or none would be.
_TIE_BREAK = 1e-3
# A change is dropped early once its running loss is this many standard errors.
_SURE_LOSS = 2.0
# A change is made only if it gains this many. Otherwise the search would chase the luck of its own draws.
_SURE_GAIN = 1.0


class Standing(NamedTuple):
    """An association under every truth."""

    association: Ints  # An AP for each user
    energies: Floats  # [aps, draws]: each cell's optimum in J/Mbit
    worst_ap: Ints  # [draws, _RANKS]: the APs that cost most, in order, then _NONE
    worst: Floats  # [draws, _RANKS]: their costs in J/Mbit, then 0

    @classmethod
    def of(cls, association: Ints, aps: int, draws: int) -> "Standing":
        """Its energies are still to be filled in and ranked."""
        ranks = (draws, _RANKS)
        return cls(association.copy(), np.empty((aps, draws)), np.empty(ranks, np.int64), np.empty(ranks))

    @property
    def cost_j_per_mbit(self) -> float:
        return float(self.worst[:, 0].mean())


@kernel
def rank_draws(problem: Problem, standing: Standing) -> None:
    for draw in range(len(standing.worst)):
        worst, worst_ap = standing.worst[draw], standing.worst_ap[draw]
        worst[:], worst_ap[:] = 0.0, _NONE
        for m in range(len(problem.aps)):
            cost, ap = min(standing.energies[m, draw], problem.rules[0].outage_j_per_mbit), m
            for rank in range(_RANKS if cost > worst[-1] else 0):
                if cost > worst[rank]:
                    cost, worst[rank], ap, worst_ap[rank] = worst[rank], cost, worst_ap[rank], ap


def regrets(problem: Problem, standing: Standing) -> Floats:
    """What each AP adds to the mean cost, in J/Mbit."""
    worst, second = standing.worst[:, 0], standing.worst[:, 1]
    at_top = np.minimum(standing.energies, problem.outage_j_per_mbit) >= worst
    return (at_top * (worst - second + _TIE_BREAK * worst)).mean(axis=1)


@inner
def _others(standing: Standing, draw: int, aps: Ints) -> float:
    """The worst cost under one truth, apart from these APs."""
    for rank in range(_RANKS):
        m = standing.worst_ap[draw, rank]
        if m == _NONE or (m != aps[0] and m != aps[1] and m != aps[2]):
            return standing.worst[draw, rank]
    return 0.0


@inlined
def _rise(
    problem: Problem, truths: Truths, standing: Standing, draw: int, aps: Ints, cells: Ints, sizes: Ints
) -> float:
    """How much the cost under one truth rises once these APs have these cells."""
    outage, before = problem.rules[0].outage_j_per_mbit, standing.worst[draw, 0]
    after = others = _others(standing, draw, aps)
    ties = 0
    for i, m in enumerate(aps):
        if m != _NONE:
            cell, ap = truths.cell[: gather_true(problem, truths, cells[i, : sizes[i]], m, draw)], problem.aps[m]
            ties -= standing.energies[m, draw] >= before
            # Just below, so that a tie is seen.
            if after == 0 or not fits(cell, ap, after * (1 - 1e-6)):
                cost = min(lowest_level(cell, ap), outage)
                after, ties = max(after, cost), ties + (cost >= before)
    return after - before + (_TIE_BREAK * before * ties if others == before else 0.0)


@inner
def _gains(
    problem: Problem, truths: Truths, standing: Standing, aps: Ints, cells: Ints, sizes: Ints, toll: float
) -> bool:
    """Whether the mean cost falls by more than the toll."""
    total = squares = 0.0
    draws = len(standing.worst)
    owed = toll * draws
    for step in range(2 * draws):
        cannot_gain, draw = divmod(step, draws)
        if total + min(owed, 0.0) > _SURE_LOSS * math.sqrt(squares) or (cannot_gain and total + owed >= 0):
            return False
        at_top = False
        for m in aps:
            at_top |= m != _NONE and standing.energies[m, draw] >= standing.worst[draw, 0]
        if at_top != cannot_gain:
            rise = _rise(problem, truths, standing, draw, aps, cells, sizes)
            total, squares = total + rise, squares + rise * rise
    error = math.sqrt(max(squares - total * total / draws, 0.0))
    return total + owed < -_SURE_GAIN * error - 1e-6 * standing.worst[0, 0]


@kernel
def changes_of(problem: Problem, truths: Truths, standing: Standing, k: int, deep: bool, least_toll: float) -> Ints:
    """Rows of (k, its new AP, a user that it displaces or _NONE, that one's new AP).

    They are user k's moves and swaps, or if `deep` its chains to a third AP. There are none if it had better stay.
    """
    association, home = standing.association, standing.association[k]
    room, aps = np.empty((1, len(association)), np.int64), np.array([home, _NONE, _NONE])
    association[k] = _NONE
    sizes = np.array([list_users(association, home, room[0])])
    association[k] = home
    changes = [(k, k, k, k)][:0]
    for target in range(len(problem.aps) if _gains(problem, truths, standing, aps, room, sizes, least_toll) else 0):
        if target == home or truths.row[k, target] < 0:
            continue
        if not deep:
            changes.append((k, target, _NONE, _NONE))
        for other in room[0, : list_users(association, target, room[0])]:
            for third in range(len(problem.aps)):
                if third != target and truths.row[other, third] >= 0 and (third != home) == deep:
                    changes.append((k, target, other, third))
    rows = np.empty((len(changes), 4), np.int64)
    for i, change in enumerate(changes):
        rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3] = change
    return rows


@kernel
def first_gain(problem: Problem, truths: Truths, standing: Standing, changes: Ints, tolls: Floats) -> tuple[int, bool]:
    """Make the first change that gains more than its toll. Returns how many were tried, and whether one was made."""
    association = standing.association
    aps: Ints = np.empty(3, np.int64)
    cells, sizes = np.empty((3, len(association)), np.int64), np.zeros(3, np.int64)
    for tried in range(len(changes)):
        k, target, other, third = changes[tried]
        home = association[k]
        # The cells that take a user go first, since they are the likelier to be worst.
        aps[0], aps[1], aps[2] = target, _NONE if third == home else third, home
        association[k] = target
        if other != _NONE:
            association[other] = third
        for i, m in enumerate(aps):
            sizes[i] = list_users(association, m, cells[i])
        if _gains(problem, truths, standing, aps, cells, sizes, tolls[tried]):
            for m in aps:
                if m != _NONE:
                    solve_cell(problem, truths, association, m, standing.energies[m])
            rank_draws(problem, standing)
            return tried + 1, True
        association[k] = home
        if other != _NONE:
            association[other] = target
    return len(changes), False
