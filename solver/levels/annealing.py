"""A start on shared channels: repair at a level, where a cell fails by hearing more noise than it tolerates.

Channels and users are annealed in turn on the cost of the noise. In a large network the interference is turned up in
steps, since a start that ignores it makes every user shout.
"""

import math

import numpy as np

from edgetwin.solver import tuning
from edgetwin.solver.budget import Budget, link_us
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.cell.least_power import emission, excess_at
from edgetwin.solver.cell.link import describe
from edgetwin.solver.interference.fixed_point import (
    TOLERANCE,
    ceiling,
    fixed_point,
    improve_channels,
    log_noise_ratio_at,
    sharpened,
)
from edgetwin.solver.interference.neighbours import first_channels
from edgetwin.solver.interference.state import (
    InterferenceState,
    collect,
    emission_price_of,
    find_tolerable,
    noise_cost,
    reallocate,
)
from edgetwin.solver.problem import Problem
from edgetwin.solver.records import copy_record
from edgetwin.solver.search.moves import NONE, choices_of, draw_move, make_move
from edgetwin.solver.solution import Solution, Watch
from edgetwin.twin.jit import inner, kernel
from edgetwin.twin.snapshot import Floats, Ints


@inner
def _total_cost(state: InterferenceState) -> float:
    """That of the noise, and what it will add once the cells answer it."""
    cost = 0.0
    for site in state.sites:
        cost += noise_cost(site, site.rise) + site.relay * site.rise
    return cost


@inner
def _share_blame(state: InterferenceState, blame: Floats) -> None:
    """Added up over the users: each one's part of its AP's cost, and what it costs others. Roots widen the choice."""
    total = 0.0
    for k, m in enumerate(state.association):
        site = state.sites[m]
        total += math.sqrt(noise_cost(site, site.rise) / 2 + emission_price_of(state, k, m) * emission(state.links[k]))
        blame[k] = total


@inner
def _promising(problem: Problem, state: InterferenceState, aps: Ints, stake: float) -> bool:
    """No cell may reach a noise ratio that costs more than all there is to gain. One fit tells that."""
    for m in aps:
        stake += noise_cost(state.sites[m], state.sites[m].rise)
        for other, site in enumerate(state.sites):
            stake += site.price * state.heard[m, other] * (state.channel[other] == state.channel[m])
    for m in aps:
        cell, site = state.cell[: collect(state, m)], state.sites[m]
        share = stake / site.weight
        log_ratio = math.log(share) / 4 if share < 1 else min((share - 1) / 4, 30.0)
        state.demands[0] += 2 * len(cell) + len(state.sites) // 8
        if len(cell) and excess_at(math.log(site.rise) - log_ratio, cell, problem.aps[m], site.level) > 0:
            return False
    return True


@inner
def _copy_cells(source: InterferenceState, target: InterferenceState, aps: Ints) -> None:
    for k, m in enumerate(source.association):
        if m == aps[0] or m == aps[1] or m == aps[-1]:
            copy_record(target.links[k], source.links[k])
            target.association[k] = m
    for other in range(len(source.sites)):
        copy_record(target.sites[other], source.sites[other])
        for m in aps:
            target.heard[m, other] = source.heard[m, other]


@kernel
def _move_users(
    problem: Problem, state: InterferenceState, kept: InterferenceState, choices: Ints, luck: Floats, heat: float
) -> None:
    """A move for each row of uniform numbers, its user drawn by blame. `kept` starts as a copy of `state`."""
    blame, move, room = np.empty(len(choices)), np.empty(4, np.int64), np.empty(3, np.int64)
    for step in range(len(luck)):
        if step % 20 == 0:
            _share_blame(state, blame)
        k = min(np.searchsorted(blame, luck[step, 0] * blame[-1]), len(blame) - 1)
        if not draw_move(state.association, choices, k, luck[step, 2:], move):
            continue
        room[0], room[1], room[2] = move[1], state.association[k], move[3]
        aps = room[: 2 if move[2] == NONE or move[3] == state.association[k] else 3]
        before, allowed = _total_cost(state), heat * -math.log(1 - luck[step, 1])
        make_move(state.association, move)
        for user in (move[0], move[2]):
            if user != NONE:
                describe(state.links[user], problem, user, state.association[user])
        tried = _promising(problem, state, aps, allowed)
        for m in aps[: len(aps) if tried else 0]:
            find_tolerable(problem, state, m, 0.01)
            reallocate(problem, state, m, min(state.sites[m].rise, state.sites[m].tolerable))
        better = tried and _total_cost(state) < before + allowed
        _copy_cells(state if better else kept, kept if better else state, aps)


