"""True path losses, drawn about the reported ones.

All associations meet the same samples, so the differences between their costs are not mostly noise.
"""

from typing import NamedTuple

import numpy as np

from edgetwin.solver.problem import Problem
from edgetwin.twin.snapshot import Flags, Floats, Ints
from edgetwin.twin.world.reports import stratified_errors_db, true_loss_db
from edgetwin.twin.world.staleness import StaleErrors


class Samples(NamedTuple):
    row: Ints  # [users, aps]: each link's row of `loss_db`, or -1 if it was not drawn and stays as reported
    loss_db: Floats  # [links, draws]

    @property
    def draws(self) -> int:
        return self.loss_db.shape[1]

    def truth(self, problem: Problem, draw: int) -> Problem:
        if not self.row.size:
            return problem
        return problem._replace(loss_db=np.where(self.row < 0, problem.loss_db, self.loss_db[:, draw][self.row]))


# One sample, in which every loss is as reported.
REPORTS = Samples(np.empty((0, 0), np.int64), np.empty((0, 1)))


def links_of(problem: Problem, associations: Ints) -> Flags:
    used = np.zeros(problem.loss_db.shape, bool)
    used[np.arange(len(used)), associations] = True
    return used


def draw_samples(
    problem: Problem, in_play: Flags, draws: int, rng: np.random.Generator, law: StaleErrors | None = None
) -> Samples:
    """Of the links [users, aps] in play, or on shared channels of all. Errors are Gaussian unless a law is given."""
    if not problem.error_db:
        return REPORTS
    in_play = in_play | np.isfinite(problem.loss_db) if problem.shared_channels else in_play
    row, reported_db = np.full(in_play.shape, -1), problem.loss_db[in_play]
    row[in_play] = np.arange(len(reported_db))
    if law:
        errors_db = law.draw(rng, reported_db, draws, problem.error_db)
    else:
        errors_db = stratified_errors_db(rng, len(reported_db), draws, problem.error_db)
    return Samples(row, true_loss_db(reported_db[:, None], errors_db))
