"""What associations cost when the reports are wrong: their cells, solved under truths drawn about the reports.

An association's cost under one truth is its worst user's energy, or the cost of an outage if that is less, as it is
where some cell has no allocation. All associations meet the same truths, so their differences are not mostly noise.
"""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.solver.association.judge import mix
from edgetwin.solver.cell.allocator import lowest_level
from edgetwin.solver.cell.link import describe_at
from edgetwin.solver.cell.records import LINK
from edgetwin.solver.problem import Problem
from edgetwin.solver.records import Records
from edgetwin.twin.jit import inlined, inner, kernel
from edgetwin.twin.snapshot import Flags, Floats, Ints
from edgetwin.twin.world.reports import stratified_errors_db, true_loss_db
from edgetwin.twin.world.staleness import StaleErrors

_MOST_KEPT_LINKS = 1 << 18


class Truths(NamedTuple):
    """Drawn losses of the links that are in play."""

    row: Ints  # [users, aps]: each link's row of `loss_db`, or -1 if it is not in play
    loss_db: Floats  # [links, draws]
    kept: Records  # Links already described, each in a slot fixed by its row and draw
    kept_as: Ints  # Which (row, draw) each of those is, or -1
    cell: Records  # Scratch: the links of the cell being solved


def draw_truths(
    problem: Problem, in_play: Flags, draws: int, rng: np.random.Generator, law: StaleErrors | None = None
) -> Truths:
    """`in_play` marks links [users, aps]. Errors are Gaussian unless a law is given. With none, one draw will do."""
    links, draws = int(in_play.sum()), draws if problem.error_db else 1
    row = np.full(in_play.shape, -1)
    row[in_play] = np.arange(links)
    if law and problem.error_db:
        errors_db = law.draw(rng, problem.loss_db[in_play], draws, problem.error_db)
    else:
        errors_db = stratified_errors_db(rng, links, draws, problem.error_db)
    slots = min(links * draws, _MOST_KEPT_LINKS)
    return Truths(
        row,
        true_loss_db(problem.loss_db[in_play][:, None], errors_db),
        np.empty(slots, LINK),
        np.full(slots, -1),
        np.empty(len(row), LINK),
    )


def links_of(problem: Problem, associations: Ints) -> Flags:
    used = np.zeros(problem.loss_db.shape, bool)
    used[np.arange(len(used)), associations] = True
    return used


@inner
def gather_true(problem: Problem, truths: Truths, users: Ints, m: int, draw: int) -> int:
    """Put these users' links to AP m, under one truth, at the start of `truths.cell`, and count them."""
    for i, k in enumerate(users):
        row = truths.row[k, m]
        name = row * truths.loss_db.shape[1] + draw
        slot = name % len(truths.kept)
        if truths.kept_as[slot] != name:
            describe_at(truths.kept[slot], problem, k, m, truths.loss_db[row, draw])
            truths.kept_as[slot] = name
        truths.cell[i] = truths.kept[slot]
    return len(users)


@inner
def list_users(association: Ints, m: int, room: Ints) -> int:
    """Put AP m's users at the start of `room`, and count them."""
    count = 0
    for k in range(len(association)):
        if association[k] == m:
            room[count] = k
            count += 1
    return count


@inlined
def _true_energy(problem: Problem, truths: Truths, users: Ints, m: int, draw: int) -> float:
    return lowest_level(truths.cell[: gather_true(problem, truths, users, m, draw)], problem.aps[m])


@kernel
def solve_cell(problem: Problem, truths: Truths, association: Ints, m: int, energies: Floats) -> None:
    """Fill in AP m's optimum under each truth."""
    room = np.empty(len(association), np.int64)
    users = room[: list_users(association, m, room)]
    for draw in range(len(energies)):
        energies[draw] = _true_energy(problem, truths, users, m, draw)


@kernel
def _cell_keys(candidates: Ints, aps: int) -> Ints:
    keys = np.zeros((len(candidates), aps), np.int64)
    for i, association in enumerate(candidates):
        for k, m in enumerate(association):
            keys[i, m] ^= mix(k * aps + m)
    return keys


@kernel
def _mean_costs(
    problem: Problem, truths: Truths, candidates: Ints, cell_of: Ints, energies: Floats, reach: float
) -> Floats:
    draws, room = energies.shape[1], np.empty(candidates.shape[1], np.int64)
    costs, worst, cutoff = np.empty(len(candidates)), np.empty(draws), math.inf
    for i, association in enumerate(candidates):
        worst[:] = 0.0
        total = 0.0
        # Cells that are solved already go first: they often settle the matter.
        for step in range(2 * len(problem.aps)):
            solving, m = divmod(step, len(problem.aps))
            known = energies[cell_of[i, m]]
            users = room[: list_users(association, m, room) if solving and known[-1] < 0 else 0]
            for draw in range(draws if total <= cutoff else 0):
                if solving and known[draw] < 0:
                    known[draw] = _true_energy(problem, truths, users, m, draw)
                rise = max(min(known[draw], problem.rules[0].outage_j_per_mbit) - worst[draw], 0.0)
                worst[draw] += rise
                total += rise
                if total > cutoff:
                    break
        costs[i] = total / draws if total <= cutoff else math.inf
        cutoff = min(cutoff, reach * total)
    return costs


class Judged(NamedTuple):
    """Candidates under drawn truths."""

    costs_j_per_mbit: Floats  # Each one's mean cost; infinite if it was dropped
    cell_of: Ints  # [candidates, aps]: each AP's row of `energies_j_per_mbit`
    energies_j_per_mbit: Floats  # [distinct cells, draws]: infinite without an allocation, and -1 if never needed

    @property
    def best(self) -> int:
        """The earliest of the cheapest."""
        return int(self.costs_j_per_mbit.argmin())

    def worst_j_per_mbit(self, candidate: int) -> Floats:
        """Under each truth, for a candidate that was not dropped."""
        return self.energies_j_per_mbit[self.cell_of[candidate]].max(axis=0)

    def outage_share(self, candidate: int) -> float:
        return float(np.isinf(self.worst_j_per_mbit(candidate)).mean())


def judge_under_error(
    problem: Problem,
    candidates: Ints,
    draws: int,
    rng: np.random.Generator,
    reach: float = math.inf,
    law: StaleErrors | None = None,
) -> Judged:
    """Each distinct cell is solved once. A candidate is dropped once it costs `reach` times the best before it."""
    truths = draw_truths(problem, links_of(problem, candidates), draws, rng, law)
    keys = _cell_keys(candidates, len(problem.aps))
    distinct, cell_of = np.unique(keys.ravel(), return_inverse=True)
    cell_of, energies = cell_of.reshape(keys.shape), np.full((len(distinct), truths.loss_db.shape[1]), -1.0)
    return Judged(_mean_costs(problem, truths, candidates, cell_of, energies, reach), cell_of, energies)
