"""The graph network's target: the energy of each explored cell under each drawn truth.

A candidate's mean cost is made of these, and tells far less: only of the cell that happens to be worst.
"""

import numpy as np

from edgetwin.model.features import Arrays
from edgetwin.model.graph.inputs import DESCRIPTION, strongest_links
from edgetwin.model.graph.policy import GraphPolicy
from edgetwin.model.outcome import Outcome
from edgetwin.model.settings import Settings
from edgetwin.solver.association.exploration import best_shared, candidates_around
from edgetwin.solver.association.truths import judge_under_error
from edgetwin.solver.problem import Problem
from edgetwin.solver.sharing.settling import settle

_USUAL_CELL = 28


def most_users_in_cell(users: int, aps: int) -> int:
    """Examples have one size. A cell more crowded than this is far from any good plan, and is not stored."""
    return max(_USUAL_CELL, min(users, 3 * users // aps))


def cell_energies(problem: Problem, weights: Arrays, row: int, settings: Settings, rng: np.random.Generator) -> Outcome:
    described, ap = strongest_links(problem, settings.model.links_per_user)
    proposal = GraphPolicy(weights).associate(described, ap, problem.error_db, problem.outage_j_per_mbit)
    # Explore only the links that the network can choose.
    loss_db, (users, slots) = np.full(problem.loss_db.shape, np.inf), np.nonzero(ap >= 0)
    loss_db[users, ap[users, slots]] = problem.loss_db[users, ap[users, slots]]
    candidates = candidates_around(problem._replace(loss_db=loss_db), proposal, settings.explore.budget, rng)
    # On shared channels, cells are solved at the noise that the proposal brings. The network is not told that noise,
    # and learns to allow for it as it does for wrong reports.
    proposed = settle(problem, proposal) if problem.shared_channels else None
    cells = problem.with_noise(proposed.air.sites["rise"]) if proposed else problem
    judged = judge_under_error(cells, candidates, settings.train.draws, rng)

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
    return Outcome.on_truths(judged, targets)
