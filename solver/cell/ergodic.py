"""Spectral efficiency under Rayleigh fading, as a function of the energy spent on a bit.

At mean SNR s a channel use carries f(s) nats, and a bit costs s / f(s) times the least that it can (N0 ln 2 / gain).
The allocators need f against the logarithm of that multiple, which has no closed form. A cubic Hermite table gives it
to about a part in 10^9. The paper's radio has its table here. One for another fading order or a top modulation travels
in the `Problem`, and a link holds its address, so a link must not outlive its problem or leave its process.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numba import float64, int64
from numba.extending import intrinsic

from edgetwin.solver.cell.records import Link
from edgetwin.twin.jit import inner
from edgetwin.twin.physics.channel import ergodic_nats, gains_below_top
from edgetwin.twin.snapshot import Floats

# Nodes are evenly spaced in sqrt(v + offset^2), so they crowd near 0, where the curve bends most.
_OFFSET, _SPACING, _INTERVALS = 0.0625, 1 / 128, 1024
MAX_LOG_EXCESS = (_OFFSET + _SPACING * (_INTERVALS - 1)) ** 2
# Keeps a table rising at the top modulation, where rounding alone would set its slope.
_TILT = 1e-11


@cache
def rate_table(order: int = 1, max_bits_per_hz: float | None = None) -> Floats:
    v = (_OFFSET + _SPACING * np.arange(1, _INTERVALS + 1)) ** 2 - _OFFSET**2
    snr, papers = np.expm1(v) * (1 + v) / order, order == 1 and max_bits_per_hz is None
    for _ in range(7):
        nats = ergodic_nats(snr, order, max_bits_per_hz)
        if papers:
            elasticity = 1 / nats - 1 / snr
        else:
            faded, chance = gains_below_top(snr, order, max_bits_per_hz)
            elasticity = np.sum(chance * faded / (1 + faded), axis=1) / nats
        snr = snr * np.exp((v - np.log(order * snr / nats)) / (1 - elasticity))
    tilt, slope = _TILT * (not papers), np.r_[2 * order / (order + 1), nats * elasticity / (1 - elasticity)]
    v, value, slope = np.r_[0, v], np.r_[0, nats + tilt * v], slope + tilt
    width = np.diff(v)
    chord = np.diff(value) / width
    square = (3 * chord - 2 * slope[:-1] - slope[1:]) / width
    cube = (slope[:-1] + slope[1:] - 2 * chord) / width**2
    return np.column_stack([v[:-1], value[:-1], slope[:-1], square, cube])


_TABLE = rate_table()


@cache
def log_excess_at(order: int, max_bits_per_hz: float | None, bits_per_use: float) -> float:
    """Where the table reaches this efficiency."""
    if not bits_per_use:
        return 0.0
    table, nats = rate_table(order, max_bits_per_hz), bits_per_use * math.log(2)
    v, value, *rest = table[table[:, 1].searchsorted(nats) - 1]
    steps = np.roots([*rest[::-1], value - nats])
    return float(v + steps[np.abs(steps).argmin()].real)


@intrinsic
def _read(typing: Any, address: Any, index: Any) -> Any:
    def load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table = builder.inttoptr(values[0], context.get_value_type(float64).as_pointer())
        return builder.load(builder.gep(table, [values[1]]))

    return float64(int64, int64), load


@inner
def efficiency(link: Link, log_excess: float) -> tuple[float, float, float]:
    """Nats per channel use, and its first two derivatives, for log_excess >= 0."""
    v = min(log_excess, MAX_LOG_EXCESS)
    i = int((math.sqrt(v + _OFFSET**2) - _OFFSET) / _SPACING)
    row = (link.rate_table or np.int64(_TABLE.ctypes.data)) + i * _TABLE.strides[0]
    d, value, slope, square, cube = v - _read(row, 0), _read(row, 1), _read(row, 2), _read(row, 3), _read(row, 4)
    return (
        value + d * (slope + d * (square + d * cube)),
        slope + d * (2 * square + 3 * d * cube),
        2 * square + 6 * d * cube,
    )
