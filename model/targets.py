"""What a solver actor does with a snapshot: explore around the network's answer, and say what to learn from that."""

from collections.abc import Callable

import numpy as np

from edgetwin.model.features import Arrays, association_of, slots_of
from edgetwin.model.graph.targets import part_energies
from edgetwin.model.link_scoring.targets import all_costs
from edgetwin.model.outcome import Outcome
from edgetwin.model.settings import Settings
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.samples import draw_samples, links_of
from edgetwin.solver.problem import Problem
from edgetwin.solver.search.exploration import candidates_around

# From a problem, what `Network.for_solvers` gave for its round, and its row in that round.
Target = Callable[[Problem, Arrays, int, Settings, np.random.Generator], Outcome]


def best_label(problem: Problem, scored: Arrays, row: int, settings: Settings, rng: np.random.Generator) -> Outcome:
    """The paper's target: the best association explored. Where reports are wrong, that with the least mean cost."""
    ap, user, budget = scored["ap"][row], scored["user"][row], settings.explore.budget
    proposal = association_of(ap, user, scored["scores"][row].argmax(axis=1))
    candidates = candidates_around(problem, proposal, budget, rng)
    objective = Objective(problem, draw_samples(problem, links_of(problem, candidates), settings.train.draws, rng))
    proposed = objective.evaluate(candidates[0])
    best = objective.rank(candidates, known=proposed).best
    targets = [] if best.outage_share == 1 else [{"label": slots_of(ap, user, best.association[None])[0][0]}]
    return Outcome.of(objective, proposed, best, len(candidates), targets)


TARGETS: dict[str, Target] = {"mlp": best_label, "graph": part_energies, "link_scoring": all_costs}
