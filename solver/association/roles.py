"""The search for full servers: prices choose which APs carry URLLC, and local search packs the users under that choice.

One URLLC user costs its AP about half its server. Local search cannot see the gain from clearing an AP of them all, and
the market can.
"""

import math
import time

import numpy as np

from edgetwin.solver.association.descent import Descent
from edgetwin.solver.association.market import FREE, LIMITED, PLAIN, QUICK, Market
from edgetwin.solver.association.progress import Progress
from edgetwin.solver.association.relaxation import highest_ceiling, lowest_floor, only, relax
from edgetwin.solver.problem import Problem
from edgetwin.twin.snapshot import NO_AP, Ints

# The supply before roles are chosen at which the users can usually be packed after it.
_SUPPLY_NEEDED = 1.05
# About how far the level's logarithm must move for a unit of supply.
_LEVEL_PER_SUPPLY = 6.0
_BATCH = 10
# By the end, an AP's leaning is this many times the amount by which its share of LIMITED rounds passes _EVEN_SHARE.
_REINFORCEMENT, _EVEN_SHARE = 0.7, 0.4
_SURE, _NEVER = 0.7, 0.05
_QUICK_ROUNDS, _QUICK_STEP, _SLOW_ROUNDS, _SLOW_STEP = 450, 0.05, 1500, 0.03
# Packing begins at this multiple of the market's level.
_FIRST_TRY = 1.1
_ROLES_SHARE = 0.45
# How many of a user's links the market sees; and how many packing tries, of each kind.
_LINKS, _LINKS_TO_PLAIN, _LINKS_OF_OTHERS = 16, 4, 12
_OPENING = 1.0


class RoleSearch:
    def __init__(self, problem: Problem, progress: Progress) -> None:
        # The allocator keeps scratch values in the APs' records, and another thread may be at work on the same problem.
        problem = problem._replace(aps=problem.aps.copy())
        relaxation = relax(problem, progress.energy_j_per_mbit, _LINKS, progress.best.association)
        self.problem, self.relaxation, self.progress = problem, relaxation, progress
        self._floor, self._ceiling = lowest_floor(relaxation), highest_ceiling(relaxation)
        self.market = Market(problem, relaxation, self._within_range(1.2 * self._floor))

    def _within_range(self, level: float) -> float:
        return max(min(level, self.progress.energy_j_per_mbit, self._ceiling), self._floor)

    def find_level(self, deadline: float) -> None:
        """Move the market to about the lowest level that can be met."""
        market = self.market
        for _ in range(6):
            market.trade(2 * _BATCH, 0.1, QUICK)
            shortfall = _LEVEL_PER_SUPPLY * (_SUPPLY_NEEDED - market.supply(QUICK))
            # Roles chosen for too low a level pack worse than those for too high a one, so it only rises.
            level = self._within_range(market.level * math.exp(min(max(shortfall, 0.0), 1.0)))
            if abs(level / market.level - 1) < 0.04 or not self.progress.going(deadline):
                return
            market.set_level(level)

    def choose_roles(self, rounds: int, step: float, deadline: float) -> None:
        """Settle every FREE AP's role. Each leans more and more towards what it has mostly chosen."""
        market, books, batches = self.market, self.market.books, rounds // _BATCH
        started = time.monotonic()
        for batch in range(1, batches + 1):
            # On a slow machine the schedule is hurried rather than cut off.
            done = max(batch / batches, (time.monotonic() - started) / max(deadline - started, 1e-9))
            books.leaning[:] = _REINFORCEMENT * min(done, 1) * (books.limited_share - _EVEN_SHARE)
            market.trade(_BATCH, step, QUICK)
            if done >= 1 or not self.progress.going():
                break
        while (free := books.role == FREE).any():
            shares = np.where(free, books.limited_share, 0.0)
            if shares.max() < _NEVER or not self.progress.going():
                books.role[free] = PLAIN
                break
            books.role[shares >= min(shares.max(), _SURE)] = LIMITED
            market.trade(_BATCH, step, QUICK)

    def pack(self, level: float, start: Ints, patience: int, deadline: float = math.inf) -> None:
        """Local search that keeps to the roles, unless it is stuck for long."""
        links, first, plain = self.relaxation.links, self.relaxation.first, self.market.books.role == PLAIN
        limiting, rank = links["short_clock"] > 0, np.arange(len(links)) - first[links["user"]]
        # Few APs take URLLC users, so those need longer lists.
        kept = np.where(limiting, ~plain[links["ap"]] | (rank < _LINKS_TO_PLAIN), rank < _LINKS_OF_OTHERS)
        descent = Descent(self.problem, only(self.relaxation, kept), self.progress, _OPENING * plain)
        misplaced = (self.problem.users["short_clock"] > 0) & plain[start]
        descent.ratchet(level, np.where(misplaced, NO_AP, start), patience, deadline)

    def first_plan(self, caution: float, patience: int, deadline: float) -> None:
        """Choose all roles, in under half the time, for `caution` times the market's level. Then pack them."""
        market, now = self.market, time.monotonic()
        roles_by = now + _ROLES_SHARE * (min(deadline, self.progress.deadline) - now)
        self.find_level(roles_by)
        if caution > 1:
            market.set_level(self._within_range(caution * market.level))
        self.choose_roles(_QUICK_ROUNDS, _QUICK_STEP, roles_by)
        self.pack(_FIRST_TRY * market.level, market.association(self.progress.best.association), patience, deadline)

    def keep_choosing(self, patience: int, most_idle: float = math.inf) -> None:
        """Choose the roles slowly and from shaken prices, and pack them, until so many tries in a row gain nothing."""
        progress, market, books = self.progress, self.market, self.market.books
        idle, rng = 0, np.random.default_rng(0)
        while progress.going() and idle < most_idle:
            association, energy_j_per_mbit, *_ = progress.best
            market.set_level(self._within_range(energy_j_per_mbit * rng.uniform(0.95, 1.0)))
            books.role[:], books.leaning[:], books.limited_share[:] = FREE, 0.0, _EVEN_SHARE
            books.price[:] = books.mean_price * np.exp(rng.normal(0, 0.05, len(books.price)))
            self.choose_roles(_SLOW_ROUNDS, _SLOW_STEP, progress.share_of_time(0.5))
            self.pack(0.998 * energy_j_per_mbit, market.association(association), patience)
            idle = 0 if progress.energy_j_per_mbit < energy_j_per_mbit else idle + 1
