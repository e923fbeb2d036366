"""How much of each server a user would take. It is all that the simple rules know of the twin."""

from typing import NamedTuple

import numpy as np

from edgetwin.solver.cell.link import server_terms
from edgetwin.solver.problem import Problem
from edgetwin.twin.jit import kernel
from edgetwin.twin.snapshot import Floats, Ints


@kernel
def _shares(problem: Problem) -> tuple[Floats, Floats]:
    rules, load, limit = problem.rules[0], np.empty(problem.loss_db.shape), np.ones(problem.loss_db.shape)
    for k, user in enumerate(problem.users):
        cycles = user.short_bits * user.short_cycles_per_bit
        offered = user.short_per_slot * cycles + user.long_bits_per_slot * user.long_cycles_per_bit
        for m, ap in enumerate(problem.aps):
            load[k, m] = offered / (ap.cycles_per_slot * ap.cores * ap.max_load)
            if cycles > 0:
                limit[k, m] = min(max(server_terms(user, ap, rules)[0] / ap.max_load, 1e-6), 1.0)
    return load, limit


class Servers(NamedTuple):
    load: Floats  # [users, aps]: the share of the server that a user takes if it offloads everything
    limit: Floats  # [users, aps]: the load at which the server still meets its deadline; 1 without URLLC

    @classmethod
    def of(cls, problem: Problem) -> "Servers":
        return cls(*_shares(problem))

    def at(self, users: Ints, aps: Ints) -> tuple[Floats, Floats]:
        """Each AP's load and its limit, with these users on these APs."""
        limit = np.ones(self.load.shape[1])
        np.minimum.at(limit, aps, self.limit[users, aps])
        return np.bincount(aps, self.load[users, aps], len(limit)).astype(float), limit
