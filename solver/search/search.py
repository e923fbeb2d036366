"""`guarded` and `hedged`: descend from the best starts, for as long as that pays and the budget lasts."""

import math
from collections.abc import Sequence

import numpy as np

from edgetwin.solver import tuning
from edgetwin.solver.budget import Budget, link_us
from edgetwin.solver.levels.first_plan import lowest_level_plan
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.samples import draw_samples
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.problem import Problem, strongest
from edgetwin.solver.search.descent import descend, polish
from edgetwin.solver.search.exploration import one_step
from edgetwin.solver.search.moves import NONE, choices_of
from edgetwin.solver.search.starts import afresh, balanced, fewer_handovers, from_serving
from edgetwin.solver.solution import Solution, Watch
from edgetwin.twin.snapshot import Flags, Ints


def affordable_draws(problem: Problem, work_s: float) -> float:
    """How many samples of one association so much work can solve."""
    demands = tuning.DEMANDS_PER_FIXED_POINT if problem.shared_channels else tuning.DEMANDS_PER_SOLVE
    demands = tuning.DEMANDS_PER_BALANCE if problem.only_streams_interfere else demands
    return 1e6 * work_s / (demands * len(problem.users) * link_us(problem))


class Search:
    """With `draws` above 1 it hedges against the problem's error. Otherwise it trusts the reports."""

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        rng: np.random.Generator,
        serving: Serving | None = None,
        proposal: Ints | None = None,
        draws: int = 1,
        starts: Sequence[Solution] = (),
    ) -> None:
        self.problem, self.budget, self.rng, self.proposal = problem, budget, rng, proposal
        self._given = [strongest(problem), *(start.association for start in starts)]
        self._given += [] if proposal is None else [proposal]
        self._channels = {start.association.tobytes(): start.channel for start in starts}
        self._given += [serving.kept(self._given[0])] if serving else []
        self.objective = Objective(problem, serving=serving, budget=budget)
        if draws > 1 and problem.error_db:
            most = affordable_draws(problem, budget.size_s / tuning.EVALUATIONS_PER_BUDGET)
            samples = draw_samples(problem, self._in_play(), int(min(draws, max(most, tuning.FEWEST_DRAWS))), rng)
            self.objective = Objective(problem, samples, serving, budget)

    def _choices(self, *associations: Ints, count: int = tuning.CHOICES) -> Ints:
        return choices_of(self.problem, count, *self._given, *associations)

    def _in_play(self) -> Flags:
        choices, in_play = self._choices(), np.zeros(self.problem.loss_db.shape, bool)
        in_play[np.nonzero(choices != NONE)[0], choices[choices != NONE]] = True
        return in_play

    def _pessimistic(self, margin_db: float | np.ndarray) -> Solution:
        """The plan for reports that are worse by the margin, or by less where that leaves none."""
        problem, objective = self.problem, self.objective
        heard_db = problem.loss_db if objective.shared else np.where(objective.samples.row < 0, np.inf, problem.loss_db)
        for share in (1.0, 0.5, 0.0):
            part = self.budget.part(tuning.START_SHARES[bool(objective.serving)])
            found = Search(
                problem._replace(loss_db=heard_db + share * margin_db), part, self.rng, objective.serving
            ).run()
            if found.energy_j_per_mbit < math.inf or not self.budget.lasts():
                break
        return objective.evaluate(found.association, found.channel if len(problem.aps) > tuning.FEW_APS else None)

    def _starts(self, watch: Watch | None) -> tuple[list[Solution], bool]:
        """Cheapest first, without those that are clearly worse. Also whether the first is surely the optimum."""
        objective, serving, budget, starts = self.objective, self.objective.serving, self.budget, []
        if objective.sampled:
            deviations = tuning.FIRST_MARGIN * math.sqrt(2 * math.log(1 + len(self.problem.users)))
            starts = [self._pessimistic(deviations * self.problem.error_db)]
        elif serving:
            starts, complete = from_serving(objective, budget.part(0.5) if objective.shared else budget)
            if complete:
                return starts, True
        # A plan made afresh is slow on shared channels, and seldom worth its handovers.
        hopeless = all(start.energy_j_per_mbit == math.inf for start in starts)
        if objective.shared and not objective.sampled and (hopeless or (serving and not serving.price_j_per_mbit)):
            if objective.only_streams_interfere:
                found, optimal = balanced(objective, budget)
                if optimal and not serving:
                    return [found], True
                starts.append(found)
            else:
                starts += afresh(objective, self.proposal, budget, self.rng, None if serving else watch)
        for association in self._given:
            if not any(np.array_equal(association, start.association) for start in starts):
                rival = min(starts, key=objective.cost_j_per_mbit, default=None)
                channel = self._channels.get(association.tobytes())
                starts += filter(None, [objective.challenge(rival, association, channel, tuning.START_REACH)])
        for i, start in enumerate(starts):
            if objective.handover_costs_j_per_mbit(start.association) == math.inf:
                starts[i] = fewer_handovers(objective, start.association, budget.part(0.3))
        return sorted(starts, key=objective.cost_j_per_mbit), False

    def _descend(self, start: Solution, watch: Watch | None) -> Solution:
        return descend(self.objective, start, self._choices(start.association), self.budget, watch)

    def _checked(self, best: Solution, watch: Watch | None) -> Solution:
        """Prices only estimate the interference. A small network can try its relocations on the real thing."""
        users = len(best.association)
        while self.objective.shared and users <= tuning.FEW_USERS and self.budget.lasts():
            neighbours = one_step(self.problem, best.association, tuning.CHOICES * users, self.rng)
            if not (ranking := self.objective.rank(np.vstack([best.association, neighbours]), known=best)).winner:
                break
            best = self._descend(ranking.best, watch)
        return best

    def run(self, watch: Watch | None = None) -> Solution:
        objective, problem = self.objective, self.problem
        if objective.is_plain:
            return lowest_level_plan(problem, self.proposal, self.budget, watch)
        if watch:
            watch(Solution(self._given[-1], math.inf))
        (first, *others), optimal = self._starts(watch)
        if optimal:
            return first._replace(evaluations=objective.evaluations)
        best, idle, met = self._descend(first, watch), 0, {first.association.tobytes()}
        # Local search gets stuck, so restart it from plans made with a random extra loss on each link.
        again = objective.sampled and not objective.serving
        while (others or (again and idle < tuning.PATIENCE)) and self.budget.lasts():
            if watch:
                watch(best)
            met.add(best.association.tobytes())
            idle += not others
            margins_db = problem.error_db * self.rng.uniform(0, 2, problem.loss_db.shape) if not others else 0.0
            start = others.pop(0) if others else self._pessimistic(margins_db)
            hopeful = objective.cost_j_per_mbit(start) < tuning.START_REACH * objective.cost_j_per_mbit(best)
            if hopeful and start.association.tobytes() not in met:
                met.add(start.association.tobytes())
                found = self._descend(start, None)
                if objective.cost_j_per_mbit(found) < objective.cost_j_per_mbit(best) * (1 - tuning.LEAST_PRICE_SHARE):
                    best, idle = found, 0
        return self._checked(best, watch)._replace(evaluations=objective.evaluations)

    def polished(self, solution: Solution, budget: Budget) -> Solution:
        objective = self.objective
        if solution.energy_j_per_mbit == math.inf or len(self.problem.aps) == 1 or not budget.lasts():
            return solution
        start = solution if solution.worst_j_per_mbit is not None else objective.evaluate(solution.association)
        count = tuning.CHOICES if objective.sampled else tuning.POLISH_CHOICES
        found = polish(objective, start, self._choices(start.association, count=count), budget)
        return found._replace(evaluations=solution.evaluations, lower_bound_j_per_mbit=solution.lower_bound_j_per_mbit)
