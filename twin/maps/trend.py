"""Each AP's loss as a line in the logarithm of distance, by maximum likelihood under censoring (a Tobit model)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr

from edgetwin.twin.files.points import has_position
from edgetwin.twin.maps.radio_map import HEIGHT_M, decades
from edgetwin.twin.maps.readings import Evidence
from edgetwin.twin.snapshot import Floats

# Before any reading: the loss at 100 m, its rise in a decade and the logarithm of its spread, with how far each may
# be off. Then how far one AP may be from the others, which is what holds an AP that was seldom heard.
_USUAL, _USUAL_DOUBT = np.array([100.0, 30.0, math.log(8)]), np.array([100.0, 15.0, 1.0])
_OWN_DOUBT = np.array([8.0, 10.0, 0.25])
_BOUNDS = [(None, None), (0.0, 100.0), (math.log(0.1), math.log(50))]
# Readings within one square share their shadowing, and so count as one.
_SQUARE_M, _FEWEST_SQUARES = 40.0, 12
_MOST_ENTRIES = 1000


class Trend(NamedTuple):
    level_db: float
    slope_db: float
    spread_db: float
    ap_m: Floats
    doubt_db: float = 0.0  # The standard error of the level

    def at(self, position_m: Floats) -> Floats:
        return self.level_db + self.slope_db * decades(np.hypot(*(position_m - self.ap_m).T))


class _Sample(NamedTuple):
    position_m: Floats
    loss_db: Floats
    heard: np.ndarray
    weight: Floats


def hazard(z: Floats) -> Floats:
    """The standard normal's density over its distribution function."""
    return np.exp(-(z**2) / 2 - log_ndtr(z)) / math.sqrt(2 * math.pi)


def _sample(evidence: Evidence, width_m: float) -> _Sample:
    corner = evidence.position_m // min(_SQUARE_M, width_m / _FEWEST_SQUARES)
    square = np.unique(corner @ (1, 1j), return_inverse=True)[1]
    weight = evidence.readings / np.bincount(square, evidence.readings)[square]
    kept = np.zeros(len(weight), bool)
    for kind in (evidence.heard, ~evidence.heard):
        if len(own := np.flatnonzero(kind)):
            some = np.random.default_rng(0).permutation(own)[:_MOST_ENTRIES]
            kept[some], weight[some] = True, weight[some] * len(own) / len(some)
    return _Sample(evidence.position_m[kept], evidence.loss_db[kept], evidence.heard[kept], weight[kept])


def _most_likely(sample: _Sample, prior: Floats, doubt: Floats) -> Floats:
    """The level, the slope, ln(spread) and the AP's position. What has no doubt stays at its prior."""

    def cost(steps: Floats) -> tuple[float, Floats]:
        level_db, slope_db, log_spread, *ap_m = prior + doubt * steps
        offset_m, spread_db = sample.position_m - ap_m, math.exp(log_spread)
        x = decades(distance_m := np.hypot(*offset_m.T))
        z = (level_db + slope_db * x - sample.loss_db) / spread_db
        each, pull = z**2 / 2 + log_spread, z.copy()
        each[missed], pull[missed] = -log_ndtr(z[missed]), -hazard(z[missed])
        pull *= sample.weight / spread_db
        moving = -slope_db / math.log(10) * (pull / (distance_m**2 + HEIGHT_M**2)) @ offset_m
        gradient = np.array([pull.sum(), pull @ x, sample.weight @ sample.heard - spread_db * pull @ z, *moving])
        return sample.weight @ each + steps @ steps / 2, doubt * gradient + steps

    missed = ~sample.heard
    bounds = [
        tuple(None if end is None else (end - mean) / own for end in ends)
        for ends, mean, own in zip(_BOUNDS, prior, doubt, strict=False)
    ]
    return (
        prior + doubt * minimize(cost, np.zeros(5), jac=True, method="L-BFGS-B", bounds=bounds + [(None, None)] * 2).x
    )


def _loudest_m(sample: _Sample) -> Floats:
    """A first guess at an AP's position: the middle of where it is heard best."""
    loss_db = sample.loss_db[sample.heard]
    return np.average(sample.position_m[sample.heard], axis=0, weights=10 ** ((loss_db.min() - loss_db) / 10))


def _common(samples: list[_Sample], aps_m: Floats) -> Floats:
    about_own_ap = [own._replace(position_m=own.position_m - ap_m) for own, ap_m in zip(samples, aps_m, strict=True)]
    pooled = _Sample(*map(np.concatenate, zip(*about_own_ap, strict=True)))
    return _most_likely(pooled, np.r_[_USUAL, 0, 0], np.r_[_USUAL_DOUBT, 0, 0])[:3]


def fit_trends(evidence: list[Evidence], aps_m: Floats, width_m: float) -> tuple[list[Trend], Trend]:
    """Each AP's, and the one common to all. A position that is NaN is estimated."""
    samples, unknown = [_sample(own, width_m) for own in evidence], ~has_position(aps_m)
    aps_m, anywhere_m = aps_m.copy(), np.vstack([own.position_m for own in samples]).mean(axis=0)
    for ap in np.flatnonzero(unknown):
        aps_m[ap] = _loudest_m(samples[ap]) if samples[ap].heard.any() else anywhere_m
    for _ in range(1 + unknown.any()):
        common = _common(samples, aps_m)
        found = np.array(
            [
                _most_likely(own, np.r_[common, ap_m], np.r_[_OWN_DOUBT, [free * width_m / 8] * 2])
                for own, ap_m, free in zip(samples, aps_m, unknown, strict=True)
            ]
        )
        aps_m = found[:, 3:]
    spreads_db = np.exp(found[:, 2])
    doubts_db = (np.array([own.weight @ own.heard for own in samples]) / spreads_db**2 + _OWN_DOUBT[0] ** -2) ** -0.5
    trends = list(map(Trend, found[:, 0], found[:, 1], spreads_db, aps_m, doubts_db))
    return trends, Trend(common[0], common[1], math.exp(common[2]), np.zeros(2))
