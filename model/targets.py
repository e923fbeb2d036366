"""What a solver actor does with a snapshot: explore around the network's answer, and say what to learn from that."""

import math
from collections.abc import Callable

import numpy as np

from edgetwin.model.features import Arrays, association_of, slots_of
from edgetwin.model.graph.targets import cell_energies
from edgetwin.model.link_scoring.targets import all_costs
from edgetwin.model.outcome import Outcome
from edgetwin.model.settings import Settings
from edgetwin.solver.association.exploration import candidates_around, explore
from edgetwin.solver.association.truths import judge_under_error
from edgetwin.solver.problem import Problem
from edgetwin.twin.snapshot import Ints

# From a problem, what `Network.for_solvers` gave for its round, and its row in that round.
Target = Callable[[Problem, Arrays, int, Settings, np.random.Generator], Outcome]


def best_label(problem: Problem, scored: Arrays, row: int, settings: Settings, rng: np.random.Generator) -> Outcome:
    """The paper's target: the best association explored. Where reports are wrong, that with the least mean cost."""
    ap, user, budget = scored["ap"][row], scored["user"][row], settings.explore.budget
    proposal = association_of(ap, user, scored["scores"][row].argmax(axis=1))

    def labelled(association: Ints) -> list[Arrays]:
        return [{"label": slots_of(ap, user, association[None])[0][0]}]

    if problem.error_db:
        candidates = candidates_around(problem, proposal, budget, rng)
        judged = judge_under_error(problem, candidates, settings.train.draws, rng, reach=1.0)
        hopeless = judged.outage_share(judged.best) == 1
        return Outcome.on_truths(judged, [] if hopeless else labelled(candidates[judged.best]))
    found, proposed = explore(problem, proposal, budget, rng)
    targets = labelled(found.association) if found.energy_j_per_mbit < math.inf else []
    return Outcome.on_reports(proposed, found.energy_j_per_mbit, found.evaluations, targets)


TARGETS: dict[str, Target] = {"mlp": best_label, "graph": cell_energies, "link_scoring": all_costs}
