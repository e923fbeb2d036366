"""One cell's band, shared among flows that must all be sent so that their priced emission is least."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from edgetwin.solver.cell.ergodic import log_excess_at, rate_table
from edgetwin.solver.problem import Problem
from edgetwin.twin.jit import inner
from edgetwin.twin.snapshot import Floats, Ints

# The rows of a table of cells, and of one of streams.
RISE, PRICE, LOG_BAND_PRICE, USED = range(4)
SHARE, EXCESS, PUSH, EMISSION = range(4)
_NODES = 256
# The ends of a curve, as ln(energy of a bit / the least), for a radio with no lowest or no top scheme.
_LOWEST_V, _HIGHEST_V = 1e-3, 16.0


class Air(NamedTuple):
    """The streams' links. Emissions are in microjoules a slot, and sizes are shares of an AP's band."""

    gain: Floats  # [streams, aps]: the rise in an AP's noise for each unit of emission
    least: Floats  # [streams, aps]: the emission that carries it on unlimited band, at thermal noise
    size: Floats  # [streams, aps]: its size at one nat an element
    block: Floats  # The size of a block, at each AP
    channel: Ints
    curves: Floats  # [aps, nodes, 3]: ln(the band's price over emission's), 1 / nats, and emission over the least
    most: float  # The emission at the power limit


@cache
def _curve(order: int, max_bits_per_hz: float, lowest_v: float) -> Floats:
    """At even steps of the price. Between its nodes a straight line costs more emission than the truth."""
    table = rate_table(order, cap := max_bits_per_hz if max_bits_per_hz < math.inf else None)
    highest_v = log_excess_at(order, cap, 0.9995 * cap) if cap else _HIGHEST_V
    v = np.geomspace(lowest_v or _LOWEST_V, highest_v, 16 * _NODES)
    start, value, slope, square, cube = table[table[:, 0].searchsorted(v, "right") - 1].T
    d = v - start
    nats, rising = value + d * (slope + d * (square + d * cube)), slope + d * (2 * square + 3 * d * cube)
    log_price = v + np.log(nats**2 / rising)
    even = np.linspace(log_price[0], log_price[-1], _NODES)
    return np.column_stack([even, np.interp(even, log_price, 1 / nats), np.interp(even, log_price, np.exp(v))])


def curves_of(problem: Problem) -> Floats:
    kinds = zip(problem.aps["fading_order"].tolist(), problem.aps["lowest_v"].tolist(), strict=True)
    return np.array([_curve(order, float(problem.rules["max_bits_per_hz"][0]), lowest_v) for order, lowest_v in kinds])


@inner
def on_curve(curve: Floats, log_price: float) -> tuple[float, float, float]:
    """1 / nats, its slope, and the emission over the least."""
    step = curve[1, 0] - curve[0, 0]
    place = min(max((log_price - curve[0, 0]) / step, 0.0), len(curve) - 1.0)
    i = min(int(place), len(curve) - 2)
    change, part = curve[i + 1, 1] - curve[i, 1], place - i
    slope = change / step if 0 < place < len(curve) - 1 else 0.0
    return curve[i, 1] + part * change, slope, curve[i, 2] + part * (curve[i + 1, 2] - curve[i, 2])


@inner
def share_band(air: Air, members: Ints, weights: Floats, cells: Floats, streams: Floats, m: int) -> None:
    """Find the price at which AP m's streams just fill its band, by safeguarded Newton steps."""
    curve, low, high = air.curves[m], math.inf, -math.inf
    for k in members:
        low, high = min(low, weights[k] + curve[0, 0]), max(high, weights[k] + curve[-1, 0])
    log_price, lowest, highest = min(max(cells[LOG_BAND_PRICE, m], low), high), low, high
    for attempt in range(60):
        used = slope = 0.0
        for k in members:
            per_nat, change, streams[EXCESS, k] = on_curve(curve, log_price - weights[k])
            streams[SHARE, k] = air.size[k, m] * per_nat
            used, slope = used + streams[SHARE, k], slope + air.size[k, m] * change
        if (used <= 1 and (used > 0.999 or log_price == lowest)) or (used > 1 and log_price == highest):
            break
        low, high = (log_price, high) if used > 1 else (low, log_price)
        log_price += (0.9995 - used) / min(slope, -1e-9)
        if not low < log_price < high or attempt > 8:
            at_end = (log_price >= high == highest) or (log_price <= low == lowest)
            log_price = min(max(log_price, low), high) if at_end and attempt < 8 else (low + high) / 2
    cells[LOG_BAND_PRICE, m], cells[USED, m] = log_price, used
