"""Path loss, and the rates of a link under Rayleigh fading at each antenna."""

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


def fade_chance(gain: ArrayLike, antennas: ArrayLike) -> Floats:
    """Pr{g < gain}. Maximum-ratio combining of M antennas makes the fading gain g ~ Gamma(M, 1)."""
    from scipy.special import gammainc

    return gammainc(antennas, gain)


def fade_depth(chance: ArrayLike, antennas: int) -> Floats:
    """The gain below which g falls with this chance."""
    if antennas == 1:
        return -np.log1p(-np.asarray(chance, dtype=np.float64))
    from scipy.special import gammaincinv

    return gammaincinv(antennas, chance)


def gain_above(chance: float, antennas: int) -> float:
    """The gain that g exceeds with this chance."""
    if antennas == 1:
        return -math.log(chance)
    from scipy.special import gammainccinv

    return float(gammainccinv(antennas, chance))


def gains_below_top(mean_snr: Floats, antennas: int, max_bits_per_hz: float | None) -> tuple[Floats, Floats]:
    """A quadrature over the gains at which the top modulation is out of reach: s g, and each node's chance."""
    spread = 32 / antennas + 8 / math.sqrt(antennas)
    top = np.minimum((2 ** (max_bits_per_hz or math.inf) - 1) / mean_snr[..., None], antennas * (1 + spread))
    low, high = np.log(np.minimum(top, antennas)) - spread, np.log(top)
    nodes, weights = _legendre()
    log_gain = low + (high - low) * (nodes + 1) / 2
    gain = np.exp(log_gain)
    density = np.exp(antennas * log_gain - gain - math.lgamma(antennas))
    return mean_snr[..., None] * gain, weights * (high - low) / 2 * density


@cache
def _legendre() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(160)


def ergodic_nats(mean_snr: ArrayLike, antennas: int = 1, max_bits_per_hz: float | None = None) -> Floats:
    """E[min(ln(1 + s g), the top modulation)] for a mean SNR s > 0 at each antenna.

    With one antenna and no top that is exp(1/s) E1(1/s). The product overflows at low SNR, so that side uses its
    continued fraction, and the other the series of E1.
    """
    if antennas > 1 or max_bits_per_hz:
        from scipy.special import gammaincc

        mean_snr = np.asarray(mean_snr, dtype=np.float64)
        snr, chance = gains_below_top(mean_snr, antennas, max_bits_per_hz)
        top_bits = max_bits_per_hz or 0.0
        at_top = gammaincc(antennas, (2**top_bits - 1) / mean_snr)
        return np.sum(chance * np.log1p(snr), axis=-1) + at_top * top_bits * math.log(2)
    z = 1 / np.asarray(mean_snr, dtype=np.float64)
    large, small = np.maximum(z, 2.0), np.minimum(z, 2.0)
    fraction, series = np.zeros_like(z), np.zeros_like(z)
    for n in range(60, 0, -1):
        fraction = n * n / (large + 2 * n + 1 - fraction)
        series = (1 / n - series) * small / n
    return np.where(z > 2, 1 / (large + 1 - fraction), np.exp(small) * (series - np.euler_gamma - np.log(small)))
