"""The link-scoring network's target: every distinct candidate with its cost over the best."""

import math

import numpy as np

from edgetwin.model.features import Arrays, association_of, slots_of
from edgetwin.model.outcome import Outcome
from edgetwin.model.settings import Settings
from edgetwin.solver.budget import Budget
from edgetwin.solver.levels.first_plan import lowest_level_plan
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.problem import Problem
from edgetwin.solver.search.exploration import one_step

# It learns the cost of candidates up to this multiple of the best; the rest are merely "worse".
REACH = 1.5


def all_costs(problem: Problem, scored: Arrays, row: int, settings: Settings, rng: np.random.Generator) -> Outcome:
    """The candidates are the proposal, what local search makes of it, one-step changes of that, and draws from the
    network's own distribution, which is where its mistakes are.
    """
    ap, user, scores, budget = scored["ap"][row], scored["user"][row], scored["scores"][row], settings.explore.budget
    proposal = association_of(ap, user, scores.argmax(axis=1))
    # No second thread, since each actor has one core.
    improved = lowest_level_plan(problem.with_own_bands(), proposal, Budget(), with_prices=False)
    drawn = association_of(ap, user, (scores + rng.gumbel(size=(budget[1], *scores.shape))).argmax(axis=2))
    neighbours = one_step(problem, improved.association, budget[0], rng)
    candidates = np.concatenate([[proposal, improved.association], neighbours, drawn])
    candidates = candidates[sorted({row.tobytes(): i for i, row in reversed(list(enumerate(candidates)))}.values())]
    objective = Objective(problem)
    proposed = objective.evaluate(candidates[0])
    found, _, energies, _ = objective.rank(candidates, REACH, known=proposed)
    slots, expressible = slots_of(ap, user, candidates)
    best, count = energies[expressible].min(), int(expressible.sum())
    targets: list[Arrays] = []
    if best < math.inf:
        padded = np.zeros((2 + sum(budget), len(user)), np.int8)
        cost = np.full(2 + sum(budget), np.nan, np.float32)
        padded[:count], cost[:count] = slots[expressible], energies[expressible] / best
        targets.append({"candidates": padded, "cost": cost})
    return Outcome.of(objective, proposed, found, len(candidates) + improved.evaluations, targets)
