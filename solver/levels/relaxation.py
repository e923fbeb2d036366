"""Association at a fixed energy level, as an assignment problem with linear capacities.

For any price p, the users of an AP that meets the level satisfy

    sum of min(subcarriers + p * load) <= the AP's subcarriers + p * its load limit,

each minimum being over that user's own frontier. A few prices give a few such cuts. They never exclude a feasible
cell, so what they rule out is proved; what they let through is confirmed by the allocator.
"""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.solver.cell.link import demand, describe, forced_max_load, is_dual, load, subcarriers
from edgetwin.solver.cell.records import LINK
from edgetwin.solver.problem import Problem
from edgetwin.solver.records import Records, copy_record
from edgetwin.twin.jit import inner, kernel, linked
from edgetwin.twin.snapshot import Flags, Floats, Ints

# A cut weighs the load by this and the share of subcarriers by the rest. The paper's rule leaves a user one point
# instead of a frontier, and then the two ends say all there is.
FRONTIER_WEIGHTS = np.array([0.0, 0.15, 0.35, 0.55, 0.72, 0.85, 0.94, 0.985, 1 - 1e-6])
_POINT_WEIGHTS = np.array([0.0, 1 - 1e-6])
# Room for the rounding in a cut.
SLACK = 1e-9


class Relaxation(NamedTuple):
    """`usage` and `max_load` hold at the level last set."""

    first: Ints  # User k's links are rows first[k] to first[k + 1], lowest floor first
    links: Records  # A Link for each row
    weights: Floats  # Each cut's weight on load, from 0 to 1
    usage: Floats  # [rows, cuts]: a link's share of each cut; infinite if it cannot meet the level
    max_load: Floats  # The limit that each link puts on its server's load


@inner
def _sort_by_floor(links: Records, spare: Records) -> None:
    for i in range(1, len(links)):
        j = i
        while j > 0 and links[j].floor < links[j - 1].floor:
            copy_record(spare[0], links[j])
            copy_record(links[j], links[j - 1])
            copy_record(links[j - 1], spare[0])
            j -= 1


@kernel
def relax(problem: Problem, level: float, most_per_user: int, start: Ints) -> Relaxation:
    """Over the links of `start`, and each user's strongest others among those that can meet `level`."""
    users, aps = problem.loss_db.shape
    first, links, spare = np.zeros(users + 1, np.int64), np.empty(4 * users + aps, LINK), np.empty(1, LINK)
    in_reach, end = np.empty(aps, np.int64), 0
    for k in range(users):
        if end + aps > len(links):
            full, links = links, np.empty(2 * len(links), LINK)
            for row in range(end):
                copy_record(links[row], full[row])
        loss_db, count = problem.loss_db[k], 0
        for m in range(aps):
            if loss_db[m] < math.inf and m != start[k]:
                # Keep the strongest few, in order.
                j = min(count, most_per_user - 1)
                count = min(count + 1, most_per_user - 1)
                while j > 0 and loss_db[in_reach[j - 1]] > loss_db[m]:
                    in_reach[j] = in_reach[j - 1]
                    j -= 1
                in_reach[j] = m
        in_reach[count] = start[k]
        for m in in_reach[: count + 1]:
            describe(links[end], problem, k, m)
            if m == start[k] or (links[end].floor <= level and links[end].floor < math.inf):
                end += 1
        first[k + 1] = end
        _sort_by_floor(links[first[k] : end], spare)
    links, frontiers = links[:end], False
    for link in links:
        frontiers |= link.follows_price != 0
    weights = (FRONTIER_WEIGHTS if frontiers else _POINT_WEIGHTS).copy()
    return Relaxation(first, links, weights, np.empty((len(links), len(weights))), np.empty(len(links)))


def lowest_floor(relaxation: Relaxation) -> float:
    """No association is better than its worst user alone on its best link."""
    return float(relaxation.links["floor"][relaxation.first[:-1]].max())


def highest_ceiling(relaxation: Relaxation) -> float:
    """Whatever can be allocated at all can be allocated at this level."""
    floors = relaxation.links["floor"]
    return float(max(relaxation.links["ceiling"].max(), floors.max(initial=0.0, where=floors < math.inf)))


@inner
def capacity(weight: float, max_load: float) -> float:
    return 1 - weight + weight * max_load + SLACK


@linked
def set_level(problem: Problem, relaxation: Relaxation, level: float) -> None:
    weights, usage = relaxation.weights, relaxation.usage
    for row, link in enumerate(relaxation.links):
        ap = problem.aps[link.ap]
        link.level = level
        relaxation.max_load[row] = forced_max_load(link)
        for j, weight in enumerate(weights):
            met = j > 0 and not link.follows_price and usage[row, 0] < math.inf
            met = met or demand(link, ap.subcarriers * weight / (1 - weight))
            used = subcarriers(link)
            if ap.whole and (j == 0 or not link.follows_price):
                used = np.ceil(used - 1e-6)
            share = (1 - weight) * used / ap.subcarriers + weight * load(link)
            # A dual-service user's demand comes from a coarser search.
            usage[row, j] = share * (1 - 1e-6 if is_dual(link) else 1.0)
            if not met or usage[row, j] > capacity(weight, relaxation.max_load[row]):
                usage[row, :] = math.inf
                break


def only(relaxation: Relaxation, kept: Flags) -> Relaxation:
    """With these rows alone. Every user must keep one."""
    first = np.append(0, np.cumsum(kept))[relaxation.first]
    return Relaxation(
        first, relaxation.links[kept], relaxation.weights, relaxation.usage[kept], relaxation.max_load[kept]
    )