class Annealing:
    """`floor` is the best level without interference, and `start` an association that meets it."""

    def __init__(self, problem: Problem, start: Ints, floor: float, budget: Budget, rng: np.random.Generator) -> None:
        self.problem, self.floor, self.budget, self.rng = problem, floor, budget, rng
        self.choices, self.volume = choices_of(problem, tuning.CHOICES), tuning.FAINTEST
        self.best = self.state = InterferenceState.silent(problem, start, first_channels(problem))
        self.state = self.state.amplified(self.volume)
        self.state.sites["usable"] = tuning.USABLE_NOISE
        self.stride, self.idle_rounds = tuning.LONG_STRIDE, 0
        self._set_level(1.05 * floor)

    def _set_level(self, level: float) -> None:
        self.level, self.rounds_at_level = max(min(level, ceiling(self.state)), self.floor * (1 + TOLERANCE)), 0
        log_noise_ratio_at(self.problem, self.state, self.level, self.budget)

    def _round(self) -> int:
        """Channels, then users. Gives the number of cells that still hear too much."""
        problem, state, users = self.problem, self.state, len(self.choices)
        improve_channels(problem, state, self.level, self.budget, self.rng)
        luck = self.rng.random((min(tuning.ANNEALING_STEPS * users, tuning.MOST_ANNEALING_STEPS), 8))
        _move_users(problem, state, state.copy(), self.choices, luck, 1 / users)
        self.budget.spend(len(luck) * len(state.sites) * link_us(problem) / 4)
        met = log_noise_ratio_at(problem, state, self.level, self.budget) <= 0
        over, weight = state.noise_ratios > 1, state.sites["weight"]
        state.sites["weight"] = np.where(over, tuning.HEAVIER * weight, np.maximum(tuning.LIGHTER * weight, 1))
        return 0 if met else max(int(over.sum()), 1)

    def _floor_of(self, state: InterferenceState) -> float:
        return float(ap_energies(self.problem, state.association).max())

    def _step(self) -> None:
        over, best = self._round(), self.best.level_j_per_mbit
        self.rounds_at_level += 1
        self.idle_rounds += best < math.inf or self.level >= ceiling(self.state)
        if self.volume < 1 and over <= 2:
            self.volume, self.state = 2 * self.volume, self.state.amplified(2)
            self._set_level(self.level)
        elif not over:
            floor, start = self._floor_of(self.state), 0.97 * self.level
            met = fixed_point(self.problem, self.state, floor, self.budget, self.stride / 8, start)
            self.idle_rounds *= met.level_j_per_mbit >= best * (1 - tuning.SHORT_STRIDE / 4)
            self.best = met if met.level_j_per_mbit < best else self.best
            self._set_level(self.best.level_j_per_mbit * (1 - self.stride))
        elif self.rounds_at_level >= tuning.ROUNDS_PER_LEVEL and best == math.inf:
            self._set_level(self.level * tuning.RAISE)
        elif self.rounds_at_level >= tuning.ROUNDS_PER_LEVEL * (1 if self.stride > tuning.SHORT_STRIDE else 4):
            # Once the shortest stride has failed too, go back to the best plan and take a long one again.
            if self.stride == tuning.SHORT_STRIDE:
                self.state, self.stride = self.best.copy(), tuning.LONG_STRIDE
                self.state.sites["weight"] = 1.0
            self.stride = max(self.stride / 2, tuning.SHORT_STRIDE)
            self._set_level(best * (1 - self.stride))

    def run(self, watch: Watch | None) -> Solution:
        """Without a plan, it gives the association and the channels that it ended on."""
        patience = tuning.ANNEALING_PATIENCE * (1 + len(self.choices) / 50)
        while self.idle_rounds < patience and self.best.level_j_per_mbit > self.floor * (1 + 3 * TOLERANCE):
            if not self.budget.lasts():
                break
            self._step()
            if watch:
                watch(Solution.of(self.best))
        if self.best.level_j_per_mbit == math.inf:
            return Solution(self.state.association, math.inf, channel=self.state.channel)
        return Solution.of(sharpened(self.problem, self.best, self._floor_of(self.best), self.budget))
