"""Path loss, and the rates of a link whose fading gain is Gamma(order, 1). Order 1 is Rayleigh fading."""

import math
from collections.abc import Callable
from functools import cache
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from edgetwin.twin.sections import Channel
from edgetwin.twin.snapshot import Floats

# Distances in metres (users x APs) and a generator for any shadowing, to losses in dB of the same shape.
PathLoss = Callable[[Floats, np.random.Generator], Floats]


def log_distance_loss_db(distance_m: Floats, channel: Channel, shadow: Floats) -> Floats:
    """Log-distance loss with log-normal shadowing. `shadow` is standard normal."""
    median_db = channel.loss_at_1m_db + channel.loss_per_decade_db * np.log10(distance_m)
    return median_db + channel.shadowing_db * shadow


def inverse_q(probability: float) -> float:
    return -NormalDist().inv_cdf(probability)


def short_packet_bits(snr: float, channel_uses: float, error_probability: float) -> float:
    """Bits that a block of n channel uses carries: n [ln(1 + snr) - sqrt(V / n) Q^-1(error)] / ln 2."""
    dispersion = 1 - (1 + snr) ** -2
    nats = math.log1p(snr) - math.sqrt(dispersion / channel_uses) * inverse_q(error_probability)
    return channel_uses * nats / math.log(2)


def fade_chance(gain: ArrayLike, order: ArrayLike) -> Floats:
    """Pr{g < gain}."""
    from scipy.special import gammainc

    return gammainc(order, gain)


def fade_depth(chance: ArrayLike, order: int) -> Floats:
    """The gain below which g falls with this chance."""
    if order == 1:
        return -np.log1p(-np.asarray(chance, dtype=np.float64))
    from scipy.special import gammaincinv

    return gammaincinv(order, chance)


def gain_above(chance: float, order: int) -> float:
    """The gain that g exceeds with this chance."""
    if order == 1:
        return -math.log(chance)
    from scipy.special import gammainccinv

    return float(gammainccinv(order, chance))


def gains_below_top(mean_snr: Floats, order: int, max_bits_per_hz: float | None) -> tuple[Floats, Floats]:
    """A quadrature over the gains at which the top modulation is out of reach: s g, and each node's chance."""
    spread = 32 / order + 8 / math.sqrt(order)
    top = np.minimum((2 ** (max_bits_per_hz or math.inf) - 1) / mean_snr[..., None], order * (1 + spread))
    low, high = np.log(np.minimum(top, order)) - spread, np.log(top)
    nodes, weights = _legendre()
    log_gain = low + (high - low) * (nodes + 1) / 2
    gain = np.exp(log_gain)
    density = np.exp(order * log_gain - gain - math.lgamma(order))
    return mean_snr[..., None] * gain, weights * (high - low) / 2 * density


@cache
def _legendre() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(160)


def ergodic_nats(mean_snr: ArrayLike, order: int = 1, max_bits_per_hz: float | None = None) -> Floats:
    """E[min(ln(1 + s g), the top modulation)] for s > 0, the mean SNR of one branch.

    At order 1 with no top that is exp(1/s) E1(1/s). The product overflows at low SNR, so that side uses its
    continued fraction, and the other the series of E1.
    """
    if order > 1 or max_bits_per_hz:
        from scipy.special import gammaincc

        mean_snr = np.asarray(mean_snr, dtype=np.float64)
        snr, chance = gains_below_top(mean_snr, order, max_bits_per_hz)
        top_bits = max_bits_per_hz or 0.0
        at_top = gammaincc(order, (2**top_bits - 1) / mean_snr)
        return np.sum(chance * np.log1p(snr), axis=-1) + at_top * top_bits * math.log(2)
    z = 1 / np.asarray(mean_snr, dtype=np.float64)
    large, small = np.maximum(z, 2.0), np.minimum(z, 2.0)
    fraction, series = np.zeros_like(z), np.zeros_like(z)
    for n in range(60, 0, -1):
        fraction = n * n / (large + 2 * n + 1 - fraction)
        series = (1 / n - series) * small / n
    return np.where(z > 2, 1 / (large + 1 - fraction), np.exp(small) * (series - np.euler_gamma - np.log(small)))
