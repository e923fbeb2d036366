"""What the graph network is told of a link at an energy level.

Every input is a ratio, of energies or to the AP's capacity, so the network need not learn each AP or device anew.
"""

import math

import numpy as np

from edgetwin.model.graph.description import (
    AT_RISK,
    BASE,
    BLOCK,
    DIVERSITY,
    FLOOR,
    GRANTED,
    HAS_LONG,
    HAS_SHORT,
    LEAK,
    LONG_AWAKE,
    LONG_AWAKE_PER_SENT,
    LONG_LEAST,
    LONG_LOAD,
    LONG_LOCAL,
    LONG_MOST,
    LONG_NEEDED,
    LONG_SIZE,
    NOISE_CAUSED,
    NOISE_HEARD,
    RESERVED,
    SHARED,
    SHORT_AWAKE,
    SHORT_LOAD,
    SHORT_LOCAL,
    SHORT_MOST,
    SHORT_NEEDED,
    SHORT_REQUIRED,
    SHORT_RESERVE,
    SHORT_SIZE,
    SHORT_USEFUL,
    SUBCARRIER,
    USES_PER_NAT,
    Singles,
)
from edgetwin.twin.jit import inlined, kernel

# Of the inputs, these two also go straight to the AP: a link's least load, and the share that it keeps idle.
LOAD, RESERVE, INPUTS = 0, 1, 36
ERROR_SCALE_DB = 5.0


@inlined
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inlined
def _log_of_sum(log_energy: float, more: float) -> float:
    return math.log(max(math.exp(log_energy) + more, 1e-12)) if more else log_energy


@inlined
def _short(link: Singles, rungs: Singles, x: Singles) -> None:
    order, size = 1 + link[DIVERSITY], math.exp(link[SHORT_SIZE])
    local = _log_of_sum(link[SHORT_LOCAL], -link[BASE])
    saved, spread = _log_of_sum(link[SHORT_LOCAL], -link[SHORT_AWAKE]), math.lgamma(order + 1)
    for j, rung in enumerate(rungs):
        if rung >= local and not link[HAS_LONG]:
            continue
        # What the level leaves for sending, once the radio is awake.
        spare = _log_of_sum(rung, link[BASE] - link[SHORT_AWAKE])
        x[6, j] = 1.0
        x[7, j] = _clip(link[SHORT_NEEDED] - spare, -14.0, 2.0) / 2 + 2.5
        x[8, j] = _clip(link[SHORT_NEEDED] - link[SHORT_MOST], -14.0, 2.0) / 2 + 2.5
        x[9, j] = 1.0 if link[SHORT_REQUIRED] else _clip(spare - saved, -8.0, 2.0) / 2 + 1
        x[10, j], x[11, j], x[18, j] = link[SHORT_SIZE] + 1.4, link[SHORT_USEFUL], link[SHORT_REQUIRED]
        # The SNR that it has to spare in the fade that it must bear, and about the bandwidth which that needs.
        slack = min(spare, link[SHORT_MOST]) - link[SHORT_NEEDED]
        if not link[SHORT_REQUIRED]:
            slack = min(spare - 0.7, link[SHORT_MOST]) - link[SHORT_NEEDED]
            slack += (min(spare - 0.7 - saved, 1.0) + spread) / order
        x[19, j] = _clip(slack, -3.0, 12.0) / 3 - 1
        x[20, j] = 6 * min(size * max(1 / (max(slack, 0.0) + 1), link[USES_PER_NAT]), 1.0) * (1 - link[RESERVED])
        if rung < local:
            x[LOAD, j] = min(link[SHORT_LOAD] * -math.expm1(min(spare - saved, 0.0)), 2.0)
            x[RESERVE, j] = link[SHORT_RESERVE]


@inlined
def _long(link: Singles, rungs: Singles, x: Singles) -> None:
    size, amplified = math.exp(link[LONG_SIZE]), -math.log1p(link[LONG_AWAKE_PER_SENT])
    for j, rung in enumerate(rungs):
        level = _log_of_sum(rung, link[BASE])
        # What it must offload even if sending were free.
        offload = max(1 - math.exp((level - link[LONG_LOCAL]) / 3), link[LONG_LEAST])
        x[LOAD, j] += min(offload * link[LONG_LOAD], 2.0)
        x[12, j] = 1.0
        x[13, j] = _clip(link[LONG_NEEDED] - level - amplified, -14.0, 2.0) / 2 + 2.5
        x[14, j] = _clip(link[LONG_NEEDED] - link[LONG_MOST], -14.0, 2.0) / 2 + 2.5
        x[15, j], x[16, j] = link[LONG_SIZE] + 1.3, 4 * offload - 3
        x[17, j] = min((1 - offload) * link[LONG_LOAD], 0.5) * 10
        slack = min(level + amplified, link[LONG_MOST]) - link[LONG_NEEDED]
        band = min(offload * size * max(1 / (max(slack, 0.0) + 0.5), link[USES_PER_NAT]), 1.0)
        x[21, j] = 6 * band
        x[22, j] = min(link[LONG_AWAKE] * band * math.exp(-level), 2.0) if link[LONG_AWAKE] else 0.0


@inlined
def _loudness(ratio: float) -> float:
    """From 0 for nothing to about 3, for powers that span many decades."""
    return math.log1p(100 * min(ratio, 100.0)) / 3


@kernel
def inputs_at(described: Singles, rungs: Singles, error_db: Singles) -> Singles:
    """[links, INPUTS, levels]. A rung is ln(level - base). Rungs and errors have a row a link, or one for all."""
    inputs = np.zeros((len(described), INPUTS, rungs.shape[1]), np.float32)
    for i, link in enumerate(described):
        x, error, own = inputs[i], error_db[i % len(error_db)] / ERROR_SCALE_DB, rungs[i % len(rungs)]
        x[2], x[3] = error, error * error
        for j, rung in enumerate(own):
            x[4, j] = _clip(link[FLOOR] - rung, -8.0, 4.0) / 2
            x[5, j] = _clip(link[FLOOR] - rung, -0.5, 0.5) * 2
        if link[HAS_SHORT]:
            _short(link, own, x)
        if link[HAS_LONG]:
            _long(link, own, x)
        x[23], x[24] = math.log1p(link[DIVERSITY]) / 2, 3 * link[USES_PER_NAT]
        x[25] = min(24 * link[SUBCARRIER], 4.0)
        if link[SHARED]:
            x[26], x[27], x[28] = 1.0, _loudness(link[LEAK]), _loudness(link[NOISE_CAUSED])
            x[29], x[30], x[31] = _loudness(link[NOISE_HEARD]), min(link[LEAK], 3.0), min(3 * link[NOISE_CAUSED], 3.0)
        x[32], x[33], x[34] = link[GRANTED], link[RESERVED], link[AT_RISK]
        if link[BLOCK] and link[HAS_LONG]:
            # The power limit also holds on one block, which is more than a small stream fills.
            on_block = max(math.log(link[BLOCK]) - link[LONG_SIZE], 0.0)
            x[35] = _clip(link[LONG_NEEDED] - link[LONG_MOST] + on_block, -8.0, 2.0) / 2 + 4
    return inputs
