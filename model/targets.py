"""What an AP-solver actor does with the network's scores: explore in the twin, and say what to learn from it."""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.model.features import Arrays, association_of, slots_of
from edgetwin.solver.association.exploration import Budget, explore, one_step
from edgetwin.solver.association.guarded import guarded
from edgetwin.solver.association.search import best_of
from edgetwin.solver.problem import Problem
from edgetwin.twin.snapshot import Floats, Ints

# The graph network learns the cost of candidates up to this multiple of the best; the rest are merely "worse".
REACH = 1.5


class Outcome(NamedTuple):
    """`target` is None where nothing feasible was found."""

    proposed_j_per_mbit: float
    best_j_per_mbit: float
    evaluations: int
    target: Arrays | None


def best_label(
    problem: Problem, ap: Ints, user: Ints, scores: Floats, budget: Budget, rng: np.random.Generator
) -> Outcome:
    """The paper's target: the best association among those explored."""
    found, proposed = explore(problem, association_of(ap, user, scores.argmax(axis=1)), budget, rng)
    feasible = found.energy_j_per_mbit < math.inf
    target = {"label": slots_of(ap, user, found.association[None])[0][0]} if feasible else None
    return Outcome(proposed, found.energy_j_per_mbit, found.evaluations, target)


def all_costs(
    problem: Problem, ap: Ints, user: Ints, scores: Floats, budget: Budget, rng: np.random.Generator
) -> Outcome:
    """The graph network's target: every distinct candidate with its cost over the best.

    The candidates are the proposal, what local search makes of it, one-step changes of that, and draws from the
    network's own distribution, which is where its mistakes are.
    """
    proposal = association_of(ap, user, scores.argmax(axis=1))
    # No time limit, or the target would depend on the machine.
    improved = guarded(problem, proposal, math.inf)
    drawn = association_of(ap, user, (scores + rng.gumbel(size=(budget[1], *scores.shape))).argmax(axis=2))
    neighbours = one_step(problem, improved.association, budget[0], rng)
    candidates = np.concatenate([[proposal, improved.association], neighbours, drawn])
    candidates = candidates[sorted({row.tobytes(): i for i, row in reversed(list(enumerate(candidates)))}.values())]
    energies = best_of(problem, candidates, REACH)[1]
    slots, expressible = slots_of(ap, user, candidates)
    best, count = energies[expressible].min(), int(expressible.sum())
    target: Arrays | None = None
    if best < math.inf:
        target = {
            "candidates": np.zeros((2 + sum(budget), len(user)), np.int8),
            "cost": np.full(2 + sum(budget), np.nan, np.float32),
        }
        target["candidates"][:count], target["cost"][:count] = slots[expressible], energies[expressible] / best
    return Outcome(float(energies[0]), float(energies.min()), len(candidates) + improved.evaluations, target)


TARGETS = {"mlp": best_label, "graph": all_costs}
