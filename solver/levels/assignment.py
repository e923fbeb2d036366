"""The relaxation at one level as an integer program for HiGHS."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import highspy
import numpy as np
from numpy.typing import ArrayLike

from edgetwin.solver.levels.relaxation import SLACK, Relaxation
from edgetwin.twin.snapshot import Ints

Verdict = Literal["feasible", "infeasible", "unknown"]
# Any other status, an error included, proves nothing.
_VERDICTS: dict[Any, Verdict] = {
    highspy.HighsModelStatus.kOptimal: "feasible",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
}


class _Program:
    """Binary variables, and no objective."""

    def __init__(self, columns: int) -> None:
        self._highs, self._columns = highspy.Highs(), columns
        self._highs.setOptionValue("output_flag", False)
        binary = np.full(columns, highspy.HighsVarType.kInteger, np.uint8)
        self._statuses = [
            self._highs.addVars(columns, np.zeros(columns), np.ones(columns)),
            self._highs.changeColsIntegrality(columns, np.arange(columns, dtype=np.int32), binary),
        ]

    def require(self, row: Ints, column: Ints, value: ArrayLike, low: float, high: float) -> None:
        """Each row's sum of value * variable lies from `low` to `high`."""
        order, count = row.argsort(kind="stable"), int(row.max(initial=-1)) + 1
        starts = row[order].searchsorted(np.arange(count)).astype(np.int32)
        entries = column[order].astype(np.int32), np.broadcast_to(value, row.shape)[order].astype(float)
        bounds = np.full(count, float(low)), np.full(count, float(high))
        self._statuses.append(self._highs.addRows(count, *bounds, len(row), starts, *entries))

    def _run(self) -> bool:
        """HiGHS fixes its number of threads at its first run, and fails any later run that asks for another."""
        self._highs.setOptionValue("threads", 1)
        if self._highs.run() != highspy.HighsStatus.kError:
            highspy.Highs.resetGlobalScheduler(True)
            return True
        self._highs.setOptionValue("threads", 0)
        return self._highs.run() != highspy.HighsStatus.kError

    def solve(self, time_limit_s: float, going: Callable[[], bool]) -> tuple[Verdict, Ints]:
        """The verdict, and the variables that are 1."""
        highs = self._highs
        highs.setOptionValue("time_limit", max(time_limit_s, 1e-3))
        for callback in (highs.cbMipInterrupt, highs.cbSimplexInterrupt):
            callback.subscribe(lambda event: event.interrupt(not going()))
        sound = highspy.HighsStatus.kError not in self._statuses and self._run()
        verdict = _VERDICTS.get(highs.getModelStatus(), "unknown") if sound else "unknown"
        return verdict, np.flatnonzero(np.array(highs.getSolution().col_value) > 0.5)


def assign(
    relaxation: Relaxation, users: Ints, refused: Sequence[Ints], time_limit_s: float, going: Callable[[], bool]
) -> tuple[Verdict, Ints]:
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

    program = _Program(len(z) + len(y))
    program.require(user, z, 1.0, 1, 1)
    if len(limiting := z[limit < 1]):
        each = np.tile(np.arange(len(limiting)), 2)
        signs = np.repeat([1.0, -1.0], len(limiting))
        program.require(each, np.r_[limiting, y[mode.ravel()[limiting]]], signs, -np.inf, 0)
    cut, member = (modes[:, :1] == ap).nonzero()
    for j, weight in enumerate(weights):
        values = np.r_[usage[member, j], weight * (1 - modes[:, 1])]
        program.require(np.r_[cut, y - len(z)], np.r_[member, y], values, -np.inf, 1 + SLACK)
    for together in refused:
        if len(columns := z[np.isin(rows, together)]) == len(together):
            program.require(np.zeros_like(columns), columns, 1.0, -np.inf, len(columns) - 1)
    verdict, chosen = program.solve(time_limit_s, going)
    return verdict, rows[chosen[chosen < len(z)]] if verdict == "feasible" else rows[:0]
