"""Each AP's loss as a line in the logarithm of distance, plus its antenna's if it is a sector.

The fit is by maximum likelihood under censoring (a Tobit model).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, softmax

from edgetwin.twin.files.points import has_position
from edgetwin.twin.maps.antenna import BACK_DB, EDGE_RAD, antenna_loss_db, off_beam
from edgetwin.twin.maps.radio_map import HEIGHT_M, decades
from edgetwin.twin.maps.readings import Evidence
from edgetwin.twin.snapshot import Floats
from edgetwin.twin.world.topology import masts_of

# Before any reading: the loss at 100 m, its rise in a decade and the logarithm of its spread, with how far each may
# be off. Then how far one AP may be from the others, which is what holds an AP that was seldom heard.
_USUAL, _USUAL_DOUBT = np.array([100.0, 30.0, math.log(8)]), np.array([100.0, 15.0, 1.0])
_OWN_DOUBT = np.array([8.0, 10.0, 0.25])
# Likewise for a sector: a listed azimuth, one told from the readings, and the loss behind it.
_LISTED_DOUBT_RAD, _GUESSED_DOUBT_RAD, _BACK_DOUBT_DB = 0.15, 1.0, 6.0
# An azimuth that is not listed is sought from these, each so far off. So many squares share what misleads it.
_STARTS_RAD, _START_DOUBT_RAD, _ALIKE_SQUARES = np.arange(8) * math.tau / 8, 0.4, 3.0
# An AP that nothing shows to be a sector counts as one if that raises the log-likelihood by so much.
_SECTOR_GAIN = 6.0
# A free position would sit on any peak of the shadowing. So the line is blurred by as much as the position is in
# doubt, unless the readings insist: this is how far the blur's logarithm may be off. The second is that of 0.
_BLUR_DOUBT, _NO_BLUR = 0.3, -1000.0
# Of the level, the slope, ln(spread), the position, ln(blur), the azimuth and the loss behind.
_LOWEST = np.array([-np.inf, 0, math.log(0.1), -np.inf, -np.inf, -np.inf, -np.inf, 0])
_HIGHEST = np.array([np.inf, 100, math.log(50), np.inf, np.inf, 20, np.inf, 60])
# Readings within one square share their shadowing, and so count as one.
_SQUARE_M, _FEWEST_SQUARES = 40.0, 12
_MOST_ENTRIES = 1000


class Trend(NamedTuple):
    level_db: float
    slope_db: float
    spread_db: float
    centre_m: Floats  # The AP's position, if that is listed
    blur_m: float = 0.0  # How far the AP may stand from there. The line rounds off over that distance.
    azimuth_rad: float = 0.0
    back_db: float = 0.0  # 0 for an AP that is no sector
    doubt_rad: float = 0.0  # How far the azimuth may be off
    doubt_db: float = 0.0  # How far the line may be off

    @classmethod
    def of(cls, values: Floats) -> "Trend":
        level_db, slope_db, log_spread, _, _, log_blur, azimuth_rad, back_db = values.tolist()
        return cls(level_db, slope_db, math.exp(log_spread), values[3:5], math.exp(log_blur), azimuth_rad, back_db)

    def distance_m(self, position_m: Floats) -> Floats:
        return np.hypot(np.hypot(*(position_m - self.centre_m).T), self.blur_m)

    def antenna_db(self, position_m: Floats) -> Floats:
        return antenna_loss_db(position_m - self.centre_m, self.azimuth_rad, self.back_db)

    def at(self, position_m: Floats) -> Floats:
        distance_m = self.distance_m(position_m)
        return self.level_db + self.slope_db * decades(distance_m) + self.antenna_db(position_m)


class _Sample(NamedTuple):
    position_m: Floats
    loss_db: Floats
    heard: np.ndarray
    weight: Floats
    missed: Floats


def unlisted(z: Floats, missed: Floats | float) -> tuple[Floats, Floats]:
    """The log-probability that an AP is not listed where its mean loss is z spreads past the bound, and its slope."""
    log_chance = np.logaddexp(np.log(np.maximum(missed, 1e-300)), np.log1p(-missed) + log_ndtr(z))
    return log_chance, (1 - missed) * np.exp(-(z**2) / 2 - log_chance) / math.sqrt(math.tau)


def _sample(evidence: Evidence, width_m: float, missed: float) -> _Sample:
    corner = evidence.position_m // min(_SQUARE_M, width_m / _FEWEST_SQUARES)
    square = np.unique(corner @ (1, 1j), return_inverse=True)[1]
    weight = evidence.readings / np.bincount(square, evidence.readings)[square]
    kept = np.zeros(len(weight), bool)
    for kind in (evidence.heard, ~evidence.heard):
        if len(entries := np.flatnonzero(kind)):
            some = np.random.default_rng(0).permutation(entries)[:_MOST_ENTRIES]
            kept[some], weight[some] = True, weight[some] * len(entries) / len(some)
    own = evidence.only(kept)
    return _Sample(own.position_m, own.loss_db, own.heard, weight[kept], np.full(kept.sum(), missed))


def _most_likely(sample: _Sample, prior: Floats, doubt: Floats) -> tuple[Trend, float]:
    """And its log-likelihood. The parameters are those of `_LOWEST`. One that has no doubt stays at its prior."""

    def cost(steps: Floats) -> tuple[float, Floats]:
        trend = Trend.of(prior + doubt * steps)
        offset_m = sample.position_m - trend.centre_m
        x = decades(distance_m := trend.distance_m(sample.position_m))
        off = off_beam(offset_m, trend.azimuth_rad) if doubt[-1] else np.zeros(len(x))
        z = (trend.level_db + trend.slope_db * x + trend.back_db * off**2 - sample.loss_db) / trend.spread_db
        each, pull = z**2 / 2 + math.log(trend.spread_db), z.copy()
        each[bounds], pull[bounds] = np.negative(unlisted(z[bounds], sample.missed[bounds]))
        pull *= sample.weight / trend.spread_db
        turning, square_m2 = pull * 2 * trend.back_db / EDGE_RAD * off * (abs(off) < 1), distance_m**2 + HEIGHT_M**2
        rising = trend.slope_db / math.log(10) * pull / square_m2
        moving, blurring = -rising @ offset_m, rising.sum() * trend.blur_m**2
        moving += (turning / square_m2) @ offset_m[:, ::-1] * (-1, 1)
        widening = sample.weight @ sample.heard - trend.spread_db * pull @ z
        gradient = np.array([pull.sum(), pull @ x, widening, *moving, blurring, -turning.sum(), pull @ off**2])
        return float(sample.weight @ each + steps @ steps / 2), doubt * gradient + steps

    bounds = ~sample.heard
    ends = ((np.array([_LOWEST, _HIGHEST]) - prior) / np.maximum(doubt, 1e-9)).T
    found = minimize(cost, np.zeros(len(prior)), jac=True, method="L-BFGS-B", bounds=ends, tol=1e-7)
    return Trend.of(prior + doubt * found.x), -found.fun


def loudest_m(position_m: Floats, loss_db: Floats) -> Floats:
    """The middle of where an AP is heard best."""
    return np.average(position_m, axis=0, weights=10 ** ((loss_db.min() - loss_db) / 10))


def _loudest_rad(sample: _Sample, trend: Trend) -> float:
    """The bearing on which an AP is heard best for its distance."""
    position_m, loss_db = sample.position_m[sample.heard], sample.loss_db[sample.heard]
    offset_m = position_m - trend.centre_m
    east, north = loudest_m(offset_m / (np.hypot(*offset_m.T)[:, None] + 1), loss_db - trend.at(position_m))
    return math.atan2(east, north)


def _common(samples: list[_Sample], trends: list[Trend]) -> Trend:
    centred = [
        own._replace(
            position_m=np.outer(trend.distance_m(own.position_m), (1, 0)),
            loss_db=own.loss_db - trend.antenna_db(own.position_m),
        )
        for own, trend in zip(samples, trends, strict=True)
    ]
    pooled = _Sample(*map(np.concatenate, zip(*centred, strict=True)))
    return _most_likely(pooled, np.r_[_USUAL, 0, 0, _NO_BLUR, 0, 0], np.r_[_USUAL_DOUBT, np.zeros(5)])[0]


def _own(sample: _Sample, common: Trend, ap_m: Floats, doubt_m: float, azimuth_rad: float, on_a_mast: bool) -> Trend:
    """An AP is a sector if its azimuth is listed, if it shares its mast, or if its readings show it.

    Readings cannot show both a position and a beam.
    """
    log_blur = math.log(doubt_m) if doubt_m else _NO_BLUR
    prior = np.r_[common.level_db, common.slope_db, math.log(common.spread_db), ap_m, log_blur]
    doubt = np.r_[_OWN_DOUBT, doubt_m, doubt_m, _BLUR_DOUBT * bool(doubt_m)]

    def as_sector(towards_rad: float, doubt_rad: float) -> tuple[Trend, float]:
        start = np.r_[prior, towards_rad, BACK_DB]
        sector, likelihood = _most_likely(sample, start, np.r_[doubt, doubt_rad, _BACK_DOUBT_DB])
        behind = abs(off_beam(sample.position_m[sample.heard] - sector.centre_m, sector.azimuth_rad)) == 1
        # A wide beam is no sign of a weak back. Only readings behind it are.
        if sector.back_db < BACK_DB and not behind.any():
            return _most_likely(sample, start, np.r_[doubt, doubt_rad, 0])
        return sector, likelihood

    if not math.isnan(azimuth_rad):
        return as_sector(azimuth_rad, _LISTED_DOUBT_RAD)[0]
    all_round, likelihood = _most_likely(sample, np.r_[prior, 0, 0], np.r_[doubt, 0, 0])
    if on_a_mast:
        # Where the drive passed behind the mast, many azimuths explain the readings alike.
        sectors, likelihoods = zip(*(as_sector(rad, _START_DOUBT_RAD) for rad in _STARTS_RAD), strict=True)
        best = sectors[np.argmax(likelihoods)]
        turns_rad = np.angle(np.exp(1j * (np.array([own.azimuth_rad for own in sectors]) - best.azimuth_rad)))
        doubt_rad = math.sqrt(softmax(np.array(likelihoods) / _ALIKE_SQUARES) @ turns_rad**2 + _LISTED_DOUBT_RAD**2)
        return best._replace(doubt_rad=doubt_rad) if max(likelihoods) > likelihood - _SECTOR_GAIN else all_round
    if doubt_m or not sample.heard.any():
        return all_round
    sector, as_likely = as_sector(_loudest_rad(sample, all_round), _GUESSED_DOUBT_RAD)
    return sector._replace(doubt_rad=_START_DOUBT_RAD) if as_likely > likelihood + _SECTOR_GAIN else all_round


def _likeliest_m(sample: _Sample, trend: Trend, guess_m: Floats, doubt_m: float) -> Floats:
    """A blurred line predicts better, but a sharp one finds the AP better."""
    prior = np.r_[trend.level_db, trend.slope_db, math.log(trend.spread_db), guess_m, _NO_BLUR, 0, 0]
    return _most_likely(sample, prior, np.r_[_OWN_DOUBT, doubt_m, doubt_m, 0, 0, 0])[0].centre_m


def _doubt_db(sample: _Sample, trend: Trend) -> float:
    """From the standard error of the level, and from the slope over the distance by which the AP may be off."""
    weight, distance_m = sample.weight * sample.heard, trend.distance_m(sample.position_m)
    level = 1 / (weight.sum() / trend.spread_db**2 + _OWN_DOUBT[0] ** -2)
    moved = (trend.slope_db / math.log(10) * trend.blur_m / np.hypot(distance_m, HEIGHT_M)) ** 2 / 2
    return math.sqrt(level + weight @ moved / max(weight.sum(), 1e-9))


def fit_trends(
    evidence: list[Evidence], aps_m: Floats, azimuth_rad: Floats, width_m: float, missed: Floats
) -> tuple[list[Trend], Trend, Floats]:
    """Each AP's, the one common to all, and the positions. NaN is a position or an azimuth that is not listed."""
    samples = [_sample(own, width_m, chance) for own, chance in zip(evidence, missed, strict=True)]
    unknown = ~has_position(aps_m)
    on_a_mast = np.bincount(mast := masts_of(aps_m))[mast] > 1
    aps_m, anywhere_m = aps_m.copy(), np.vstack([own.position_m for own in samples]).mean(axis=0)
    for ap in np.flatnonzero(unknown):
        own = samples[ap]
        aps_m[ap] = loudest_m(own.position_m[own.heard], own.loss_db[own.heard]) if own.heard.any() else anywhere_m
    trends = [Trend(0, 0, 0, ap_m, free * width_m / 8) for ap_m, free in zip(aps_m, unknown, strict=True)]
    for _ in range(2):
        common = _common(samples, trends)
        trends = [
            _own(samples[ap], common, trend.centre_m, unknown[ap] * width_m / 8, azimuth_rad[ap], on_a_mast[ap])
            for ap, trend in enumerate(trends)
        ]
        if not unknown.any() and not any(trend.back_db for trend in trends):
            break
    for ap in np.flatnonzero(unknown):
        aps_m[ap] = _likeliest_m(samples[ap], trends[ap], aps_m[ap], width_m / 8)
    trends = [trend._replace(doubt_db=_doubt_db(own, trend)) for own, trend in zip(samples, trends, strict=True)]
    return trends, common, aps_m
