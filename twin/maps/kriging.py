"""What the trend leaves, as a Gaussian process with the correlation exp(-distance / range).

An exact process costs the cube of the readings. Here each place is predicted from its nearest few, which is linear.
A reading that only bounds the loss is replaced by the Gaussian one with the same effect (expectation propagation).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree

from edgetwin.twin.jit import kernel
from edgetwin.twin.maps.readings import Evidence
from edgetwin.twin.maps.trend import unlisted
from edgetwin.twin.snapshot import Floats, Ints

_NEIGHBOURS = 20
# The covariance is the one that best predicts so many readings from these shares of the others, near and far.
_TRIALS, _SHARES, _TRIAL_NEIGHBOURS = 3000, (1 / 2, 1 / 8, 1 / 32), 10
# An AP's own scale counts the common one as so many readings.
_SCALE_PRIOR = 30
# A bound that the trend exceeds by so many spreads says nothing, unless a reading nearby says otherwise.
_IDLE_BOUND = 2.0
_SWEEPS, _DAMPING = 8, 0.5
# So many bounds lie on all sides of one another, and then the nearest few screen the rest.
_MANY_BOUNDS = 2500
# Beyond so many ranges a reading says nothing.
_REACH = 4.0


class Covariance(NamedTuple):
    """Variances are in dB^2."""

    sill: float  # Of the shadowing
    range_m: float
    nugget: float  # Of what differs from cell to cell, and stays however often it is measured
    scatter: float  # Of the readings within a cell

    def noise(self, count: Floats | float) -> Floats:
        return self.nugget + self.scatter / np.asarray(count)

    def times(self, factor: float) -> "Covariance":
        return Covariance(factor * self.sill, self.range_m, factor * self.nugget, factor * self.scatter)


@kernel
def krige(
    at_m: Floats, near: Ints, known_m: Floats, value: Floats, noise: Floats, sill: float, range_m: float
) -> tuple[Floats, Floats]:
    """The process's mean and variance at each place, given its row of `near`. An index past the end ends a row."""
    most = near.shape[1]
    mean, variance = np.zeros(len(at_m)), np.zeros(len(at_m))
    lower, link, white = np.empty((most, most)), np.empty(most), np.empty(most)
    for place in range(len(at_m)):
        variance[place] = sill
        # Cholesky's factor grows by a row for each neighbour, and both forward substitutions grow with it.
        for i in range(most):
            a = near[place, i]
            if a >= len(value):
                break
            x, y, pivot = known_m[a, 0], known_m[a, 1], sill + noise[a]
            link[i] = sill * math.exp(-math.sqrt((x - at_m[place, 0]) ** 2 + (y - at_m[place, 1]) ** 2) / range_m)
            white[i] = value[a]
            for j in range(i):
                b = near[place, j]
                entry = sill * math.exp(-math.sqrt((x - known_m[b, 0]) ** 2 + (y - known_m[b, 1]) ** 2) / range_m)
                for k in range(j):
                    entry -= lower[i, k] * lower[j, k]
                entry /= lower[j, j]
                lower[i, j] = entry
                pivot -= entry**2
                link[i] -= entry * link[j]
                white[i] -= entry * white[j]
            lower[i, i] = math.sqrt(pivot)
            link[i] /= lower[i, i]
            white[i] /= lower[i, i]
            mean[place] += link[i] * white[i]
            variance[place] -= link[i] ** 2
    return mean, variance


def _trials(evidence: list[Evidence]) -> tuple[Ints, Ints]:
    """Entries to predict, and the neighbours of each: as indices into all the evidence, one AP after another."""
    rng, total, start, found = np.random.default_rng(0), sum(len(own.readings) for own in evidence), 0, []
    for own in evidence:
        order = rng.permutation(count := len(own.readings))
        for share in _SHARES if count > 1 else ():
            given, asked = np.split(order, [math.ceil(share * count)])
            asked = asked[: min(len(given), math.ceil(_TRIALS / len(_SHARES) * count / total))]
            near = KDTree(own.position_m[given]).query(own.position_m[asked], _TRIAL_NEIGHBOURS)[1]
            found.append(np.column_stack([start + asked, np.append(start + given, total)[near]]))
        start += count
    rows = np.vstack([np.empty((0, 1 + _TRIAL_NEIGHBOURS), np.int64), *found])
    return rows[:, 0], np.ascontiguousarray(rows[:, 1:])


