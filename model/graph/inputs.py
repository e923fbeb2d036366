"""What the graph network is told of a link: the twin's constants for that user alone, against an energy level.

Every input is a ratio, of energies or to the AP's capacity, so the network need not learn each level or AP anew.
"""

import math

import numpy as np
from numpy.typing import NDArray

from edgetwin.solver.cell.link import describe_at
from edgetwin.solver.cell.records import LINK, Link
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.problem import Problem
from edgetwin.twin.jit import inner, kernel
from edgetwin.twin.snapshot import Floats, Ints

Singles = NDArray[np.float32]

# A link's description. Energies are natural logarithms of J/Mbit, and bandwidths of shares of the AP's subcarriers.
(
    FLOOR,  # What it spends with the AP to itself
    CEILING,  # Above this level it demands no less
    _HAS_SHORT,  # 1 with a URLLC flow
    _SHORT_LOCAL,  # Computing that flow on the device
    _SHORT_NEEDED,  # Sending it at its best bandwidth, with no fading
    _SHORT_MOST,  # Sending it at the power limit
    _SHORT_SIZE,  # The bandwidth of its packet at one nat a channel use
    _SHORT_USEFUL,  # Its best bandwidth
    _SHORT_LOAD,  # Its share of the server
    _SHORT_RESERVE,  # The share of the server that its deadline keeps idle
    _HAS_LONG,  # 1 with a delay-tolerant flow
    _LONG_LOCAL,  # Computing all of that flow on the device
    _LONG_NEEDED,  # Sending it on unlimited bandwidth
    _LONG_MOST,  # Sending it at the power limit
    _LONG_SIZE,  # Its bandwidth at one nat a channel use
    _LONG_LOAD,  # Its share of the server
    _LONG_LEAST,  # The share that it must offload
) = range(DESCRIPTION := 17)

# Of the inputs at a level, these two also go straight to the AP: a link's least load, and the share it keeps idle.
LOAD, RESERVE, INPUTS = 0, 1, 18
ERROR_SCALE_DB = 5.0


@inner
def _log(value: float) -> float:
    return math.log(min(max(value, 1e-12), 1e12))


@inner
def _write(row: Singles, link: Link, subcarriers: float) -> None:
    row[FLOOR], row[CEILING] = _log(link.floor), _log(link.ceiling)
    if link.short_bits_per_slot > 0 and link.short_clock < math.inf:
        row[_HAS_SHORT], row[_SHORT_LOCAL], row[_SHORT_MOST] = 1.0, _log(link.short_local), _log(link.short_max_t)
        row[_SHORT_NEEDED] = _log(link.short_noise * link.short_least_rho)
        row[_SHORT_SIZE], row[_SHORT_USEFUL] = _log(link.short_b / subcarriers), _log(link.short_useful / subcarriers)
        row[_SHORT_LOAD], row[_SHORT_RESERVE] = link.short_load, 1 - link.short_max_load
    if link.long_cycles > 0 and link.short_clock < math.inf:
        row[_HAS_LONG], row[_LONG_LOCAL] = 1.0, _log(link.clock_cost * link.long_cycles**2)
        row[_LONG_NEEDED], row[_LONG_MOST] = _log(link.long_e0), _log(link.long_max_t)
        row[_LONG_SIZE] = _log(link.long_n0 / subcarriers)
        row[_LONG_LOAD], row[_LONG_LEAST] = link.long_load, link.long_least_x


@kernel
def _describe(problem: Problem, ap: Ints) -> Singles:
    """Also empties slots out of reach, except the first: a user that hears nothing computes alone there."""
    described, link = np.zeros((*ap.shape, DESCRIPTION), np.float32), np.empty(1, LINK)[0]
    for k in range(len(ap)):
        for slot, m in enumerate(ap[k]):
            if slot and problem.loss_db[k, m] == math.inf:
                ap[k, slot] = -1
            else:
                describe_at(link, problem, k, m, problem.loss_db[k, m])
                _write(described[k, slot], link, problem.aps[m].subcarriers)
    return described


def strongest_links(problem: Problem, slots: int, serving: Serving | None = None) -> tuple[Singles, Ints]:
    """Descriptions [users, slots, DESCRIPTION] and APs [users, slots], strongest first. AP -1 is an empty slot.

    A user's present AP goes first, however weak it is, since staying is always a choice.
    """
    rank_db = problem.loss_db
    if serving:
        rank_db = np.where(serving.ap[:, None] == np.arange(len(problem.aps)), -math.inf, rank_db)
    ap = np.ascontiguousarray(rank_db.argsort(axis=1, kind="stable")[:, :slots])
    return _describe(problem, ap), ap


@inner
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def inputs_at(described: Singles, log_levels: Singles, error_db: Singles) -> Singles:
    """[links, INPUTS, levels]. The levels and errors have a row for each link, or one row for all."""
    inputs = np.zeros((len(described), INPUTS, log_levels.shape[1]), np.float32)
    for i, link in enumerate(described):
        x, error = inputs[i], error_db[i % len(error_db)] / ERROR_SCALE_DB
        for j, level in enumerate(log_levels[i % len(log_levels)]):
            x[2, j], x[3, j] = error, error * error
            x[4, j] = _clip(link[FLOOR] - level, -8.0, 4.0) / 2
            x[5, j] = _clip(link[FLOOR] - level, -0.5, 0.5) * 2
            if link[_HAS_SHORT] and (level < link[_SHORT_LOCAL] or link[_HAS_LONG]):
                x[6, j] = 1.0
                x[7, j] = _clip(link[_SHORT_NEEDED] - level, -14.0, 2.0) / 2 + 2.5
                x[8, j] = _clip(link[_SHORT_NEEDED] - link[_SHORT_MOST], -14.0, 2.0) / 2 + 2.5
                x[9, j] = _clip(level - link[_SHORT_LOCAL], -8.0, 2.0) / 2 + 1
                x[10, j], x[11, j] = link[_SHORT_SIZE] + 1.4, link[_SHORT_USEFUL]
            if link[_HAS_SHORT] and level < link[_SHORT_LOCAL]:
                x[LOAD, j] = min(link[_SHORT_LOAD] * -math.expm1(level - link[_SHORT_LOCAL]), 2.0)
                x[RESERVE, j] = link[_SHORT_RESERVE]
            if link[_HAS_LONG]:
                # What it must offload even if sending were free.
                offload = max(1 - math.exp((level - link[_LONG_LOCAL]) / 3), link[_LONG_LEAST])
                x[LOAD, j] += min(offload * link[_LONG_LOAD], 2.0)
                x[12, j] = 1.0
                x[13, j] = _clip(link[_LONG_NEEDED] - level, -14.0, 2.0) / 2 + 2.5
                x[14, j] = _clip(link[_LONG_NEEDED] - link[_LONG_MOST], -14.0, 2.0) / 2 + 2.5
                x[15, j], x[16, j] = link[_LONG_SIZE] + 1.3, 4 * offload - 3
                x[17, j] = min((1 - offload) * link[_LONG_LOAD], 0.5) * 10
    return inputs


def tolls(ap: Ints, serving: Serving | None) -> Floats:
    """[users, slots]: what a handover costs, in J/Mbit, in each slot that would be one."""
    if serving is None:
        return np.zeros(ap.shape)
    return np.where(serving.away(ap.T).T, float(serving.price_j_per_mbit), 0.0)
