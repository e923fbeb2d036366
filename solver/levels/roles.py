"""The search for full servers: prices choose which APs carry URLLC, and local search packs the users under that choice.

One URLLC user costs its AP about half its server. Local search cannot see the gain from clearing an AP of them all, and
the Lagrangian can.
"""

import math

import numpy as np

from edgetwin.solver import tuning
from edgetwin.solver.budget import Budget
from edgetwin.solver.levels.lagrangian import FREE, LIMITED, PLAIN, QUICK, Lagrangian
from edgetwin.solver.levels.level_search import LevelSearch
from edgetwin.solver.levels.progress import Progress
from edgetwin.solver.levels.relaxation import highest_ceiling, lowest_floor, only, relax
from edgetwin.solver.problem import Problem
from edgetwin.twin.snapshot import NO_AP, Ints

# Rounds between looks at the budget.
_BATCH = 10
# The shares of LIMITED rounds above which an AP surely carries URLLC, and below which it surely does not.
_SURE, _NEVER = 0.7, 0.05


class RoleSearch:
    def __init__(self, problem: Problem, progress: Progress) -> None:
        # The allocator keeps scratch values in the APs' records, and another thread may be at work on the same problem.
        problem = problem._replace(aps=problem.aps.copy())
        relaxation = relax(problem, progress.energy_j_per_mbit, tuning.PRICED_CHOICES, progress.best.association)
        self.problem, self.relaxation, self.progress = problem, relaxation, progress
        self._floor, self._ceiling = lowest_floor(relaxation), highest_ceiling(relaxation)
        self.lagrangian = Lagrangian(problem, relaxation, self._within_range(1.2 * self._floor), progress.budget)

    def _within_range(self, level: float) -> float:
        return max(min(level, self.progress.energy_j_per_mbit, self._ceiling), self._floor)

    def find_level(self, part: Budget) -> None:
        """Move the Lagrangian to about the lowest level that can be met."""
        lagrangian = self.lagrangian
        for _ in range(6):
            lagrangian.trade(2 * _BATCH, 0.1, QUICK)
            shortfall = tuning.LEVEL_PER_SUPPLY * (tuning.SUPPLY_NEEDED - lagrangian.supply(QUICK))
            # Roles chosen for too low a level pack worse than those for too high a one, so it only rises.
            level = self._within_range(lagrangian.level * math.exp(min(max(shortfall, 0.0), 1.0)))
            if abs(level / lagrangian.level - 1) < 0.04 or not self.progress.going(part):
                return
            lagrangian.set_level(level)

    def choose_roles(self, rounds: int, step: float, part: Budget) -> None:
        """Settle every FREE AP's role. Each leans more and more towards what it has mostly chosen."""
        lagrangian, books, batches = self.lagrangian, self.lagrangian.books, rounds // _BATCH
        left_s = min(part.left_s, 1e9)
        for batch in range(1, batches + 1):
            # On a short budget the schedule is hurried rather than cut off.
            done = max(batch / batches, 1 - part.left_s / max(left_s, 1e-9))
            books.leaning[:] = tuning.REINFORCEMENT * min(done, 1) * (books.limited_share - tuning.EVEN_SHARE)
            lagrangian.trade(_BATCH, step, QUICK)
            if done >= 1 or not self.progress.going():
                break
        while (free := books.role == FREE).any():
            shares = np.where(free, books.limited_share, 0.0)
            if shares.max() < _NEVER or not self.progress.going():
                books.role[free] = PLAIN
                break
            books.role[shares >= min(shares.max(), _SURE)] = LIMITED
            lagrangian.trade(_BATCH, step, QUICK)

    def pack(self, level: float, start: Ints, part: Budget | None = None) -> None:
        """Local search that keeps to the roles, unless it is stuck for long."""
        links, first, plain = self.relaxation.links, self.relaxation.first, self.lagrangian.books.role == PLAIN
        limiting, rank = links["short_bits_per_slot"] > 0, np.arange(len(links)) - first[links["user"]]
        # Few APs take URLLC users, so those need longer lists.
        kept = np.where(limiting, ~plain[links["ap"]] | (rank < tuning.CHOICES_TO_PLAIN), rank < tuning.REPAIR_CHOICES)
        levels = LevelSearch(self.problem, only(self.relaxation, kept), self.progress, plain.astype(float))
        misplaced = (self.problem.users["short_bits"] > 0) & plain[start]
        levels.ratchet(level, np.where(misplaced, NO_AP, start), tuning.REPAIR_STEPS * len(start), part)

    def first_plan(self, caution: float, part: Budget) -> None:
        """Choose all roles, in under half the budget, for `caution` times the Lagrangian's level. Then pack them."""
        lagrangian, for_roles = self.lagrangian, part.part(tuning.ROLES_SHARE)
        self.find_level(for_roles)
        if caution > 1:
            lagrangian.set_level(self._within_range(caution * lagrangian.level))
        self.choose_roles(*tuning.QUICK_CHOICE, for_roles)
        self.pack(1.1 * lagrangian.level, lagrangian.association(self.progress.best.association), part)

    def keep_choosing(self, most_idle: float = math.inf) -> None:
        """Choose the roles slowly and from shaken prices, and pack them, until so many tries in a row gain nothing."""
        progress, lagrangian, books = self.progress, self.lagrangian, self.lagrangian.books
        idle, rng = 0, np.random.default_rng(0)
        while progress.going() and idle < most_idle:
            association, energy_j_per_mbit, *_ = progress.best
            lagrangian.set_level(self._within_range(energy_j_per_mbit * rng.uniform(0.95, 1.0)))
            books.role[:], books.leaning[:], books.limited_share[:] = FREE, 0.0, tuning.EVEN_SHARE
            books.price[:] = books.mean_price * np.exp(rng.normal(0, 0.05, len(books.price)))
            self.choose_roles(*tuning.SLOW_CHOICE, progress.budget.part(0.5))
            self.pack(0.998 * energy_j_per_mbit, lagrangian.association(association))
            idle = 0 if progress.energy_j_per_mbit < energy_j_per_mbit else idle + 1
