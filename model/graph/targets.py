"""The graph network's target: the energy of each explored cell under each drawn truth.

A candidate's mean cost is made of these, and tells far less: only of the cell that happens to be worst.
"""

import numpy as np

from edgetwin.model.features import Arrays
from edgetwin.model.graph.inputs import DESCRIPTION, strongest_links, tolls
from edgetwin.model.graph.policy import GraphPolicy
from edgetwin.model.outcome import Outcome
from edgetwin.model.settings import Settings
from edgetwin.solver.association.exploration import best_shared, candidates_around
from edgetwin.solver.association.truths import judge_under_error
from edgetwin.solver.problem import Problem
from edgetwin.solver.sharing.settling import settle
from edgetwin.solver.stay import Stay
from edgetwin.twin.world.reports import true_loss_db
from edgetwin.twin.world.staleness import StaleErrors

_USUAL_CELL, _LEAST_MOVE_DB = 28, 2.0


def most_users_in_cell(users: int, aps: int) -> int:
    """Examples have one size. A cell more crowded than this is far from any good plan, and is not stored."""
    return max(_USUAL_CELL, min(users, 3 * users // aps))


def _stay(policy: GraphPolicy, problem: Problem, settings: Settings, rng: np.random.Generator) -> Stay:
    """Where the network itself would have put the users a little earlier."""
    moved_db = rng.normal(0, max(problem.error_db, _LEAST_MOVE_DB), problem.loss_db.shape)
    earlier = problem._replace(loss_db=true_loss_db(problem.loss_db, moved_db))
    described, ap = strongest_links(earlier, settings.model.links_per_user)
    present = policy.associate(described, ap, problem.error_db, problem.outage_j_per_mbit)
    return Stay(present, settings.handover.price_j_per_mbit)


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
    stay = _stay(policy, problem, settings, rng) if settings.moving else None
    described, ap = strongest_links(problem, settings.model.links_per_user, stay)
    proposal = policy.associate(described, ap, problem.error_db, problem.outage_j_per_mbit, tolls(ap, stay))
    # Explore only the links that the network can choose.
    loss_db, (users, slots) = np.full(problem.loss_db.shape, np.inf), np.nonzero(ap >= 0)
    loss_db[users, ap[users, slots]] = problem.loss_db[users, ap[users, slots]]
    candidates = candidates_around(problem._replace(loss_db=loss_db), proposal, settings.explore.budget, rng)
    # On shared channels, cells are solved at the noise that the proposal brings. The network is not told that noise,
    # and learns to allow for it as it does for wrong reports.
    proposed = settle(problem, proposal) if problem.shared_channels else None
    cells = problem.with_noise(proposed.air.sites["rise"]) if proposed else problem
    judged = judge_under_error(cells, candidates, settings.train.draws, rng, law=errors)

    room, targets = int(weights["most_users_in_cell"]), []
    log_energies = np.log(judged.energies_j_per_mbit.clip(1e-12, 1e12), dtype=np.float32)
    for cell, place in zip(*np.unique(judged.cell_of, return_index=True), strict=True):
        candidate, m = divmod(place, len(problem.aps))
        members = np.flatnonzero(candidates[candidate] == m)
        if 0 < len(members) <= room:
            links = np.zeros((room, DESCRIPTION), np.float32)
            links[: len(members)] = described[members, (ap[members] == m).argmax(axis=1)]
            targets.append(
                {
                    "described": links,
                    "users": np.array(len(members)),
                    "error_db": np.array(problem.error_db, np.float32),
                    "log_energies": np.resize(log_energies[cell], settings.train.draws),
                }
            )
    if proposed:
        best = best_shared(problem, candidates[judged.best : judged.best + (judged.best > 0)], proposed)
        return Outcome.on_reports(proposed.energy_j_per_mbit, best.energy_j_per_mbit, len(candidates), targets)
    if stay:
        judged.costs_j_per_mbit[:] += [stay.toll_j_per_mbit(candidate) for candidate in candidates]
    return Outcome.on_truths(judged, targets)
