"""Means and 95% intervals. An infinite energy marks an infeasible snapshot, and NaN a figure that does not exist."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edgetwin.twin.snapshot import Floats

_Z_95 = 1.959963984540054
# No test's assumptions hold so far out.
LEAST_P = 1e-16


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


def _variances(values: ArrayLike) -> tuple[float, list[tuple[float, int]]]:
    """The mean of the finite values, and each independent part of its variance with its degrees of freedom.

    Values of shape [seeds, snapshots] are crossed: every seed meets the same snapshots. With S seeds and N snapshots,
    the variance of their mean is var(seed) / S + var(snapshot) / N + var(rest) / (S N). The spread of the seeds'
    means gives the first part with the last. That of the snapshots' means, less the rest, gives the second.
    """
    table = np.atleast_2d(np.asarray(values, dtype=float))
    known = np.isfinite(table)
    table, known = (whole[known.any(axis=1)][:, known.any(axis=0)] for whole in (table, known))
    (seeds, snapshots), mean = table.shape, float(feasible_mean(table.ravel()))
    if snapshots < 2:
        return mean, []
    deviations = np.where(known, table - mean, 0) / known.mean()
    by_seed, by_snapshot = deviations.mean(axis=1), deviations.mean(axis=0)
    if seeds == 1:
        return mean, [(float(by_snapshot.var(ddof=1)) / snapshots, snapshots - 1)]
    rest = ((deviations - by_seed[:, None] - by_snapshot) ** 2).sum() / ((seeds - 1) * (snapshots - 1))
    of_snapshots = max(float(by_snapshot.var(ddof=1) - rest / seeds), 0.0) / snapshots
    return mean, [(float(by_seed.var(ddof=1)) / seeds, seeds - 1), (of_snapshots, snapshots - 1)]


def _half_width(parts: list[tuple[float, int]], miss: float) -> float:
    """Each part has Student's factor for its own degrees of freedom. Welch's rule is too narrow for a few seeds."""
    from scipy.special import stdtrit

    return math.hypot(*(stdtrit(degrees, miss / 2) * math.sqrt(part) for part, degrees in parts)) if parts else math.nan


def _one_run_if_alike(values: Floats) -> Floats:
    """A method that reads no seed gets exactly the figures of one run."""
    table = np.atleast_2d(values)
    return table[:1] if all(np.array_equal(table[0], row, equal_nan=True) for row in table) else table


def mean_interval(values: ArrayLike) -> Interval:
    """For the mean of the finite values: Student's interval, or one that counts both axes of [seeds, snapshots]."""
    mean, parts = _variances(_one_run_if_alike(np.asarray(values, dtype=float)))
    half = _half_width(parts, 0.05)
    return Interval(mean, mean - half, mean + half)


def p_value(differences: Floats) -> float:
    """Two-sided, of their mean being 0: below 0.05 where `mean_interval` leaves 0 out. For one seed, the t-test."""
    from scipy.optimize import brentq

    mean, parts = _variances(_one_run_if_alike(differences))
    if not parts or not mean:
        return 1.0 if parts else math.nan

    def excess(log_chance: float) -> float:
        return _half_width(parts, math.exp(log_chance)) - abs(mean)

    return math.exp(brentq(excess, math.log(LEAST_P), 0.0)) if excess(math.log(LEAST_P)) > 0 else LEAST_P


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's correction for making all of these tests. NaN is no test."""
    chances = np.array(p_values, float)
    order = chances.argsort()[: np.isfinite(chances).sum()]
    chances[order] = np.minimum(np.maximum.accumulate(chances[order] * np.arange(len(order), 0, -1)), 1)
    return list(chances.tolist())


def ratio_interval(energies: Floats, reference: Floats) -> Interval:
    """The ratio of the two means over the snapshots where both are feasible, by the delta method."""
    both = np.isfinite(energies) & np.isfinite(reference)
    if not both.any():
        return Interval(math.nan, math.nan, math.nan)
    top, bottom = (_one_run_if_alike(np.where(both, values, np.nan)) for values in (energies, reference))
    if len(top) != len(bottom):
        top, bottom = np.broadcast_arrays(top, bottom)
    top_mean, bottom_mean = (values[np.isfinite(values)].mean() for values in (top, bottom))
    ratio = top_mean / bottom_mean
    return mean_interval(ratio + (top - ratio * bottom) / bottom_mean)


def share_interval(count: int, total: int) -> Interval:
    """Wilson's interval, which stays honest at a count of zero."""
    centre = (count + _Z_95**2 / 2) / (total + _Z_95**2)
    half = _Z_95 * math.sqrt(count * (total - count) / total + _Z_95**2 / 4) / (total + _Z_95**2)
    return Interval(count / total, max(centre - half, 0.0), min(centre + half, 1.0))


def mean_share_interval(shares: Floats) -> Interval:
    """For the mean of shares that each come from one snapshot's truths, and so are not independent trials."""
    if len(shares := _one_run_if_alike(shares)) == 1 and np.isin(shares, (0, 1)).all():
        return share_interval(int(shares.sum()), shares.size)
    mean, low, high = mean_interval(shares)
    return Interval(mean, float(np.maximum(low, 0.0)), float(np.minimum(high, 1.0)))


def penalised(mean_energy: Floats, infeasible_share: Floats) -> Floats:
    """One figure to rank by, where an infeasible snapshot counts as ten average ones."""
    return np.nan_to_num(mean_energy * (1 + 9 * infeasible_share), nan=np.inf)