def fit_covariances(residuals: list[Evidence], cell_m: float, width_m: float) -> list[Covariance]:
    """One shape for all APs and a scale for each, by the likelihood of readings given their neighbours (Vecchia)."""
    heard = [own.only(own.heard) for own in residuals]
    # Where only the best are logged, their residuals lie below the trend together. That is no correlation.
    heard = [own._replace(loss_db=own.loss_db - own.loss_db.mean()) if len(own.readings) else own for own in heard]
    pooled, (asked, near) = Evidence(*map(np.concatenate, zip(*heard, strict=True))), _trials(heard)
    scatter, at_m = pooled.scatter.sum() / max((pooled.readings - 1).sum(), 1), pooled.position_m[asked]

    def errors(logs: Floats) -> tuple[Floats, Floats]:
        """Each trial's squared error over its variance, and that variance."""
        sill, range_m, nugget = np.exp(logs)
        noise = nugget + scatter / pooled.readings
        mean, variance = krige(at_m, near, pooled.position_m, pooled.loss_db, noise, sill, range_m)
        return (pooled.loss_db[asked] - mean) ** 2 / (variance + noise[asked]), variance + noise[asked]

    def cost(logs: Floats) -> float:
        squares, variance = errors(logs)
        return float(np.sum(squares + np.log(variance)) + np.sum((logs - start) ** 2) / 2)

    half = pooled.loss_db.var() / 2 + 0.1
    start = np.log([half, width_m / 10, half])
    logs = minimize(
        cost, start, method="L-BFGS-B", bounds=np.log([(0.01, 1e4), (cell_m, width_m), (0.01, 1e4)]), tol=1e-5
    ).x
    ap = np.repeat(np.arange(len(heard)), [len(own.readings) for own in heard])[asked]
    squares, counts = (np.bincount(ap, weights, len(heard)) + _SCALE_PRIOR for weights in (errors(logs)[0], None))
    sill, range_m, nugget = np.exp(logs)
    return [Covariance(sill, range_m, nugget, scatter).times(scale) for scale in squares / counts]


def _as_gaussian(residual: Evidence, covariance: Covariance, missed: float) -> tuple[Floats, Floats]:
    """Each entry's value and noise. A bound gets those that move its place as much as the bound itself does."""
    own_noise, bounds = covariance.noise(residual.readings), np.flatnonzero(~residual.heard)
    value, noise = residual.loss_db.copy(), own_noise.copy()
    at_m, least = residual.position_m[bounds], 1e-6 / covariance.sill
    neighbours = _NEIGHBOURS if len(bounds) < _MANY_BOUNDS else _NEIGHBOURS // 2
    near = KDTree(residual.position_m).query(at_m, neighbours + 1)[1]
    near = np.take_along_axis(near, np.argsort(near == bounds[:, None], axis=1, kind="stable")[:, :-1], axis=1)
    precision, pull = np.full(len(bounds), least), np.zeros(len(bounds))
    for _ in range(_SWEEPS):
        value[bounds], noise[bounds] = pull / precision, 1 / precision
        mean, variance = krige(at_m, near, residual.position_m, value, noise, covariance.sill, covariance.range_m)
        spread = np.sqrt(variance + own_noise[bounds])
        push = unlisted(z := (mean - residual.loss_db[bounds]) / spread, missed)[1]
        new_mean = mean + variance * push / spread
        new_variance = variance * (1 - variance * push * (z + push) / spread**2)
        new_precision = np.maximum(1 / new_variance - 1 / variance, least)
        precision += _DAMPING * (new_precision - precision)
        pull += _DAMPING * (new_mean * (new_precision + 1 / variance) - mean / variance - pull)
    value[bounds], noise[bounds] = pull / precision, 1 / precision
    return value, noise


def predict_residual(
    residual: Evidence, covariance: Covariance, at_m: Floats, missed: float = 0.0
) -> tuple[Floats, Floats]:
    """The mean of one more reading at each place, and its standard deviation."""
    sill, range_m, single = covariance.sill, covariance.range_m, covariance.noise(1.0)
    value, noise = residual.loss_db, covariance.noise(residual.readings)
    if not residual.heard.all():
        beside = KDTree(residual.position_m[residual.heard]).query(residual.position_m)[0] < range_m
        residual = residual.only(beside | (residual.loss_db > -_IDLE_BOUND * math.sqrt(sill + single)))
        value, noise = _as_gaussian(residual, covariance, missed)
    near = KDTree(residual.position_m).query(at_m, _NEIGHBOURS, distance_upper_bound=_REACH * range_m)[1]
    mean, variance = krige(at_m, near, residual.position_m, value, noise, sill, range_m)
    return mean, np.sqrt(variance + single)
