"""What an association costs, with every effect in one place:

    the mean over the samples of min(the worst user's energy, the cost of an outage) + the cost of its handovers

On shared channels a sample's energy is that of its fixed point. With one sample and no handovers there is nothing to
weigh an outage against, so the cost is the energy itself, and infinite without an allocation.
"""

import math
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from edgetwin.solver import tuning
from edgetwin.solver.budget import Budget, link_us
from edgetwin.solver.interference.balanced import balanced_state
from edgetwin.solver.interference.fixed_point import TOLERANCE, choose_channels, fixed_point, sharpened
from edgetwin.solver.interference.state import InterferenceState
from edgetwin.solver.objective.cells import CellCache, solve_cells
from edgetwin.solver.objective.ranking import PRUNE, Scratch, rank
from edgetwin.solver.objective.samples import REPORTS, Samples
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.problem import Problem
from edgetwin.solver.solution import Solution
from edgetwin.twin.snapshot import NO_AP, Floats, Ints


class Ranking(NamedTuple):
    best: Solution
    winner: int  # Its row among the candidates
    costs_j_per_mbit: Floats  # Each candidate's; infinite if it was dropped
    unjudged: int = 0  # Candidates that the budget did not reach


class Objective:
    """It counts the associations that it judges, and charges their work to the budget."""

    def __init__(
        self, problem: Problem, samples: Samples = REPORTS, serving: Serving | None = None, budget: Budget | None = None
    ) -> None:
        self.problem, self.samples, self.budget = problem, samples, budget or Budget()
        self.serving = serving if serving and (serving.ap != NO_AP).any() else None
        self.shared, self.sampled = bool(problem.shared_channels), samples.draws > 1
        self.cap_j_per_mbit = problem.outage_j_per_mbit if self.sampled or self.serving else math.inf
        self.evaluations, self.tolerance = 0, tuning.SAMPLED_TOLERANCE  # The last is that of a sample's fixed point
        self._parts: dict[bytes, Floats] = {}

    @cached_property
    def cells(self) -> CellCache:
        return CellCache.of(self.problem, self.samples)

    @cached_property
    def link_us(self) -> float:
        return link_us(self.problem)

    @cached_property
    def only_streams_interfere(self) -> bool:
        return self.problem.only_streams_interfere

    @property
    def is_plain(self) -> bool:
        """The paper's case: exact reports, own bands and no handovers."""
        return not (self.shared or self.sampled or self.serving)

    def handover_costs_j_per_mbit(self, associations: Ints) -> Floats:
        return self.serving.costs_j_per_mbit(associations) if self.serving else np.zeros(associations.shape[:-1])

    def cost_j_per_mbit(self, solution: Solution) -> float:
        handovers = float(self.handover_costs_j_per_mbit(solution.association))
        return min(solution.energy_j_per_mbit, self.cap_j_per_mbit) + handovers

    def cell_energies(self, association: Ints, cells: CellCache | None = None) -> tuple[Floats, Ints]:
        """Each AP's optimum [draws, aps] at the noise of the cache, which by default is thermal; and each AP's key."""
        cells = cells or self.cells
        energies, keys = np.empty(cells.rise_db.shape), np.empty(len(self.problem.aps), np.int64)
        solve_cells(self.problem, cells, association, keys, energies)
        self.budget.spend(cells.collect_work_us(self.link_us) + tuning.CALL_US)
        return energies, keys

    def part_energies(self, association: Ints, part_of: Ints) -> Floats:
        """[draws, parts]: the optimum of each AP on own bands, or of each channel. `part_of` is the AP's."""
        if not self.shared:
            return self.cell_energies(association)[0]
        energies = np.zeros((self.samples.draws, part_of.max() + 1))
        for part in np.unique(part_of[association]):
            aps, users = np.flatnonzero(part_of == part), np.flatnonzero(part_of[association] == part)
            if (key := users.tobytes() + association[users].tobytes()) not in self._parts:
                alone = self.problem.part(users, aps)
                samples = self.samples._replace(row=self.samples.row[np.ix_(users, aps)]) if self.sampled else REPORTS
                found = Objective(alone, samples).evaluate(aps.searchsorted(association[users]), np.zeros_like(aps))
                self._parts[key] = cast(Floats, found.worst_j_per_mbit)
            energies[:, part] = self._parts[key]
        return energies

    def at_present_noise(self, solution: Solution) -> CellCache:
        """A cache that solves cells at the interference of this solution's fixed points."""
        if not self.shared:
            return self.cells
        quiet = np.ones(len(self.problem.aps))
        rises = [state.sites["rise"] if state else quiet for state in solution.fixed_points]
        return CellCache.of(self.problem, self.samples, 10 * np.log10(rises))

    def _rank_apart(self, candidates: Ints, most: float, reach: float, first_gain: bool = False) -> tuple[int, Floats]:
        costs = self.handover_costs_j_per_mbit(candidates)
        cap = self.cap_j_per_mbit
        winner = rank(self.problem, self.cells, Scratch.of(self.cells), candidates, costs, cap, most, reach, first_gain)
        self.budget.spend(self.cells.collect_work_us(self.link_us) + tuning.CALL_US)
        return winner, costs

    def solution(self, association: Ints, worst: Floats) -> Solution:
        """From the worst energy under each sample."""
        energy = float(np.minimum(worst, self.cap_j_per_mbit).mean() if self.sampled else worst[0])
        return Solution(association, energy, self.evaluations, worst_j_per_mbit=worst)

    def evaluate(self, association: Ints, channel: Ints | None = None) -> Solution:
        """Unless they are given, channels are chosen on the reports, and stay the same under every sample."""
        solution = self.challenge(None, association, channel)
        assert solution is not None
        return solution

    def challenge(
        self, rival: Solution | None, association: Ints, channel: Ints | None = None, reach: float = 1.0
    ) -> Solution | None:
        """As `evaluate`, but on shared channels it gives up once the cost must pass `reach` times the rival's."""
        self.evaluations += 1
        # Interference only adds to an energy, so on shared channels these are lower bounds until they are replaced.
        worst, cap = self.cell_energies(association)[0].max(axis=1), self.cap_j_per_mbit
        if not self.shared:
            return self.solution(association, worst)
        allowed = reach * self.cost_j_per_mbit(rival) if rival else math.inf
        if allowed < math.inf:
            allowed -= float(self.handover_costs_j_per_mbit(association))
            if np.minimum(worst, cap).mean() >= allowed:
                return None
        # On exact reports few APs start cold, so that an association has one cost however a search came to it.
        near = rival if self.sampled or channel is not None else None
        channel = choose_channels(self.problem, association, self.budget) if channel is None else channel
        states: list[InterferenceState | None] = [None] * len(worst)
        if near and near.channel is not None and np.array_equal(near.channel, channel):
            states = list(near.fixed_points)
        theirs = np.minimum(rival.worst_j_per_mbit, cap) if rival and rival.worst_j_per_mbit is not None else worst
        racing = self.sampled and allowed < math.inf
        loss, squares = len(worst) * min(theirs.mean() - allowed, 0.0) if racing else 0.0, 0.0
        # The samples with most to gain go first. A challenger that loses steadily even there is dropped.
        for draw in np.argsort(np.minimum(worst, cap) - theirs, kind="stable") if racing else range(len(worst)):
            warm, states[draw] = states[draw], None
            if worst[draw] < (cap if self.sampled else math.inf):
                most = allowed if allowed < cap else math.inf
                states[draw] = state = self._fixed_point(draw, association, channel, worst[draw], most, warm)
                worst[draw] = state.level_j_per_mbit
            if racing:
                rise = min(worst[draw], cap) - theirs[draw]
                loss, squares = loss + rise, squares + rise**2
                if loss > tuning.SURE_LOSS * math.sqrt(squares) or np.minimum(worst, cap).mean() >= allowed:
                    return None
        return self.solution(association, worst)._replace(channel=channel, fixed_points=tuple(states))

    def _fixed_point(
        self, draw: int, association: Ints, channel: Ints, floor: float, most: float, warm: InterferenceState | None
    ) -> InterferenceState:
        truth = self.samples.truth(self.problem, draw)
        if self.only_streams_interfere:
            state = balanced_state(truth, association, channel, self.budget)
            if not floor * (1 + TOLERANCE) < state.level_j_per_mbit < math.inf:
                return state
            warm, most = None, math.inf
        else:
            state = warm.moved(truth, association) if warm else InterferenceState.silent(truth, association, channel)
        if self.sampled:
            start = warm.level_j_per_mbit if warm and warm.level_j_per_mbit < math.inf else 1.15 * floor
            return fixed_point(truth, state, floor, self.budget, self.tolerance, start)
        return sharpened(truth, fixed_point(truth, state, floor, self.budget, most=most), floor, self.budget)

    def rank(
        self, candidates: Ints, reach: float = PRUNE, first_gain: bool = False, known: Solution | None = None
    ) -> Ranking:
        """The earliest of the cheapest rows, or with `first_gain` the first that beats row 0.

        Row 0 is judged in full unless it is `known`. Others are dropped once they cost `reach` times the best.
        """
        if not self.shared:
            winner, costs = self._rank_apart(candidates, math.inf, reach, first_gain)
            self.evaluations += winner + 1 if first_gain and winner else len(candidates)
            best, capped = candidates[winner], self.cap_j_per_mbit < math.inf
            worst = self.cell_energies(best)[0].max(axis=1) if capped else costs[winner : winner + 1]
            return Ranking(self.solution(best, worst), winner, costs)
        solution, winner, costs = known or self.evaluate(candidates[0]), 0, np.full(len(candidates), math.inf)
        costs[0], tried = self.cost_j_per_mbit(solution), {candidates[0].tobytes()}
        floors = self.costs_apart(candidates, reach * costs[0])
        for place, i in enumerate(np.arange(len(floors)) if first_gain else floors.argsort(kind="stable")):
            if floors[i] >= reach * costs[winner] or candidates[i].tobytes() in tried:
                continue
            if first_gain and winner:
                break
            if not self.budget.lasts():
                return Ranking(solution, winner, costs, len(floors) - place)
            tried.add(candidates[i].tobytes())
            if other := self.challenge(solution, candidates[i], reach=reach if reach > PRUNE else 1 - TOLERANCE):
                costs[i] = self.cost_j_per_mbit(other)
                solution, winner = (other, i) if costs[i] < costs[winner] * (1 - TOLERANCE) else (solution, winner)
        return Ranking(solution, winner, costs)

    def costs_apart(self, candidates: Ints, most: float) -> Floats:
        """Each row's cost without interference, which is never more than with it. Infinite above `most`."""
        return self._rank_apart(candidates, most, math.inf)[1]
