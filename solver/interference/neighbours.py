"""Channels from the path losses alone, before anyone is associated: APs that hear the same users are kept apart."""

import math

import numpy as np

from edgetwin.solver import tuning
from edgetwin.solver.problem import Problem
from edgetwin.twin.jit import kernel
from edgetwin.twin.physics.interference import FREE
from edgetwin.twin.snapshot import Floats, Ints


def first_channels(problem: Problem) -> Ints:
    """Dealt in turn, to those that are not fixed. An AP that nobody reaches takes no turn."""
    fixed, turn = problem.aps["channel"], np.isfinite(problem.loss_db).any(axis=0).cumsum() - 1
    return np.where(fixed == FREE, turn % problem.shared_channels, fixed)


@kernel
def _overlaps(loss_db: Floats) -> Floats:
    """[aps, aps]: how many users two APs have in common, each counted by how near both are to its strongest."""
    aps = loss_db.shape[1]
    overlap, near, weight = np.zeros((aps, aps)), np.empty(aps, np.int64), np.empty(aps)
    for row in loss_db:
        count, least = 0, row.min()
        for m in range(aps):
            if row[m] < least + 4 * tuning.OVERLAP_DB:
                near[count], weight[count] = m, math.exp((least - row[m]) / tuning.OVERLAP_DB)
                count += 1
        for i in range(count):
            for j in range(count):
                overlap[near[i], near[j]] += weight[i] * weight[j] * (i != j)
    return overlap


@kernel
def _anneal(overlap: Floats, channel: Ints, free: Ints, channels: int, luck: Floats) -> None:
    clash, heat = np.zeros((channels, len(channel))), overlap.max() * tuning.OVERLAP_HEAT
    for m in range(len(channel)):
        for other in range(len(channel)):
            clash[channel[m], other] += overlap[m, other]
    for sweep in range(len(luck)):
        for i, m in enumerate(free):
            old, new = channel[m], int(luck[sweep, i, 0] * channels)
            if clash[new, m] - clash[old, m] < -heat * (1 - sweep / len(luck)) ** 2 * math.log(1 - luck[sweep, i, 1]):
                channel[m] = new
                for other in range(len(channel)):
                    clash[old, other] -= overlap[m, other]
                    clash[new, other] += overlap[m, other]


def channels_apart(problem: Problem) -> Ints:
    """Each AP's, counted from 0. One problem has one answer, so a policy and the solver need not tell each other."""
    channel, free = first_channels(problem), np.flatnonzero(problem.aps["channel"] == FREE)
    if problem.shared_channels > 1 and len(free):
        luck = np.random.default_rng(0).random((tuning.OVERLAP_SWEEPS * problem.shared_channels, len(free), 2))
        _anneal(_overlaps(problem.loss_db), channel, free, problem.shared_channels, luck)
    return channel
