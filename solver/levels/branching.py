"""Depth-first search for an association that meets one energy level, or a proof that there is none."""

import math

import numpy as np

from edgetwin.solver.levels.relaxation import Relaxation, capacity
from edgetwin.solver.objective.cells import CellCache
from edgetwin.solver.objective.ranking import Scratch, mean_cost
from edgetwin.solver.problem import Problem
from edgetwin.twin.jit import kernel
from edgetwin.twin.snapshot import Ints

# A leaf asks the allocator, which costs about as much as this many nodes.
_LEAF_NODES = 20


@kernel
def _hardest_first(relaxation: Relaxation) -> Ints:
    """Users with the fewest links first, and among those the most demanding."""
    users = len(relaxation.first) - 1
    order, ease = np.arange(users), np.zeros(users)
    for k in range(users):
        least = 1.0
        for row in range(relaxation.first[k], relaxation.first[k + 1]):
            if relaxation.usage[row, 0] < math.inf:
                ease[k] += 1 if ease[k] < 2 else 0.02
                least = min(least, (relaxation.usage[row, 0] + relaxation.usage[row, -1]) / 2)
        ease[k] -= least
        j = k
        while j > 0 and ease[order[j - 1]] > ease[k]:
            order[j], order[j - 1] = order[j - 1], order[j]
            j -= 1
    return order


@kernel
def branch(
    problem: Problem, relaxation: Relaxation, cells: CellCache, scratch: Scratch, level: float, max_nodes: int
) -> tuple[Ints, float, bool]:
    """An association and its energy, infinite if none was found; and whether the search ran to its end."""
    first, usage, weights = relaxation.first, relaxation.usage, relaxation.weights
    users, aps = problem.loss_db.shape
    order, association = _hardest_first(relaxation), np.zeros(users, np.int64)
    used, max_load = np.zeros((aps, len(weights))), np.ones(aps)
    # For each depth: the link taken, and its AP's load limit before that.
    rows, max_load_before = np.full(users, -1), np.empty(users)
    depth = 0
    while depth >= 0 and max_nodes > 0:
        k, row = order[depth], rows[depth]
        if row >= 0:
            for j in range(len(weights)):
                used[association[k], j] -= usage[row, j]
            max_load[association[k]] = max_load_before[depth]
        # A user that computes alone demands nothing of any AP, so one link stands for all.
        alone = row >= 0 and usage[row, 0] == 0 and usage[row, -1] == 0
        row = first[k + 1] if alone else row + 1 if row >= 0 else first[k]
        while row < first[k + 1]:
            m, fitting = relaxation.links[row].ap, True
            for j in range(len(weights)):
                fitting &= used[m, j] + usage[row, j] <= capacity(
                    weights[j], min(max_load[m], relaxation.max_load[row])
                )
            max_nodes -= 1
            if fitting:
                break
            row += 1
        if row == first[k + 1]:
            rows[depth] = -1
            depth -= 1
            continue
        m = relaxation.links[row].ap
        rows[depth], association[k], max_load_before[depth] = row, m, max_load[m]
        max_load[m] = min(max_load[m], relaxation.max_load[row])
        for j in range(len(weights)):
            used[m, j] += usage[row, j]
        if depth + 1 < users:
            depth += 1
            continue
        max_nodes -= _LEAF_NODES
        energy = mean_cost(problem, cells, scratch, association, math.inf, level)
        if energy < math.inf:
            return association, energy, True
    return association, math.inf, depth < 0
