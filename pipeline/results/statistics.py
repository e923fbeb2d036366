"""Means and 95% intervals. An infinite energy marks an infeasible snapshot, and NaN a figure that does not exist."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edgetwin.twin.snapshot import Floats

_Z_95 = 1.959963984540054


class Interval(NamedTuple):
    value: float
    low: float
    high: float

    def named(self, name: str) -> dict[str, float]:
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}


def feasible_mean(energies: Floats) -> Floats:
    """Over the last axis."""
    feasible = np.isfinite(energies)
    with np.errstate(invalid="ignore"):
        return np.where(feasible, energies, 0).sum(axis=-1) / feasible.sum(axis=-1)


def mean_interval(values: ArrayLike) -> Interval:
    """Student's interval for the mean of the finite values."""
    from scipy.special import stdtrit

    sample = np.asarray(values, dtype=float)
    sample = sample[np.isfinite(sample)]
    mean = float(feasible_mean(sample))
    half = (
        stdtrit(len(sample) - 1, 0.975) * sample.std(ddof=1) / math.sqrt(len(sample)) if len(sample) > 1 else math.nan
    )
    return Interval(mean, float(mean - half), float(mean + half))


def ratio_interval(energies: Floats, reference: Floats) -> Interval:
    """The ratio of the two means over the snapshots where both are feasible, by the delta method."""
    both = np.isfinite(energies) & np.isfinite(reference)
    if not both.any():
        return Interval(math.nan, math.nan, math.nan)
    top, bottom = energies[both], reference[both]
    ratio = top.mean() / bottom.mean()
    return mean_interval(ratio + (top - ratio * bottom) / bottom.mean())


def share_interval(count: int, total: int) -> Interval:
    """Wilson's interval, which stays honest at a count of zero."""
    centre = (count + _Z_95**2 / 2) / (total + _Z_95**2)
    half = _Z_95 * math.sqrt(count * (total - count) / total + _Z_95**2 / 4) / (total + _Z_95**2)
    return Interval(count / total, max(centre - half, 0.0), min(centre + half, 1.0))


def mean_share_interval(shares: Floats) -> Interval:
    """For the mean of shares that each come from one snapshot's truths, and so are not independent trials."""
    if np.isin(shares, (0, 1)).all():
        return share_interval(int(shares.sum()), len(shares))
    mean, low, high = mean_interval(shares)
    return Interval(mean, float(np.maximum(low, 0.0)), float(np.minimum(high, 1.0)))


def penalised(mean_energy: Floats, infeasible_share: Floats) -> Floats:
    """One figure to rank by, where an infeasible snapshot counts as ten average ones."""
    return np.nan_to_num(mean_energy * (1 + 9 * infeasible_share), nan=np.inf)
