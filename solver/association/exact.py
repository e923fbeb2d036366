"""The optimal association, with a proved lower bound.

Local search finds associations. The bound rises only on proof that a level cannot be met: from one user's floor, from
a depth-first search that ran to its end, or from HiGHS.
"""

import math
import time

import numpy as np

from edgetwin.solver.association.branching import branch
from edgetwin.solver.association.exploration import Found
from edgetwin.solver.association.guarded import FEW_USERS, Descent, better_start, guarded
from edgetwin.solver.association.relaxation import highest_ceiling, lowest_floor, relax
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.problem import Problem
from edgetwin.twin.snapshot import Ints

# A bound this close to the answer proves it optimal.
GAP = 1e-6
_MAX_NODES = 2_000_000
_FIRST_SUBSET_USERS = 16


def is_proved(found: Found) -> bool:
    bound = found.lower_bound_j_per_mbit
    return bound is not None and bound >= found.energy_j_per_mbit * (1 - 2 * GAP)


class _Proof(Descent):
    def __init__(self, problem: Problem, start: Found) -> None:
        super().__init__(problem, relax(problem, start.energy_j_per_mbit, len(problem.aps), start.association), start)
        self.bound = lowest_floor(self.relaxation) * (1 - 1e-8)
        self.ceiling = highest_ceiling(self.relaxation)

    @property
    def found(self) -> Found:
        return self.best._replace(lower_bound_j_per_mbit=min(self.bound, self.best.energy_j_per_mbit))

    def level_below(self, gap: float) -> float:
        return min(self.best.energy_j_per_mbit * (1 - gap), self.ceiling)

    def rule_out(self, level: float) -> None:
        self.bound = max(self.bound, level if level < self.ceiling else math.inf)

    def search_depth_first(self, deadline: float) -> None:
        while not is_proved(self.found) and time.monotonic() < deadline:
            level = self.level_below(GAP)
            if self.reach(level, len(self.problem.users) // 2 + 1, deadline):
                continue
            association, energy, finished = branch(self.problem, self.relaxation, level, _MAX_NODES)
            if not self.offer(association, energy):
                if finished and energy == math.inf:
                    self.rule_out(level)
                return

    def _most_confined_first(self) -> Ints:
        """Users by how troubled the easiest AP open to them was in the local search that just failed."""
        if self.seating is None:
            return np.arange(len(self.problem.users))
        usable = np.isfinite(self.relaxation.usage[:, 0])
        trouble = np.where(usable, self.seating.aps["weight"][self.relaxation.links["ap"]], np.inf)
        return np.argsort(-np.minimum.reduceat(trouble, self.relaxation.first[:-1]), kind="stable")

    def settle(self, level: float, deadline: float) -> bool:
        """Meet the level or rule it out; false if time ran out first.

        A level usually fails in one neighbourhood, and HiGHS proves that far sooner on its users than on all.
        """
        from edgetwin.solver.association.assignment import assign

        users, links = len(self.problem.users), self.relaxation.links
        if self.reach(level, max(50 * users, 20_000), deadline):
            return True
        order, count = self._most_confined_first(), _FIRST_SUBSET_USERS
        refused: list[Ints] = []
        while (left_s := deadline - time.monotonic()) > 0:
            verdict, rows = assign(self.relaxation, order[:count], refused, left_s)
            if verdict == "infeasible":
                self.rule_out(level)
            if verdict != "feasible":
                return verdict == "infeasible"
            if count < users:
                count += count // 2
                continue
            association = links["ap"][rows]
            energies = ap_energies(self.problem, association)
            if self.offer(association, float(energies.max())):
                return True
            refused += [rows[association == m] for m in np.flatnonzero(energies > level)]
        return False


def exact(problem: Problem, time_limit_s: float) -> Found:
    """At the time limit: the best association so far, and the best bound so far."""
    deadline = time.monotonic() + time_limit_s
    few = len(problem.users) <= FEW_USERS
    proof = _Proof(problem, better_start(problem, None) if few else guarded(problem, None, time_limit_s / 4))
    proof.search_depth_first(deadline)
    if is_proved(proof.found):
        return proof.found
    # Wide gaps are quicker to prove, and secure a bound in case time runs out.
    for gap in (0.3, 0.1, 0.04, 0.01, GAP):
        while proof.bound < proof.level_below(gap) and not is_proved(proof.found):
            now = time.monotonic()
            if now >= deadline or not proof.settle(
                proof.level_below(gap), deadline if gap == GAP else (now + deadline) / 2
            ):
                break
    return proof.found
