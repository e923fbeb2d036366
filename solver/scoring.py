"""Price many associations of one snapshot at once, and count them for the method that asks."""

import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from numpy.typing import ArrayLike

from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.samples import draw_samples
from edgetwin.solver.problem import Problem
from edgetwin.twin.errors import InputError
from edgetwin.twin.snapshot import Floats, Ints, Snapshot
from edgetwin.twin.streams import Stream, generator

_COUNTS: ContextVar[list[float]] = ContextVar("counts")


@contextmanager
def counting() -> Iterator[list[float]]:
    """Gathers all that `count` is told within the block."""
    token = _COUNTS.set(counts := [0.0])
    try:
        yield counts
    finally:
        _COUNTS.reset(token)


def count(evaluations: float) -> None:
    """NaN is for work that cannot be counted so."""
    _COUNTS.get([0.0])[0] += evaluations


def by_user(snapshot: Snapshot, associations: ArrayLike) -> Ints:
    """[n, users], from [n, flows]."""
    flows, aps = snapshot.loss_db.shape
    wanted = f"associations: give AP indices from 0 to {aps - 1}, of shape [n, flows], here [n, {flows}]"
    try:
        given = np.asarray(associations)
    except (TypeError, ValueError):
        raise InputError(f"{wanted}. These rows differ.") from None
    if given.ndim != 2 or given.shape[1] != flows or given.dtype.kind not in "biuf":
        raise InputError(f"{wanted}, not {given.dtype} of shape {list(given.shape)}.")
    for value in given[~((given >= 0) & (given < aps) & (np.floor(given) == given))]:
        raise InputError(f"{wanted}. One is {value}.")
    chosen = np.ascontiguousarray(given[:, snapshot.first_flow], np.int64)
    if (chosen[:, snapshot.owner] != given).any():
        raise InputError("associations: give both flows of a dual-service user the same AP.")
    return chosen


def objective_of(problem: Problem, draws: int) -> Objective:
    """Its samples follow from the reports alone, so every call meets the same. None is a truth of a comparison."""
    if not problem.error_db:
        return Objective(problem)
    rng = generator(0, Stream.OUTLOOK, zlib.crc32(problem.loss_db.astype("float32").tobytes()))
    return Objective(problem, draw_samples(problem, np.isfinite(problem.loss_db), draws, rng))


def costs_j_per_mbit(objective: Objective, associations: Ints) -> Floats:
    """Every row's in full, where `Objective.rank` drops those that cannot win."""
    if not objective.shared and len(associations):
        return objective.costs_apart(associations, math.inf)
    distinct, place = np.unique(associations, axis=0, return_inverse=True)
    return np.array([objective.cost_j_per_mbit(objective.evaluate(row)) for row in distinct], float)[place]
