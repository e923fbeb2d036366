"""What a solver actor does with a snapshot: explore around the network's answer, and say what to learn from that."""

from collections.abc import Callable

import numpy as np

from edgetwin.model.features import Arrays, association_of, slots_of
from edgetwin.model.graph.targets import part_energies
from edgetwin.model.link_scoring.targets import all_costs
from edgetwin.model.outcome import Outcome
from edgetwin.model.own.rule import candidates_of, scores_by_ap
from edgetwin.model.settings import Settings
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.samples import draw_samples, links_of
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.problem import Problem
from edgetwin.solver.search.exploration import candidates_around
from edgetwin.twin.files.plugins import UserCode
from edgetwin.twin.world.staleness import StaleErrors


def best_label(
    problem: Problem,
    scored: Arrays,
    row: int,
    settings: Settings,
    rng: np.random.Generator,
    errors: StaleErrors | None = None,
    rule: UserCode | None = None,
) -> Outcome:
    """The paper's target: the best association explored. Where reports are wrong, that with the least mean cost."""
    ap, user, scores = (scored[name][row] for name in ("ap", "user", "scores"))
    proposal = association_of(ap, user, scores.argmax(axis=1))
    if rule:
        candidates = candidates_of(rule, scores_by_ap(ap, user, scores), proposal, rng)
    else:
        candidates = candidates_around(problem, proposal, settings.explore.budget, rng)
    serving = (
        Serving(scored["present"][row][user >= 0], settings.handover.price_j_per_mbit) if settings.moving else None
    )
    samples = draw_samples(problem, links_of(problem, candidates), settings.train.draws, rng, errors)
    objective = Objective(problem, samples, serving)
    proposed = objective.evaluate(candidates[0])
    best = objective.rank(candidates, known=proposed).best
    targets = [] if best.outage_share == 1 else [{"label": slots_of(ap, user, best.association[None])[0][0]}]
    return Outcome.of(objective, proposed, best, len(candidates), targets)


# From a problem, what `Network.for_solvers` gave for its round, its row in that round, the settings and a generator.
TARGETS: dict[str, Callable[..., Outcome]] = {
    "mlp": best_label,
    "own": best_label,
    "graph": part_energies,
    "link_scoring": all_costs,
}
