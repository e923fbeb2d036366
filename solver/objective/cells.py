"""The cell cache: what is known of the optimum of each (AP, set of users) under each sample.

Asking whether a cell fits below a level costs about a tenth of solving it, and often settles the matter. So the cache
keeps a lower and an upper bound, and solves a cell only when they do not answer the question.
"""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.solver import tuning
from edgetwin.solver.cell.allocator import fits, lowest_level
from edgetwin.solver.cell.link import describe_at
from edgetwin.solver.cell.records import LINK
from edgetwin.solver.objective.samples import Samples
from edgetwin.solver.problem import Problem
from edgetwin.solver.records import Records, copy_record
from edgetwin.twin.jit import inlined, inner, linked, linked_inner
from edgetwin.twin.snapshot import Floats, Ints

# The places in `CellCache.tally`.
STORED, DEMANDS, LOOKUPS = 0, 1, 2
# Cells that a caller may hold at once, beside one for each AP.
_SPARE = 8


class CellCache(NamedTuple):
    row: Ints  # As in Samples
    loss_db: Floats  # As in Samples
    rise_db: Floats  # [draws, aps]: the interference at which cells are solved, over the thermal noise
    table: Ints  # [slots, 2]: a hash table from a cell's key to its place in `bounds`
    bounds: Floats  # [cells, draws, 2]: below and above each optimum in J/Mbit; equal once it is solved
    links: Records  # Links already described, each in a slot fixed by its user, AP and draw
    names: Ints  # Which (user, AP, draw) each of those is, or -1
    cell: Records  # Scratch: the links of the cell being solved
    tally: Ints  # Cells stored; and the work since it was last collected, as links asked and bounds looked up

    @classmethod
    def of(cls, problem: Problem, samples: Samples, rise_db: Floats | None = None) -> "CellCache":
        (users, aps), draws = problem.loss_db.shape, samples.draws
        cells = min(aps << min(users, 20), 512 * users, tuning.MOST_CACHED_CELLS // draws) + 2 * (aps + _SPARE)
        slots = min(users * min(aps, 16) * draws, tuning.MOST_CACHED_LINKS) | 1
        return cls(
            *samples,
            np.zeros((draws, aps)) if rise_db is None else rise_db,
            np.zeros((3 * cells // 2, 2), np.int64),
            np.empty((cells, draws, 2)),
            np.empty(slots, LINK),
            np.full(slots, -1),
            np.empty(users, LINK),
            np.zeros(3, np.int64),
        )

    def collect_work_us(self, link_us: float) -> float:
        _, demands, lookups = self.tally.tolist()
        self.tally[DEMANDS:] = 0
        return demands * link_us + lookups * tuning.LOOKUP_US


@inner
def mix(number: int) -> int:
    """The SplitMix64 hash, as a non-negative number of 63 bits."""
    z = np.uint64(number + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(1)))


@inlined
def fill_keys(association: Ints, keys: Ints) -> None:
    """A cell's key is a hash of its AP and links, which a user that joins or leaves changes in one step."""
    for m in range(len(keys)):
        keys[m] = mix(-2 - m)
    for k in range(len(association)):
        keys[association[k]] ^= mix(k * len(keys) + association[k])


@inlined
def make_room(cache: CellCache) -> None:
    """A full cache forgets everything, so places from before this call are no longer valid."""
    if cache.tally[STORED] + cache.rise_db.shape[1] + _SPARE > len(cache.bounds):
        cache.tally[STORED] = 0
        for slot in range(len(cache.table)):
            cache.table[slot, 0] = 0


@inlined
def place_of(cache: CellCache, key: int) -> int:
    table = cache.table
    slot = (key >> 31) * len(table) >> 32
    while table[slot, 0] != key:
        if table[slot, 0] == 0:
            table[slot, 0], table[slot, 1] = key, cache.tally[STORED]
            cache.tally[STORED] += 1
            for draw in range(cache.bounds.shape[1]):
                cache.bounds[table[slot, 1], draw, 0], cache.bounds[table[slot, 1], draw, 1] = 0.0, math.inf
        else:
            slot = slot + 1 if slot + 1 < len(table) else 0
    return table[slot, 1]


@linked_inner
def _tighten(
    problem: Problem, cache: CellCache, association: Ints, m: int, draw: int, known: Floats, least: float, most: float
) -> None:
    count, (draws, aps) = 0, cache.rise_db.shape
    for k in range(len(association)):
        if association[k] == m:
            name = (k * aps + m) * draws + draw
            slot = name % len(cache.links)
            if cache.names[slot] != name:
                drawn = len(cache.row) > 0 and cache.row[k, m] >= 0
                loss_db = cache.loss_db[cache.row[k, m], draw] if drawn else problem.loss_db[k, m]
                # More noise and more loss are the same thing to a link.
                describe_at(cache.links[slot], problem, k, m, loss_db + cache.rise_db[draw, m])
                cache.names[slot] = name
                cache.tally[DEMANDS] += 2
            copy_record(cache.cell[count], cache.links[slot])
            count += 1
    cache.tally[LOOKUPS] += len(association) // 64
    for level in (least, most):
        if count and known[0] < level < known[1] and known[1] > least:
            cache.tally[DEMANDS] += 3 * count
            if fits(cache.cell[:count], problem.aps[m], level):
                known[1] = level
            else:
                known[0] = level * (1 + 1e-15)
    if known[1] > least and known[0] <= most:
        cache.tally[DEMANDS] += tuning.DEMANDS_PER_SOLVE * count
        known[0] = known[1] = lowest_level(cache.cell[:count], problem.aps[m])


@inlined
def energy_within(
    problem: Problem, cache: CellCache, association: Ints, m: int, place: int, draw: int, least: float, most: float
) -> float:
    """AP m's optimum in J/Mbit; but `least` for anything below that, and infinity for anything above `most`."""
    known = cache.bounds[place, draw]
    if known[0] < known[1] and known[1] > least and known[0] <= most:
        _tighten(problem, cache, association, m, draw, known, least, most)
    return math.inf if known[0] > most else least if known[1] <= least else known[0]


@linked
def solve_cells(problem: Problem, cache: CellCache, association: Ints, keys: Ints, energies: Floats) -> None:
    """Fill in each AP's key, and its optimum [draws, aps]."""
    make_room(cache)
    fill_keys(association, keys)
    for m in range(len(keys)):
        place = place_of(cache, keys[m])
        for draw in range(len(energies)):
            energies[draw, m] = energy_within(problem, cache, association, m, place, draw, 0.0, math.inf)
    cache.tally[LOOKUPS] += energies.size
