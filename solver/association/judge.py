"""Compare associations of one snapshot, solving as few cells as possible.

Each (AP, set of users) is solved once. A new cell is first asked only whether it can meet the best level so far, which
costs about a tenth of a solve, and most candidates end there.
"""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.solver.cell.allocator import fits, lowest_level
from edgetwin.solver.cell.link import describe
from edgetwin.solver.cell.records import LINK
from edgetwin.solver.problem import Problem
from edgetwin.solver.records import Records, dtype_of
from edgetwin.twin.jit import inner, kernel
from edgetwin.twin.snapshot import Floats, Ints

# Energies this close are a tie. Pruning leaves more room than that, so it never changes the winner.
TIE = 1e-7
PRUNE = 1 + 1e-5


class _Solved:
    energy: float  # The cell's optimum in J/Mbit; infinite if it was dropped
    key: int  # A hash of its AP and users; 0 in a free slot


class _Tally:
    evaluations: float  # Associations considered
    solves: float  # Cells solved in full
    stored: float  # Slots in use in `Judge.solved`


_SOLVED, _TALLY = dtype_of(_Solved), dtype_of(_Tally)


class Judge(NamedTuple):
    best: Ints  # The best association so far
    best_energies: Floats  # Its APs' optima in J/Mbit, worst first
    tally: Records  # One _Tally
    links: Records  # Links already described, each in a slot fixed by its user and AP
    cell: Records  # Scratch: the links of the cell being solved
    solved: Records  # A hash table of _Solved
    keys: Ints  # Scratch: the key of each AP's cell in the association being judged
    energies: Floats  # Scratch: those cells' optima in J/Mbit, or -1 while unknown


@kernel
def new_judge(problem: Problem, candidates: int) -> Judge:
    users, aps = problem.loss_db.shape
    links = np.empty(min(users * aps, 1 << 16), LINK)
    for link in links:
        link.user = -1
    cells = aps * min(candidates, 1 << min(users, 20))
    solved = np.zeros(2 * min(cells, 1 << 20) + 1, _SOLVED)
    best, unbeaten = np.zeros(users, np.int64), np.full(aps, math.inf)
    return Judge(
        best,
        unbeaten,
        np.zeros(1, _TALLY),
        links,
        np.empty(users, LINK),
        solved,
        np.empty(aps, np.int64),
        np.empty(aps),
    )


@inner
def mix(number: int) -> int:
    """The SplitMix64 hash, as a non-negative number of 63 bits."""
    z = np.uint64(number + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(1)))


@inner
def _slot(solved: Records, key: int) -> int:
    slot = key % len(solved)
    while solved[slot].key != key and solved[slot].key != 0:
        slot = (slot + 1) % len(solved)
    return slot


@inner
def _remember(judge: Judge, key: int, energy: float) -> None:
    if 2 * judge.tally[0].stored + 2 < len(judge.solved):
        entry = judge.solved[_slot(judge.solved, key)]
        entry.key, entry.energy = key, energy
        judge.tally[0].stored += 1


@inner
def _gather(problem: Problem, judge: Judge, association: Ints, m: int) -> int:
    count = 0
    for k in range(len(association)):
        if association[k] == m:
            link = judge.links[(k * len(problem.aps) + m) % len(judge.links)]
            if link.user != k or link.ap != m:
                describe(link, problem, k, m)
            judge.cell[count] = link
            count += 1
    return count


@inner
def _beats(energies: Floats, others: Floats) -> bool:
    """Sort `energies`, worst first. Ties on the worst AP go to the next worst."""
    for i in range(1, len(energies)):
        j = i
        while j > 0 and energies[j] > energies[j - 1]:
            energies[j], energies[j - 1] = energies[j - 1], energies[j]
            j -= 1
    for i in range(len(energies)):
        if energies[i] < others[i] * (1 - TIE):
            return True
        if others[i] < energies[i] * (1 - TIE):
            return False
    return False


@inner
def consider(problem: Problem, judge: Judge, association: Ints, reach: float) -> tuple[float, bool]:
    """The association's energy, and whether it is the new best.

    One that is worse than `reach` times the best so far is dropped, and its energy given as infinite. A judge must be
    used with one `reach`, since it remembers what it dropped.
    """
    aps, energies, keys, tally = len(problem.aps), judge.energies, judge.keys, judge.tally[0]
    tally.evaluations += 1
    cutoff = judge.best_energies[0] * reach
    keys[:] = 0
    for k in range(len(association)):
        keys[association[k]] ^= mix(k * aps + association[k])
    for m in range(aps):
        entry = judge.solved[_slot(judge.solved, keys[m])]
        energies[m] = 0.0 if keys[m] == 0 else entry.energy if entry.key else -1.0
        if energies[m] > cutoff:
            return math.inf, False
    for m in range(aps if cutoff < math.inf else 0):
        if energies[m] < 0 and not fits(judge.cell[: _gather(problem, judge, association, m)], problem.aps[m], cutoff):
            _remember(judge, keys[m], math.inf)
            return math.inf, False
    for m in range(aps):
        if energies[m] < 0:
            energies[m] = lowest_level(judge.cell[: _gather(problem, judge, association, m)], problem.aps[m])
            tally.solves += 1
            _remember(judge, keys[m], energies[m])
    better = _beats(energies, judge.best_energies) or tally.evaluations == 1
    if better:
        for k in range(len(association)):
            judge.best[k] = association[k]
        for m in range(aps):
            judge.best_energies[m] = energies[m]
    return energies[0], better
