"""The relaxation at one level as an integer program for HiGHS."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from edgetwin.solver.association.relaxation import SLACK, Relaxation
from edgetwin.twin.snapshot import Ints

Verdict = Literal["feasible", "infeasible", "unknown"]
_VERDICTS: dict[int, Verdict] = {0: "feasible", 2: "infeasible"}


def assign(relaxation: Relaxation, users: Ints, refused: Sequence[Ints], time_limit_s: float) -> tuple[Verdict, Ints]:
    """Seat these users within every cut, with no `refused` set of links complete. Returns the links taken.

    Leaving users out only loosens the problem, so "infeasible" for some is a proof for all.

    There is a binary z for each link, and a binary y for each (AP, load limit below 1), with z <= y for the links that
    impose that limit. Cut j then reads: sum of usage * z + weight_j * (1 - limit) * y <= 1.
    """
    links, weights = relaxation.links, relaxation.weights
    rows = np.flatnonzero(np.isfinite(relaxation.usage[:, 0]) & np.isin(links["user"], users))
    seated, user = np.unique(links["user"][rows], return_inverse=True)
    if len(seated) < len(users):
        return "infeasible", rows[:0]
    ap, usage, limit = links["ap"][rows], relaxation.usage[rows], relaxation.max_load[rows]
    # Every AP has a mode for each limit among its links. A limit of 1 needs no mode unless it is the only one.
    strictest = np.ones(ap.max() + 1)
    np.minimum.at(strictest, ap, limit)
    modes, mode = np.unique(
        np.column_stack([ap, np.where(limit < 1, limit, strictest[ap])]), axis=0, return_inverse=True
    )
    z, y = np.arange(len(rows)), len(rows) + np.arange(len(modes))

    def constraint(row: Ints, column: Ints, value: ArrayLike, low: float, high: float) -> LinearConstraint:
        shape = (row.max(initial=-1) + 1, len(z) + len(y))
        return LinearConstraint(coo_array((np.broadcast_to(value, row.shape), (row, column)), shape), low, high)

    constraints = [constraint(user, z, 1.0, 1, 1)]
    if len(limiting := z[limit < 1]):
        each = np.tile(np.arange(len(limiting)), 2)
        signs = np.repeat([1.0, -1.0], len(limiting))
        constraints.append(constraint(each, np.r_[limiting, y[mode[limiting]]], signs, -np.inf, 0))
    cut, member = (modes[:, :1] == ap).nonzero()
    for j, weight in enumerate(weights):
        values = np.r_[usage[member, j], weight * (1 - modes[:, 1])]
        constraints.append(constraint(np.r_[cut, y - len(z)], np.r_[member, y], values, -np.inf, 1 + SLACK))
    for together in refused:
        if len(columns := z[np.isin(rows, together)]) == len(together):
            constraints.append(constraint(np.zeros_like(columns), columns, 1.0, -np.inf, len(columns) - 1))

    result = milp(
        np.zeros(len(z) + len(y)),
        integrality=1,
        bounds=Bounds(0, 1),
        constraints=constraints,
        options={"time_limit": max(time_limit_s, 1e-3)},
    )
    verdict = _VERDICTS.get(result.status, "unknown")
    return verdict, rows[result.x[z] > 0.5] if verdict == "feasible" else rows[:0]
