"""The graph network's target: the energy of each part of an explored association, under each drawn truth.

A part is a cell on a band of its own, or all the cells of one shared channel. No part's energy depends on another's. A
candidate's mean cost is made of these, and tells far less: only of the part that happens to be worst.
"""

import numpy as np

from edgetwin.model.features import Arrays
from edgetwin.model.graph.description import BASE, CELL, DESCRIPTION, NOISE_RISK, POWER_RISK, above_base
from edgetwin.model.graph.policy import GraphPolicy
from edgetwin.model.outcome import Outcome
from edgetwin.model.settings import Settings
from edgetwin.solver.interference.neighbours import channels_apart
from edgetwin.solver.interference.risk import seat, shares_of_risk
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.samples import draw_samples, links_of
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.problem import Problem
from edgetwin.solver.search.exploration import candidates_around
from edgetwin.twin.snapshot import Floats
from edgetwin.twin.world.reports import true_loss_db
from edgetwin.twin.world.staleness import StaleErrors

_USUAL_PART, _LEAST_MOVE_DB = 28, 2.0
# A fixed point takes some twenty times the work of a cell, so shared channels get one in so many candidates and draws.
_THINNING = 4
# So they give far fewer examples, though they are the harder part. Each is stored so many times.
_SHARED_COPIES = 3


def most_users_in_part(settings: Settings, users: int, aps: int) -> int:
    """Examples have one size. A part more crowded than this is far from any good plan, and is not stored."""
    parts = min(settings.radio.channels or 1, aps) if settings.may_share_channels else aps
    return max(_USUAL_PART, min(users, 3 * users // parts))


def _serving(policy: GraphPolicy, problem: Problem, settings: Settings, rng: np.random.Generator) -> Serving:
    """Where the network itself would have put the users a little earlier."""
    moved_db = rng.normal(0, max(problem.error_db, _LEAST_MOVE_DB), problem.loss_db.shape)
    earlier = problem._replace(loss_db=true_loss_db(problem.loss_db, moved_db))
    return Serving(policy.choose(earlier, policy.links(earlier)), settings.handover.price_j_per_mbit)


def part_energies(
    problem: Problem,
    weights: Arrays,
    row: int,
    settings: Settings,
    rng: np.random.Generator,
    errors: StaleErrors | None = None,
) -> Outcome:
    """Where users move, the proposal starts from a present association, and truths have the errors of old reports."""
    policy = GraphPolicy(weights, settings.model.links_per_user)
    room = most_users_in_part(settings, *weights["users_and_aps"].tolist())
    serving = _serving(policy, problem, settings, rng) if settings.moving else None
    described, ap, risks = links = policy.links(problem, serving)
    proposal = policy.choose(problem, links, serving)
    # Explore only the links that the network can choose.
    loss_db, (users, slots) = np.full(problem.loss_db.shape, np.inf), np.nonzero(ap >= 0)
    loss_db[users, ap[users, slots]] = problem.loss_db[users, ap[users, slots]]
    thinning = _THINNING if problem.shared_channels else 1
    candidates = candidates_around(problem._replace(loss_db=loss_db), proposal, settings.explore.budget, rng)
    candidates, draws = candidates[::thinning], max(settings.train.draws // thinning, 2)
    if risks:
        # Good plans seldom fail, so the first choices show where that begins.
        candidates = np.vstack([candidates, ap[:, 0]])
    objective = Objective(problem, draw_samples(problem, links_of(problem, candidates), draws, rng, errors), serving)
    part_of = channels_apart(problem) if problem.shared_channels else np.arange(len(problem.aps))

    def example(members: np.ndarray, cells: np.ndarray, energies: Floats, risk: float, shares: Floats) -> Arrays:
        links = np.zeros((room, DESCRIPTION), np.float32)
        links[: len(members)] = described[members, (ap[members] == cells[:, None]).argmax(axis=1)]
        links[: len(members), CELL] = cells
        links[: len(members), [NOISE_RISK, POWER_RISK]] = shares[:, members].T / (risk or 1.0)
        return {
            "described": links,
            "users": np.array(len(members)),
            "error_db": np.array(problem.error_db, np.float32),
            "log_energies": np.resize(above_base(energies, float(links[0, BASE])), settings.train.draws),
            **({"risk": np.array(risk)} if policy.knows_channels else {}),
        }

    targets: dict[bytes, Arrays] = {}
    solutions, shares = [], np.zeros((2, len(ap)))
    for candidate in candidates:
        if risks:
            seat(risks, candidate)
            shares = shares_of_risk(risks)
        energies = objective.part_energies(candidate, part_of)
        solutions.append(objective.solution(candidate, energies.max(axis=1)))
        for part in np.unique(part_of[candidate]).tolist():
            members = np.flatnonzero(part_of[candidate] == part)
            key = members.tobytes() + (cells := candidate[members]).tobytes()
            if key not in targets and len(members) <= room:
                targets[key] = example(members, cells, energies[:, part], risks.risk[part] if risks else 0.0, shares)
    best = min(solutions, key=objective.cost_j_per_mbit)
    examples = list(targets.values()) * (_SHARED_COPIES if problem.shared_channels else 1)
    return Outcome.of(objective, solutions[0], best, len(candidates), examples)
