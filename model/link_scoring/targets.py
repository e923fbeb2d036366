"""The link-scoring network's target: every distinct candidate with its cost over the best."""

import math

import numpy as np

from edgetwin.model.features import Arrays, association_of, slots_of
from edgetwin.model.outcome import Outcome
from edgetwin.model.settings import Settings
from edgetwin.solver.association.exploration import one_step
from edgetwin.solver.association.guarded import better_start, improve
from edgetwin.solver.association.progress import Progress
from edgetwin.solver.association.search import best_of
from edgetwin.solver.problem import Problem

# It learns the cost of candidates up to this multiple of the best; the rest are merely "worse".
REACH = 1.5


def all_costs(problem: Problem, scored: Arrays, row: int, settings: Settings, rng: np.random.Generator) -> Outcome:
    """The candidates are the proposal, what local search makes of it, one-step changes of that, and draws from the
    network's own distribution, which is where its mistakes are.
    """
    ap, user, scores, budget = scored["ap"][row], scored["user"][row], scored["scores"][row], settings.explore.budget
    proposal = association_of(ap, user, scores.argmax(axis=1))
    # No time limit and no second thread, or the target would depend on the machine.
    progress = Progress(better_start(problem, proposal), math.inf)
    improve(problem, progress, math.inf, thorough=True, with_prices=False)
    improved = progress.best
    drawn = association_of(ap, user, (scores + rng.gumbel(size=(budget[1], *scores.shape))).argmax(axis=2))
    neighbours = one_step(problem, improved.association, budget[0], rng)
    candidates = np.concatenate([[proposal, improved.association], neighbours, drawn])
    candidates = candidates[sorted({row.tobytes(): i for i, row in reversed(list(enumerate(candidates)))}.values())]
    energies = best_of(problem, candidates, REACH)[1]
    slots, expressible = slots_of(ap, user, candidates)
    best, count = energies[expressible].min(), int(expressible.sum())
    targets: list[Arrays] = []
    if best < math.inf:
        padded = np.zeros((2 + sum(budget), len(user)), np.int8)
        cost = np.full(2 + sum(budget), np.nan, np.float32)
        padded[:count], cost[:count] = slots[expressible], energies[expressible] / best
        targets.append({"candidates": padded, "cost": cost})
    return Outcome.on_reports(energies[0], energies.min(), len(candidates) + improved.evaluations, targets)
