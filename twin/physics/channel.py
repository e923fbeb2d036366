"""Path loss, and the rates of a link under Rayleigh fading."""

import math
from collections.abc import Callable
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


def ergodic_nats(mean_snr: ArrayLike) -> Floats:
    """E[ln(1 + s g)] for g ~ Exp(1), which is exp(1/s) E1(1/s), for s > 0.

    The product overflows at low SNR, so that side uses its continued fraction, and the other the series of E1.
    """
    z = 1 / np.asarray(mean_snr, dtype=np.float64)
    large, small = np.maximum(z, 2.0), np.minimum(z, 2.0)
    fraction, series = np.zeros_like(z), np.zeros_like(z)
    for n in range(60, 0, -1):
        fraction = n * n / (large + 2 * n + 1 - fraction)
        series = (1 / n - series) * small / n
    return np.where(z > 2, 1 / (large + 1 - fraction), np.exp(small) * (series - np.euler_gamma - np.log(small)))
