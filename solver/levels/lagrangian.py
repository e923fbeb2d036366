"""Prices that see the whole network's capacity at one energy level: the Lagrangian of "each user joins an AP".

Each user offers a price, and each AP takes the users that pay it most, either with URLLC and a low load limit or with
neither. A user that no AP takes raises its price, and one that several take lowers it. If the APs together cannot earn
what the users offer, no association meets the level, and that is a proof whatever the prices are.
"""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.solver import tuning
from edgetwin.solver.budget import Budget, link_us
from edgetwin.solver.levels.knapsack import KNAPSACK, Effort, Links, fill, income_of, with_scratch
from edgetwin.solver.levels.relaxation import FRONTIER_WEIGHTS, Relaxation, set_level
from edgetwin.solver.problem import Problem
from edgetwin.solver.records import Records
from edgetwin.twin.jit import inner, kernel
from edgetwin.twin.snapshot import Floats, Ints

# An AP's role: with no user that limits its load, with such users, or free to choose.
PLAIN, LIMITED, FREE = 0, 1, -1
QUICK = Effort(nodes=40, tolerance=0.01, core=0.03)
# A proof needs the APs' income to fall short by more than rounding could explain.
_ROUNDING = 1e-9


class _Books(NamedTuple):
    price: Floats  # What each user offers; only ratios matter
    trend: Floats  # The recent mean of 1 - the number of APs that took it
    mean_price: Floats  # Its recent mean price
    takers: Floats  # Scratch: how many APs took it in this round
    role: Ints  # Each AP's
    leaning: Floats  # The share by which each AP overrates its income when LIMITED
    limited_share: Floats  # How often each AP has lately chosen to be LIMITED


@inner
def _round(
    links: Links, sacks: Records, taken: Ints, books: _Books, prices: Floats, effort: Effort
) -> tuple[float, float]:
    """Every AP takes its users. Returns their income, and a bound on it, as shares of what is offered."""
    books.takers[:] = 0.0
    income = bound = offered = 0.0
    for m in range(len(sacks)):
        # Incomes are compared after the AP's leaning towards being LIMITED.
        best, most, chosen, scale = 0.0, 0.0, PLAIN, (1.0, 1 + books.leaning[m])
        may_limit = books.role[m] != PLAIN and sacks[m, LIMITED].max_load < 1
        allowed = (books.role[m] != LIMITED or not may_limit, may_limit)
        for role in (PLAIN, LIMITED):
            earlier = income_of(links, sacks[m, role], prices, taken[m, role]) if allowed[role] else 0.0
            if earlier * scale[role] > best:
                best, chosen = earlier * scale[role], role
        for role in (PLAIN, LIMITED):
            if allowed[role]:
                to_beat = best / scale[role]
                found, reach = fill(links, sacks[m, role], prices, taken[m, role], to_beat, effort)
                most = max(most, reach)
                if found > to_beat:
                    best, chosen = found * scale[role], role
        for i in range(sacks[m, chosen].size):
            books.takers[links.user[taken[m, chosen, i]]] += 1
        books.limited_share[m] += (chosen - books.limited_share[m]) / tuning.MEMORY
        income, bound = income + best / scale[chosen], bound + most
    for price in prices:
        offered += price
    return income / offered, bound / offered


@kernel
def _trade(
    links: Links, sacks: Records, taken: Ints, books: _Books, rounds: int, step: float, effort: Effort
) -> tuple[float, float]:
    """With no rounds, only look at the mean prices."""
    if rounds == 0:
        return _round(links, sacks, taken, books, books.mean_price, effort)
    income = bound = 0.0
    for _ in range(rounds):
        income, bound = _round(links, sacks, taken, books, books.price, effort)
        drift = total = 0.0
        for k, price in enumerate(books.price):
            books.trend[k] += (1 - tuning.MOMENTUM) * (1 - books.takers[k] - books.trend[k])
            drift, total = drift + price * books.trend[k], total + price
        for k in range(len(books.price)):
            # Less the common drift, which would only change the unit. No price may vanish, or it could never recover.
            change = step * (books.trend[k] - drift / total)
            if books.price[k] > 0:
                books.price[k] = max(books.price[k] * (1 + max(change, -0.5)), 1e-4 * total / len(books.price))
            books.mean_price[k] += (books.price[k] - books.mean_price[k]) / tuning.MEMORY
    return income, bound


