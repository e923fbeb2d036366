"""Compiled searches that put whole associations before a judge: a given list, all of them, or the coalition game."""

import math

import numpy as np

from edgetwin.solver.association.judge import PRUNE, consider, mix, new_judge
from edgetwin.solver.problem import Problem
from edgetwin.twin.jit import kernel
from edgetwin.twin.snapshot import Floats, Ints


@kernel
def best_of(problem: Problem, candidates: Ints, reach: float) -> tuple[int, Floats]:
    """The winning row and every row's energy, which is infinite for those dropped (see `consider`)."""
    judge = new_judge(problem, len(candidates))
    winner, energies = 0, np.empty(len(candidates))
    for i in range(len(candidates)):
        energies[i], better = consider(problem, judge, candidates[i], reach)
        if better:
            winner = i
    return winner, energies


@kernel
def exhaustive(problem: Problem) -> tuple[Ints, float, int]:
    """The best of all M^K associations, its energy, and their number."""
    users, aps = problem.loss_db.shape
    count = aps**users
    judge, association = new_judge(problem, count), np.zeros(users, np.int64)
    for _ in range(count):
        consider(problem, judge, association, PRUNE)
        for k in range(users - 1, -1, -1):
            association[k] = (association[k] + 1) % aps
            if association[k]:
                break
    return judge.best, judge.best_energies[0], count


@kernel
def coalition_game(problem: Problem, start: Ints, seed: int, max_evaluations: int) -> tuple[Ints, float, int]:
    """The stable association that the game reaches, its energy, and the evaluations spent.

    Each AP's users are a coalition. In a seeded order a user splits from its coalition and merges with another, or
    two users exchange theirs. A change stays if it lowers the objective; the game ends when no change does.
    """
    users, aps = problem.loss_db.shape
    judge, association = new_judge(problem, max_evaluations), start.copy()
    consider(problem, judge, association, PRUNE)
    # Change i pairs a user with an AP or with another user. A stride coprime to their number visits each once.
    changes = users * (aps + users)
    i, stride = mix(seed) % changes, mix(seed + 1) % changes
    while math.gcd(stride, changes) != 1:
        stride += 1
    idle = 0
    while idle < changes and judge.tally[0].evaluations < max_evaluations:
        i, idle = (i + stride) % changes, idle + 1
        k, choice = divmod(i, aps + users)
        other = k if choice < aps else choice - aps
        home, target = association[k], choice if choice < aps else association[other]
        if other < k or target == home or problem.loss_db[k, target] == math.inf:
            continue
        association[other] = home
        association[k] = target
        if consider(problem, judge, association, PRUNE)[1]:
            idle = 0
        else:
            association[other] = target
            association[k] = home
    return judge.best, judge.best_energies[0], int(judge.tally[0].evaluations)
