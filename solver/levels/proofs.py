"""Raise the lower bound. It rises only on proof that a level cannot be met.

A proof comes from one user's floor, from a depth-first search that ran to its end, from prices, or from HiGHS.
"""

import math

import numpy as np

from edgetwin.solver.budget import Budget
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.levels.branching import branch
from edgetwin.solver.levels.knapsack import Effort
from edgetwin.solver.levels.lagrangian import QUICK, Lagrangian
from edgetwin.solver.levels.level_search import LevelSearch
from edgetwin.solver.levels.progress import GAP, Progress
from edgetwin.solver.levels.relaxation import relax
from edgetwin.solver.objective.cells import CellCache
from edgetwin.solver.objective.ranking import Scratch
from edgetwin.solver.problem import Problem
from edgetwin.twin.snapshot import Ints

_MAX_NODES = 2_000_000
_FIRST_SUBSET_USERS = 16
# The Lagrangian's steps shrink from the first to the last by this factor in each batch without a proof.
_FIRST_STEP, _LAST_STEP, _SHRINK, _BATCH = 0.05, 0.002, 0.96, 30
_TRADING, _LOOKING = Effort(300, 0.003, 0.05), Effort(3000, 0.001, 0.1)
_FEWEST_PROOF_NODES, _MOST_PROOF_NODES = 3000, 400_000
# The level's logarithm rises by so many times the supply that was lacking, and by at least so much.
_RISE, _LEAST_RISE = 4.0, 0.004


class Proof(LevelSearch):
    """Over every link that could better the answer."""

    def __init__(self, problem: Problem, progress: Progress) -> None:
        association, energy_j_per_mbit, *_ = progress.best
        super().__init__(problem, relax(problem, energy_j_per_mbit, len(problem.aps), association), progress)
        progress.rule_out(self.floor * (1 - 1e-8))

    def level_below(self, gap: float) -> float:
        return min(self.progress.energy_j_per_mbit * (1 - gap), self.ceiling)

    def _rule_out(self, level: float) -> None:
        self.progress.rule_out(level if level < self.ceiling else math.inf)

    def depth_first(self, cells: CellCache) -> None:
        scratch = Scratch.of(cells)
        while self.progress.going():
            level = self.level_below(GAP)
            if self._gains(level, len(self.problem.users) // 2 + 1):
                continue
            association, energy, finished = branch(self.problem, self.relaxation, cells, scratch, level, _MAX_NODES)
            if not self.progress.offer(association, energy):
                if finished and energy == math.inf:
                    self._rule_out(level)
                return

    def by_prices(self) -> None:
        """Let prices settle at a level just above the bound, and move up whenever the APs' income falls short."""
        progress, step, nodes, waited = self.progress, _FIRST_STEP, _FEWEST_PROOF_NODES, 0
        lagrangian = Lagrangian(
            self.problem, self.relaxation, min(1.05 * progress.bound_j_per_mbit, self.level_below(GAP)), progress.budget
        )
        while progress.going() and step > _LAST_STEP:
            lagrangian.trade(_BATCH, step, _TRADING if step < _FIRST_STEP / 2 else QUICK)
            supply = lagrangian.supply(_LOOKING)
            most = lagrangian.most_supply(nodes) if supply < 1 - 2e-4 else math.inf
            if most < 1:
                self._rule_out(lagrangian.level)
                lagrangian.set_level(
                    min(lagrangian.level * math.exp(max(_RISE * (1 - most), _LEAST_RISE)), self.level_below(GAP))
                )
                waited = 0
                continue
            if most < math.inf:
                nodes = min(2 * nodes, _MOST_PROOF_NODES)
            step, waited = step * _SHRINK, waited + 1
            if waited % 10 == 0 and lagrangian.level > progress.bound_j_per_mbit * (1 + 2 * _LEAST_RISE):
                lagrangian.set_level(math.sqrt(lagrangian.level * progress.bound_j_per_mbit))

    def _most_confined_first(self) -> Ints:
        """Users by how troubled the easiest AP open to them was in the local search that just failed."""
        if self.seating is None:
            return np.arange(len(self.problem.users))
        usable = np.isfinite(self.relaxation.usage[:, 0])
        trouble = np.where(usable, self.seating.aps["weight"][self.relaxation.links["ap"]], np.inf)
        return np.argsort(-np.minimum.reduceat(trouble, self.relaxation.first[:-1]), kind="stable")

    def decide(self, level: float, steps: int, most_users: int, part: Budget) -> bool:
        """Meet the level or rule it out; false if that takes more time, or more users than these.

        A level usually fails in one neighbourhood, and HiGHS proves that far sooner on its users than on all.
        """
        from edgetwin.solver.levels.assignment import assign

        progress, users, links = self.progress, len(self.problem.users), self.relaxation.links
        if self.reach(level, steps, part) < math.inf:
            return True
        order, count = self._most_confined_first(), _FIRST_SUBSET_USERS
        refused: list[Ints] = []

        def going() -> bool:
            return progress.going(part) and level < progress.energy_j_per_mbit

        while going() and min(count, users) <= most_users:
            verdict, rows = assign(self.relaxation, order[:count], refused, part.left_s, going)
            if verdict == "infeasible":
                self._rule_out(level)
                return True
            if verdict == "unknown":
                break
            if count < users:
                count += count // 2
                continue
            association = links["ap"][rows]
            energies = ap_energies(self.problem, association)
            progress.offer(association, float(energies.max()))
            refused += [rows[association == m] for m in np.flatnonzero(energies > level)]
        return progress.energy_j_per_mbit <= level

    def by_neighbourhoods(self, steps: int, most_users: int) -> None:
        """Wide gaps are quicker to prove, and secure a bound in case time runs out."""
        progress = self.progress
        for gap in (0.3, 0.1, 0.04, 0.01, GAP):
            while progress.bound_j_per_mbit < self.level_below(gap) and progress.going():
                if not self.decide(
                    self.level_below(gap), steps, most_users, progress.budget.part(1 if gap == GAP else 0.5)
                ):
                    break