class Lagrangian:
    """Over the links of a relaxation, which it leaves at its own level. Only one with all links proves anything."""

    def __init__(self, problem: Problem, relaxation: Relaxation, level: float, budget: Budget) -> None:
        self.problem, self.relaxation, self.budget = problem, relaxation, budget
        users, aps = problem.loss_db.shape
        self.books = _Books(
            np.zeros(users),
            np.zeros(users),
            np.zeros(users),
            np.zeros(users),
            np.full(aps, FREE),
            np.zeros(aps),
            np.zeros(aps),
        )
        self._sacks = np.zeros((aps, 2), KNAPSACK)
        self._sacks["blend"], self._sacks["nudge"], self._sacks["rate"] = (7.0, 4.0), 0.5, 1.0
        self.set_level(level)

    def set_level(self, level: float) -> None:
        relaxation, books, aps = self.relaxation, self.books, np.arange(len(self.problem.aps))
        self.level = level
        set_level(self.problem, relaxation, level)
        self.budget.spend(relaxation.usage.size * link_us(self.problem))
        usage, user, ap = relaxation.usage, relaxation.links["user"], relaxation.links["ap"]
        usable = np.isfinite(usage[:, 0])
        self.seats_everyone = bool(np.logical_or.reduceat(usable, relaxation.first[:-1]).all())

        # A first price is about the share of an AP that the user takes. One that can compute alone offers nothing.
        share = np.full(len(usage), np.inf)
        share[usable] = usage[usable, -1] + usage[usable, 0] * (1.02 - relaxation.max_load[usable])
        least = np.minimum.reduceat(share, relaxation.first[:-1])
        offers = (least > 0) & (least < np.inf)
        books.price[:] = np.where(offers, np.where(books.price > 0, books.price, least), 0.0)
        books.mean_price[:] = np.where(offers & (books.mean_price > 0), books.mean_price, books.price)

        rows = np.flatnonzero(usable & offers[user])
        limiting = relaxation.max_load[rows] < 1
        order = np.argsort(2 * ap[rows] + limiting, kind="stable")
        rows, keys = rows[order], (2 * ap[rows] + limiting)[order]
        sacks = self._sacks
        sacks["first"], sacks["size"] = keys.searchsorted(2 * aps)[:, None], 0
        sacks["last"] = keys.searchsorted(2 * aps[:, None] + [1, 2])
        # Where limits differ, the loosest stands for all, which can only raise the income.
        loosest = np.full(len(aps), -1.0)
        np.maximum.at(loosest, ap[rows[keys % 2 == 1]], relaxation.max_load[rows[keys % 2 == 1]])
        sacks["max_load"] = np.column_stack([np.ones(len(aps)), np.where(loosest < 0, 1.0, loosest)])
        cuts = usage[rows]
        if len(relaxation.weights) == 2:
            # A user with one point instead of a frontier has the cuts between the two ends too.
            between = FRONTIER_WEIGHTS / relaxation.weights[1]
            cuts = cuts[:, :1] * (1 - between) + cuts[:, 1:] * between
        most = int((sacks["last"] - sacks["first"]).max())
        self._links = with_scratch(user[rows], np.maximum(cuts, 1e-300), FRONTIER_WEIGHTS.copy(), most)
        self._taken = np.empty((len(aps), 2, most), np.int64)

    def _run(self, rounds: int, step: float, effort: Effort) -> tuple[float, float]:
        if not (self.seats_everyone and self.books.price.any()):
            return (math.inf, math.inf) if self.seats_everyone else (0.0, 0.0)
        self.budget.spend(max(rounds, 1) * len(self._links.user) * tuning.LAGRANGIAN_US)
        return _trade(self._links, self._sacks, self._taken, self.books, rounds, step, effort)

    def trade(self, rounds: int, step: float, effort: Effort) -> None:
        """`step` is the share by which a price rises in a round while no AP takes its user."""
        self._run(rounds, step, effort)

    def supply(self, effort: Effort) -> float:
        """About how many times over the APs could serve the users, going by the mean prices."""
        return self._run(0, 0.0, effort)[0]

    def most_supply(self, nodes: int) -> float:
        """Below 1, it proves that the level cannot be met with these links and roles."""
        return self._run(0, 0.0, Effort(nodes, 1e-4, math.inf))[1] + _ROUNDING

    def association(self, otherwise: Ints) -> Ints:
        """Each user on an AP that took it last, if one did."""
        association = otherwise.copy()
        for m, role in enumerate(np.maximum(self.books.role, PLAIN)):
            association[self._links.user[self._taken[m, role, : self._sacks["size"][m, role]]]] = m
        return association
