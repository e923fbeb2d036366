"""The paper's exploration: a proposal, changes of one user's AP, and random associations."""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.solver.association.judge import PRUNE
from edgetwin.solver.association.search import best_of
from edgetwin.solver.problem import Problem
from edgetwin.solver.sharing.air import Air
from edgetwin.solver.sharing.settling import TOLERANCE, Settled, settle
from edgetwin.twin.snapshot import Ints

# How many one-step and how many random candidates: mu_OS and mu_RE in the paper.
Budget = tuple[int, int]


class Found(NamedTuple):
    association: Ints  # An AP for each user
    energy_j_per_mbit: float  # The worst user's, infinite with no allocation; or the mean cost, if chosen by that
    evaluations: int  # Associations judged on the way
    lower_bound_j_per_mbit: float | None = None  # Proved, where the method gives one
    air: Air | None = None  # On shared channels: the channels and allocations that meet the energy


def one_step(problem: Problem, proposal: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Every move of one user to another AP in reach, or a random `count` of them."""
    movable = np.isfinite(problem.loss_db)
    movable[np.arange(len(proposal)), proposal] = False
    users, aps = movable.nonzero()
    if count < len(users):
        chosen = np.sort(rng.choice(len(users), count, replace=False))
        users, aps = users[chosen], aps[chosen]
    candidates = np.repeat(proposal[None], len(users), axis=0)
    candidates[np.arange(len(users)), users] = aps
    return candidates


def at_random(problem: Problem, count: int, rng: np.random.Generator) -> Ints:
    """Each user joins any AP in its reach with equal chance."""
    out_of_reach = np.isinf(problem.loss_db)
    in_reach_first = out_of_reach.argsort(axis=1, kind="stable")
    choice = rng.random((count, len(out_of_reach))) * (~out_of_reach).sum(axis=1)
    return in_reach_first[np.arange(len(out_of_reach)), choice.astype(np.int64)]


def candidates_around(problem: Problem, proposal: Ints, budget: Budget, rng: np.random.Generator) -> Ints:
    """The proposal first, so that it wins ties."""
    if not any(budget):
        return np.array([proposal], dtype=np.int64)
    blocks = [proposal[None], one_step(problem, proposal, budget[0], rng), at_random(problem, budget[1], rng)]
    return np.ascontiguousarray(np.concatenate(blocks), dtype=np.int64)


def best_shared(problem: Problem, candidates: Ints, best: Settled) -> Settled:
    """`best`, unless a candidate beats it on shared channels. Energies without interference rule most of them out."""
    floors, tried = best_of(problem, candidates, math.inf)[1] if len(candidates) else np.empty(0), set()
    for i in floors.argsort(kind="stable"):
        to_beat = best.energy_j_per_mbit * (1 - TOLERANCE)
        if floors[i] >= to_beat:
            break
        if (key := candidates[i].tobytes()) not in tried:
            tried.add(key)
            settled = settle(problem, candidates[i], to_beat)
            best = settled if settled.energy_j_per_mbit < to_beat else best
    return best


def explore(problem: Problem, proposal: Ints, budget: Budget, rng: np.random.Generator) -> tuple[Found, float]:
    """The best candidate, and the energy of the proposal itself."""
    candidates = candidates_around(problem, proposal, budget, rng)
    if problem.shared_channels:
        proposed = settle(problem, candidates[0])
        energy, air = best_shared(problem, candidates[1:], proposed)
        return Found(air.association, energy, len(candidates), air=air), proposed.energy_j_per_mbit
    winner, energies = best_of(problem, candidates, PRUNE)
    return Found(candidates[winner], float(energies[winner]), len(candidates)), float(energies[0])
