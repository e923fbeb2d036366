"""The paper's exploration: a proposal, changes of one user's AP, and random associations."""

import numpy as np

from edgetwin.solver.problem import Problem
from edgetwin.twin.snapshot import Ints

# How many one-step and how many random candidates: mu_OS and mu_RE in the paper.
Exploration = tuple[int, int]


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


def candidates_around(problem: Problem, proposal: Ints, budget: Exploration, rng: np.random.Generator) -> Ints:
    """The proposal first, so that it wins ties."""
    if not any(budget):
        return np.array([proposal], dtype=np.int64)
    blocks = [proposal[None], one_step(problem, proposal, budget[0], rng), at_random(problem, budget[1], rng)]
    return np.ascontiguousarray(np.concatenate(blocks), dtype=np.int64)
