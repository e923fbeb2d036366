"""The moves of every search: a user relocates, two users swap, or one displaces another onto a third AP.

A move is a row of (user, its new AP, a second user or NONE, that one's new AP).
"""

import numpy as np

from edgetwin.solver import tuning
from edgetwin.solver.problem import Problem
from edgetwin.twin.jit import inner
from edgetwin.twin.snapshot import Floats, Ints

NONE = -1
# The kinds of move, from the fewest to the most numerous.
RELOCATE, SWAP, CHAIN = 0, 1, 2


def choices_of(problem: Problem, count: int, *associations: Ints) -> Ints:
    """[users, choices]: each user's strongest APs in reach, then its APs in these associations. NONE fills the gaps."""
    loss_db = problem.loss_db
    best = np.argpartition(loss_db, count, axis=1)[:, :count] if count < loss_db.shape[1] else None
    best = np.broadcast_to(np.arange(loss_db.shape[1]), loss_db.shape) if best is None else np.sort(best, axis=1)
    users = np.arange(len(loss_db))[:, None]
    best = best[users, loss_db[users, best].argsort(axis=1, kind="stable")]
    choices = np.where(loss_db[users, best] < np.inf, best, NONE)
    for association in associations:
        listed = (choices == association[:, None]).any(axis=1)
        choices = choices if listed.all() else np.column_stack([choices, np.where(listed, NONE, association)])
    return np.ascontiguousarray(choices)


def applied(association: Ints, moves: Ints) -> Ints:
    """[moves, users]: the association after each move."""
    candidates, rows = np.repeat(association[None], len(moves), axis=0), np.arange(len(moves))
    paired = moves[:, 2] != NONE
    candidates[rows[paired], moves[paired, 2]] = moves[paired, 3]
    candidates[rows, moves[:, 0]] = moves[:, 1]
    return candidates


def room_for_moves(choices: Ints) -> Ints:
    return np.empty((choices.shape[1] * (1 + tuning.MOST_DISPLACED * choices.shape[1]), 4), np.int64)


@inner
def list_moves(association: Ints, choices: Ints, k: int, kind: int, moves: Ints) -> int:
    """Put user k's moves up to one kind at the start of `moves`, to its strongest APs first, and count them."""
    home, count = association[k], 0
    for target in choices[k]:
        if target < 0 or target == home:
            continue
        moves[count, 0], moves[count, 1], moves[count, 2], moves[count, 3] = k, target, NONE, NONE
        count, displaced = count + 1, 0
        # Each user starts elsewhere, so that in a crowded cell all get a chance.
        for step in range(len(association) if kind > RELOCATE else 0):
            other = k + step if k + step < len(association) else k + step - len(association)
            if association[other] == target and displaced < tuning.MOST_DISPLACED:
                displaced += 1
                for third in choices[other]:
                    if third != NONE and third != target and (third == home or kind == CHAIN):
                        moves[count, 0], moves[count, 1], moves[count, 2], moves[count, 3] = k, target, other, third
                        count += 1
    return count


@inner
def make_move(association: Ints, move: Ints) -> None:
    """Afterwards `move` holds the move that undoes this one."""
    association[move[0]], move[1] = move[1], association[move[0]]
    if move[2] != NONE:
        association[move[2]], move[3] = move[3], association[move[2]]


@inner
def draw_move(association: Ints, choices: Ints, k: int, luck: Floats, move: Ints) -> bool:
    """One of user k's moves from six uniform numbers; false if they name none. Stronger APs come more often."""
    move[0], move[1] = k, choices[k, int(min(luck[0], 1.5 * luck[1]) * choices.shape[1])]
    move[2], move[3], members = NONE, NONE, 0
    for m in association:
        members += m == move[1]
    nth = int(luck[2] * members) if luck[3] < tuning.PAIRED_SHARE else NONE
    for other in range(len(association) if nth != NONE else 0):
        nth -= association[other] == move[1]
        if nth < 0:
            third = choices[other, int(min(luck[4], 1.5 * luck[5]) * choices.shape[1])]
            move[2], move[3] = (NONE, NONE) if third == NONE or third == move[1] else (other, third)
            break
    return move[1] != NONE and move[1] != association[k]
