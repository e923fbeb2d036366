"""Raise the lower bound. It rises only on proof that a level cannot be met.

A proof comes from one user's floor, from a depth-first search that ran to its end, from prices, or from HiGHS.
"""

import math
import time

import numpy as np

from edgetwin.solver.association.branching import branch
from edgetwin.solver.association.descent import Descent
from edgetwin.solver.association.knapsack import Effort
from edgetwin.solver.association.market import QUICK, Market
from edgetwin.solver.association.progress import GAP, Progress
from edgetwin.solver.association.relaxation import relax
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.problem import Problem
from edgetwin.twin.snapshot import Ints

_MAX_NODES = 2_000_000
_FIRST_SUBSET_USERS = 16
# The market's steps shrink from the first to the last by this factor in each batch without a proof.
_FIRST_STEP, _LAST_STEP, _SHRINK, _BATCH = 0.05, 0.002, 0.96, 30
_TRADING, _LOOKING = Effort(300, 0.003, 0.05), Effort(3000, 0.001, 0.1)
_FEWEST_PROOF_NODES, _MOST_PROOF_NODES = 3000, 400_000
# The level's logarithm rises by so many times the supply that was lacking, and by at least so much.
_RISE, _LEAST_RISE = 4.0, 0.004


class Proof(Descent):
    """Over every link that could better the answer."""

    def __init__(self, problem: Problem, progress: Progress) -> None:
        association, energy_j_per_mbit, *_ = progress.best
        super().__init__(problem, relax(problem, energy_j_per_mbit, len(problem.aps), association), progress)
        progress.rule_out(self.floor * (1 - 1e-8))

    def level_below(self, gap: float) -> float:
        return min(self.progress.energy_j_per_mbit * (1 - gap), self.ceiling)

    def _rule_out(self, level: float) -> None:
        self.progress.rule_out(level if level < self.ceiling else math.inf)

    def depth_first(self) -> None:
        while self.progress.going():
            level = self.level_below(GAP)
            if self._gains(level, len(self.problem.users) // 2 + 1):
                continue
            association, energy, finished = branch(self.problem, self.relaxation, level, _MAX_NODES)
            if not self.progress.offer(association, energy):
                if finished and energy == math.inf:
                    self._rule_out(level)
                return

    def by_prices(self) -> None:
        """Let the market settle at a level just above the bound, and move up whenever the APs' income falls short."""
        progress, step, nodes, waited = self.progress, _FIRST_STEP, _FEWEST_PROOF_NODES, 0
        market = Market(self.problem, self.relaxation, min(1.05 * progress.bound_j_per_mbit, self.level_below(GAP)))
        while progress.going() and step > _LAST_STEP:
            market.trade(_BATCH, step, _TRADING if step < _FIRST_STEP / 2 else QUICK)
            supply = market.supply(_LOOKING)
            most = market.most_supply(nodes) if supply < 1 - 2e-4 else math.inf
            if most < 1:
                self._rule_out(market.level)
                market.set_level(
                    min(market.level * math.exp(max(_RISE * (1 - most), _LEAST_RISE)), self.level_below(GAP))
                )
                waited = 0
                continue
            if most < math.inf:
                nodes = min(2 * nodes, _MOST_PROOF_NODES)
            step, waited = step * _SHRINK, waited + 1
            if waited % 10 == 0 and market.level > progress.bound_j_per_mbit * (1 + 2 * _LEAST_RISE):
                market.set_level(math.sqrt(market.level * progress.bound_j_per_mbit))

    def _most_confined_first(self) -> Ints:
        """Users by how troubled the easiest AP open to them was in the local search that just failed."""
        if self.seating is None:
            return np.arange(len(self.problem.users))
        usable = np.isfinite(self.relaxation.usage[:, 0])
        trouble = np.where(usable, self.seating.aps["weight"][self.relaxation.links["ap"]], np.inf)
        return np.argsort(-np.minimum.reduceat(trouble, self.relaxation.first[:-1]), kind="stable")

    def settle(self, level: float, steps: int, most_users: int, deadline: float) -> bool:
        """Meet the level or rule it out; false if that takes more time, or more users than these.

        A level usually fails in one neighbourhood, and HiGHS proves that far sooner on its users than on all.
        """
        from edgetwin.solver.association.assignment import assign

        progress, users, links = self.progress, len(self.problem.users), self.relaxation.links
        if self.reach(level, steps, deadline) < math.inf:
            return True
        order, count = self._most_confined_first(), _FIRST_SUBSET_USERS
        refused: list[Ints] = []

        def going() -> bool:
            return progress.going(deadline) and level < progress.energy_j_per_mbit

        while going() and min(count, users) <= most_users:
            left_s = min(deadline, progress.deadline) - time.monotonic()
            verdict, rows = assign(self.relaxation, order[:count], refused, left_s, going)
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

    def by_neighbourhoods(self, steps: int, most_users: int, deadline: float) -> None:
        """Wide gaps are quicker to prove, and secure a bound in case time runs out."""
        progress = self.progress
        for gap in (0.3, 0.1, 0.04, 0.01, GAP):
            while progress.bound_j_per_mbit < self.level_below(gap) and progress.going(deadline):
                until = deadline if gap == GAP else (time.monotonic() + min(deadline, progress.deadline)) / 2
                if not self.settle(self.level_below(gap), steps, most_users, until):
                    break
