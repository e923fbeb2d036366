"""The graph network's target: the energy of each explored cell under each drawn truth.

A candidate's mean cost is made of these, and tells far less: only of the cell that happens to be worst.
"""

import numpy as np

from edgetwin.model.features import Arrays
from edgetwin.model.graph.inputs import DESCRIPTION, strongest_links, tolls
from edgetwin.model.graph.policy import GraphPolicy
from edgetwin.model.outcome import Outcome
from edgetwin.model.settings import Settings
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.samples import draw_samples, links_of
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.problem import Problem
from edgetwin.solver.search.exploration import candidates_around
from edgetwin.twin.world.reports import true_loss_db
from edgetwin.twin.world.staleness import StaleErrors

_USUAL_CELL, _LEAST_MOVE_DB = 28, 2.0


def most_users_in_cell(users: int, aps: int) -> int:
    """Examples have one size. A cell more crowded than this is far from any good plan, and is not stored."""
    return max(_USUAL_CELL, min(users, 3 * users // aps))


def _serving(policy: GraphPolicy, problem: Problem, settings: Settings, rng: np.random.Generator) -> Serving:
    """Where the network itself would have put the users a little earlier."""
    moved_db = rng.normal(0, max(problem.error_db, _LEAST_MOVE_DB), problem.loss_db.shape)
    earlier = problem._replace(loss_db=true_loss_db(problem.loss_db, moved_db))
    described, ap = strongest_links(earlier, settings.model.links_per_user)
    present = policy.associate(described, ap, problem.error_db, problem.outage_j_per_mbit)
    return Serving(present, settings.handover.price_j_per_mbit)


def cell_energies(
    problem: Problem,
    weights: Arrays,
    row: int,
    settings: Settings,
    rng: np.random.Generator,
    errors: StaleErrors | None = None,
) -> Outcome:
    """Where users move, the proposal starts from a present association, and truths have the errors of old reports."""
    policy = GraphPolicy(weights)
    serving = _serving(policy, problem, settings, rng) if settings.moving else None
    described, ap = strongest_links(problem, settings.model.links_per_user, serving)
    proposal = policy.associate(described, ap, problem.error_db, problem.outage_j_per_mbit, tolls(ap, serving))
    # Explore only the links that the network can choose.
    loss_db, (users, slots) = np.full(problem.loss_db.shape, np.inf), np.nonzero(ap >= 0)
    loss_db[users, ap[users, slots]] = problem.loss_db[users, ap[users, slots]]
    candidates = candidates_around(problem._replace(loss_db=loss_db), proposal, settings.explore.budget, rng)
    samples = draw_samples(problem, links_of(problem, candidates), settings.train.draws, rng, errors)
    objective = Objective(problem, samples, serving)
    proposed = objective.evaluate(candidates[0])
    # On shared channels, cells are solved at the noise that the proposal brings. The network is not told that noise,
    # and learns to allow for it as it does for wrong reports.
    cells, room = objective.at_present_noise(proposed), int(weights["most_users_in_cell"])
    targets: dict[int, Arrays] = {}
    costs = objective.handover_costs_j_per_mbit(candidates)
    for i, candidate in enumerate(candidates):
        energies, keys = objective.cell_energies(candidate, cells)
        costs[i] += np.minimum(energies.max(axis=1), objective.cap_j_per_mbit).mean()
        for m, key in enumerate(keys.tolist()):
            if key not in targets and 0 < len(members := np.flatnonzero(candidate == m)) <= room:
                links = np.zeros((room, DESCRIPTION), np.float32)
                links[: len(members)] = described[members, (ap[members] == m).argmax(axis=1)]
                log_energies = np.log(energies[:, m].clip(1e-12, 1e12), dtype=np.float32)
                targets[key] = {
                    "described": links,
                    "users": np.array(len(members)),
                    "error_db": np.array(problem.error_db, np.float32),
                    "log_energies": np.resize(log_energies, settings.train.draws),
                }
    best = objective.rank(candidates[[0, int(costs.argmin())]], known=proposed).best
    return Outcome.of(objective, proposed, best, len(candidates), list(targets.values()))
