"""With the worst user's energy fixed, lower everyone else's, by moves and swaps that keep every cell at or below it.

A cell's users nearly all spend its level, so the search lowers the sum over the APs of (users x level).
"""

import math
import time
from typing import NamedTuple

import numpy as np

from edgetwin.solver.association.relaxation import Relaxation, relax
from edgetwin.solver.cell.allocator import allocate, ap_energies, fits, lowest_level
from edgetwin.solver.cell.records import LINK
from edgetwin.solver.problem import Problem
from edgetwin.solver.records import Records
from edgetwin.twin.jit import inlined, inner, kernel
from edgetwin.twin.snapshot import Floats, Ints

_LINKS_PER_USER = 10
_NONE = -1
# Cells tried: at most so many for each user, and so many between looks at the clock.
_TRIES_PER_USER, _STRIDE = 250, 200
# A change must gain this share of its two cells' cost.
_LEAST_GAIN = 1e-3
# Only so many users of an AP are tried for a swap, which keeps a turn linear in a crowded cell.
_MOST_SWAPS = 32


class _Cells(NamedTuple):
    row: Ints  # Each user's link in the relaxation
    ap: Ints  # Each user's AP
    after: Ints  # The next user on the same AP, or _NONE
    head: Ints  # Each AP's first user, or _NONE
    size: Ints  # How many users each AP has
    level: Floats  # Each AP's optimum in J/Mbit
    changed: Ints  # 1 for an AP that has changed in this pass
    cell: Records  # Scratch: the links of the cell being solved


@inner
def _list_users(cells: _Cells) -> None:
    for m in range(len(cells.head)):
        cells.head[m], cells.size[m] = _NONE, 0
    for k, m in enumerate(cells.ap):
        cells.after[k], cells.head[m] = cells.head[m], k
        cells.size[m] += 1


@inlined
def _level(problem: Problem, links: Records, cells: _Cells, m: int, leaving: int, joining: int, most: float) -> float:
    """AP m's level if a user left and a link joined; infinite above `most`, which is far quicker to tell."""
    count, k = 0, cells.head[m]
    while k != _NONE:
        if k != leaving:
            cells.cell[count] = links[cells.row[k]]
            count += 1
        k = cells.after[k]
    if joining != _NONE:
        cells.cell[count] = links[joining]
        count += 1
    cell, ap = cells.cell[:count], problem.aps[m]
    return lowest_level(cell, ap) if most == math.inf or fits(cell, ap, most) else math.inf


@inner
def _link_to(relaxation: Relaxation, k: int, m: int) -> int:
    for row in range(relaxation.first[k], relaxation.first[k + 1]):
        if relaxation.links[row].ap == m:
            return row
    return _NONE


@inlined
def _try_user(problem: Problem, relaxation: Relaxation, cells: _Cells, k: int, worst: float) -> int:
    """Make the first move or swap of user k that gains. Returns the cells tried."""
    links, size, level, home = relaxation.links, cells.size, cells.level, cells.ap[k]
    without, tries = _level(problem, links, cells, home, k, _NONE, math.inf), 1
    for row in range(relaxation.first[k], relaxation.first[k + 1]):
        target, other = links[row].ap, _NONE
        before = (size[home] * level[home] + size[target] * level[target]) * (1 - _LEAST_GAIN)
        # First the move, then a swap with each user of the target.
        for attempt in range(min(size[target], _MOST_SWAPS) + 1 if target != home else 0):
            back, here, at_home, at_target = _NONE, without, size[home] - 1, size[target] + 1
            if attempt:
                other = cells.head[target] if attempt == 1 else cells.after[other]
                back, at_home, at_target = _link_to(relaxation, other, home), size[home], size[target]
                here = max(without, links[back].floor) if back != _NONE else math.inf
            most = min((before - at_home * here) / at_target, worst)
            if most < max(links[row].floor, 0.0 if attempt else level[target]):
                continue
            there, tries = _level(problem, links, cells, target, other, row, most), tries + 1
            if attempt and there < math.inf:
                most = min((before - at_target * there) / at_home, worst)
                here, tries = _level(problem, links, cells, home, k, back, most), tries + 1
            if at_home * here + at_target * there < before:
                cells.row[k], cells.ap[k], level[home], level[target] = row, target, here, there
                if attempt:
                    cells.row[other], cells.ap[other] = back, home
                cells.changed[home] = cells.changed[target] = 1
                _list_users(cells)
                return tries
    return tries


@kernel
def _try_users(problem: Problem, relaxation: Relaxation, cells: _Cells, users: Ints, worst: float) -> tuple[int, int]:
    """For about one stride. Returns how many of them had their turn, and the cells tried."""
    _list_users(cells)
    done = tries = 0
    while done < len(users) and tries < _STRIDE:
        tries += _try_user(problem, relaxation, cells, users[done], worst)
        done += 1
    return done, tries


def _mean_j_per_mbit(problem: Problem, association: Ints) -> float:
    links = allocate(problem, association)[0]
    return float(np.minimum(links["level"], links["ceiling"]).mean())


def polish(problem: Problem, association: Ints, worst_j_per_mbit: float, deadline: float) -> Ints:
    """An association that is no worse for the worst user, and no worse in the mean."""
    users, aps = problem.loss_db.shape
    if worst_j_per_mbit == math.inf or aps == 1 or time.monotonic() >= deadline:
        return association
    relaxation = relax(problem, worst_j_per_mbit, _LINKS_PER_USER, association)
    rows = np.flatnonzero(relaxation.links["ap"] == association[relaxation.links["user"]])
    lists = np.empty(users, np.int64), np.empty(aps, np.int64), np.empty(aps, np.int64)
    levels, changed = ap_energies(problem, association), np.ones(aps, np.int64)
    cells, budget = (
        _Cells(rows, association.copy(), *lists, levels, changed, np.empty(users, LINK)),
        _TRIES_PER_USER * users,
    )
    while changed.any():
        waiting = np.argsort(-levels[cells.ap], kind="stable")
        waiting = waiting[changed[cells.ap[waiting]] == 1]
        changed[:] = 0
        while len(waiting) and budget > 0 and time.monotonic() < deadline:
            done, tries = _try_users(problem, relaxation, cells, waiting, worst_j_per_mbit)
            waiting, budget = waiting[done:], budget - tries
    if np.array_equal(cells.ap, association):
        return association
    # Beside a user that is held at its floor or its cliff the others spend less, which the search does not see.
    return min(association, cells.ap, key=lambda candidate: _mean_j_per_mbit(problem, candidate))
