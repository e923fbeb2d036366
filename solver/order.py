"""Users and APs in an order that follows from the network alone, so that an answer does not depend on their listing."""

from typing import NamedTuple

import numpy as np

from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.problem import Problem
from edgetwin.twin.jit import kernel
from edgetwin.twin.snapshot import NO_AP, Floats, Ints


@kernel
def _closeness(loss_db: Floats) -> tuple[Floats, Floats]:
    """Of each user and each AP: the sum of 1 / loss over its links, which seldom ties even in whole dB."""
    users, aps = np.zeros(len(loss_db)), np.zeros(loss_db.shape[1])
    for k, row in enumerate(loss_db):
        for m, loss in enumerate(row):
            if loss < np.inf:
                users[k], aps[m] = users[k] + 1 / loss, aps[m] + 1 / loss
    return users, aps


@kernel
def _gather(table: Floats, rows: Ints, columns: Ints, out: Floats) -> None:
    """Several times as fast as NumPy's indexing."""
    for i, row in enumerate(rows):
        for j, column in enumerate(columns):
            out[i, j] = table[row, column]


def _sorted(closeness: Floats, *others: Floats) -> Ints:
    # A sum's last bits depend on the order of its terms.
    return np.lexsort(np.array([*others, closeness.astype(np.float32)]))


class Order(NamedTuple):
    users: Ints  # The row that each place takes
    aps: Ints  # The column

    @classmethod
    def of(cls, problem: Problem) -> "Order":
        (of_users, of_aps), users, aps = _closeness(problem.loss_db), problem.users, problem.aps
        return cls(
            _sorted(of_users, users["long_bits_per_slot"], users["short_per_slot"], users["short_bits"]),
            _sorted(of_aps, aps["subcarriers"], aps["cycles_per_slot"], aps["cores"], aps["channel"]),
        )

    def problem(self, listed: Problem) -> Problem:
        _gather(listed.loss_db, self.users, self.aps, loss_db := np.empty_like(listed.loss_db))
        return listed._replace(users=listed.users[self.users], aps=listed.aps[self.aps], loss_db=loss_db)

    def association(self, listed: Ints) -> Ints:
        return np.where(listed == NO_AP, NO_AP, self.aps.argsort()[listed])[self.users]

    def serving(self, listed: Serving | None) -> Serving | None:
        return listed and listed._replace(ap=self.association(listed.ap))

    def as_listed(self, association: Ints) -> Ints:
        return self.aps[association][self.users.argsort()]

    def by_listed_ap(self, values: Ints) -> Ints:
        return values[self.aps.argsort()]
