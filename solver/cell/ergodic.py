"""Spectral efficiency under Rayleigh fading, as a function of the energy spent on a bit.

At mean SNR s a channel use carries f(s) nats, and a bit costs s / f(s) times the least that it can (N0 ln 2 / gain).
The allocators need f against the logarithm of that multiple, which has no closed form. A cubic Hermite table gives it
to about a part in 10^9.
"""

import math

import numpy as np

from edgetwin.twin.jit import inner
from edgetwin.twin.physics.channel import ergodic_nats
from edgetwin.twin.snapshot import Floats

# Nodes are evenly spaced in sqrt(v + offset^2), so they crowd near 0, where the curve bends most.
_OFFSET, _SPACING, _INTERVALS = 0.0625, 1 / 128, 1024
MAX_LOG_EXCESS = (_OFFSET + _SPACING * (_INTERVALS - 1)) ** 2


def _table() -> Floats:
    v = (_OFFSET + _SPACING * np.arange(1, _INTERVALS + 1)) ** 2 - _OFFSET**2
    snr = np.expm1(v) * (1 + v)
    for _ in range(7):
        nats = ergodic_nats(snr)
        elasticity = 1 / nats - 1 / snr
        snr = snr * np.exp((v - np.log(snr / nats)) / (1 - elasticity))
    v, value, slope = np.r_[0, v], np.r_[0, nats], np.r_[1, nats * elasticity / (1 - elasticity)]
    width = np.diff(v)
    chord = np.diff(value) / width
    square = (3 * chord - 2 * slope[:-1] - slope[1:]) / width
    cube = (slope[:-1] + slope[1:] - 2 * chord) / width**2
    return np.column_stack([v[:-1], value[:-1], slope[:-1], square, cube])


_TABLE = _table()


@inner
def efficiency(log_excess: float) -> tuple[float, float, float]:
    """Nats per channel use, and its first two derivatives, for log_excess >= 0."""
    v = min(log_excess, MAX_LOG_EXCESS)
    i = int((math.sqrt(v + _OFFSET**2) - _OFFSET) / _SPACING)
    d, value, slope, square, cube = v - _TABLE[i, 0], _TABLE[i, 1], _TABLE[i, 2], _TABLE[i, 3], _TABLE[i, 4]
    return (
        value + d * (slope + d * (square + d * cube)),
        slope + d * (2 * square + 3 * d * cube),
        2 * square + 6 * d * cube,
    )
