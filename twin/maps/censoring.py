"""What the empty cells of a log say: how it picks the APs that it lists, and what that does to a held-out score."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from edgetwin.twin.maps.readings import Censoring, Readings
from edgetwin.twin.maps.trend import loudest_m, unlisted
from edgetwin.twin.snapshot import Floats

_MOST_PLACES = 5000
# An AP was due to be listed if it beats the bound by so much at one of the next few places.
_CLEARLY_DB, _NEXT_PLACES = 3.0, 4
# An AP's own rate of misses counts the usual one as so many chances.
_USUAL_CHANCES, _MOST_MISSED = 2.0, 0.9
# A listed AP's distribution is weighed at so many losses, out to so many spreads.
_STEPS, _SPREADS = 100, 5
# A log looks censored if this share of its cells is empty, and they lie farther out than this share of the readings.
_EMPTY, _FARTHER = 0.1, 0.7


def _some_places(readings: Readings) -> Readings:
    return readings.only(np.arange(0, count := len(readings.position_m), 1 + count // _MOST_PLACES))


def looks_censored(readings: Readings) -> bool:
    """Whether APs are missing mostly away from where they are loud. A receiver that is off shows no such order."""
    readings, farther = _some_places(readings), [np.empty(0)]
    for loss_db in readings.loss_db.T:
        if (heard := np.isfinite(loss_db)).any():
            away_m = np.hypot(*(readings.position_m - loudest_m(readings.position_m[heard], loss_db[heard])).T)
            farther.append(np.sort(away_m[heard]).searchsorted(away_m[~heard]) / heard.sum())
    shares = np.concatenate(farther)
    return len(shares) > _EMPTY * readings.loss_db.size and bool(shares.mean() > _FARTHER)


class Listing(NamedTuple):
    """The arrays that its methods take are [places, aps], and `bound_db` is that of `Readings.bounds_db`."""

    censored: Censoring
    missed: Floats  # For each AP, the chance that it is left out although it is strong enough

    @classmethod
    def of(cls, readings: Readings, censored: Censoring) -> "Listing":
        """A receiver scans in turns, decodes some cells badly, and hands over late. The next places show how often."""
        if censored == "none" or len(readings.position_m) <= _NEXT_PLACES:
            return cls(censored, np.zeros(len(readings.aps)))
        places = np.arange(0, count := len(readings.position_m), 1 + count // _MOST_PLACES)
        beside = KDTree(readings.position_m).query(readings.position_m[places], 1 + _NEXT_PLACES)[1]
        strong = readings.loss_db[beside] < readings.bounds_db(censored)[places, None] - _CLEARLY_DB
        due = np.sum(strong & (beside != places[:, None])[..., None], axis=1) / _NEXT_PLACES
        chances, misses = due.sum(axis=0), np.sum(due * np.isinf(readings.loss_db[places]), axis=0)
        usual = np.sum(misses / (chances + 1)) / max(np.sum(chances / (chances + 1)), 1)
        return cls(censored, np.minimum((misses + _USUAL_CHANCES * usual) / (chances + _USUAL_CHANCES), _MOST_MISSED))

    def log_likelihood(self, true_db: Floats, bound_db: Floats, mean_db: Floats, spread_db: Floats | float) -> float:
        """Of all the cells, full or empty, for which there is a guess."""
        heard, guessed = np.isfinite(true_db), np.isfinite(mean_db)
        z = (np.where(guessed, mean_db, 0) - np.where(heard, true_db, bound_db)) / spread_db
        listed = np.log1p(-self.missed) - z**2 / 2 - np.log(spread_db * math.sqrt(math.tau))
        return float(
            np.where(heard, listed, 0 if self.censored == "none" else unlisted(z, self.missed)[0])[guessed].sum()
        )

    def given_listed(
        self, true_db: Floats, bound_db: Floats, mean_db: Floats, spread_db: Floats
    ) -> tuple[Floats, Floats]:
        """For each reading: its expected loss given that it was listed, and its quantile in that distribution."""
        place, _ = np.nonzero(heard := np.isfinite(true_db))
        mean, spread, read_db = (values[heard][:, None] for values in (mean_db, spread_db, true_db))
        if self.censored == "none":
            return mean[:, 0], ndtr((read_db - mean) / spread)[:, 0]
        top_db = np.minimum(mean + _SPREADS * spread, bound_db[heard][:, None] if self.censored == "floor" else np.inf)
        low_db = np.minimum(np.minimum(mean, top_db) - _SPREADS * spread, read_db)
        step_db = (top_db - low_db) / _STEPS
        loss_db = low_db + step_db * (np.arange(_STEPS) + 0.5)
        weight = -(((loss_db - mean) / spread) ** 2) / 2
        if self.censored == "serving" and not heard.all():
            # Those left out are weaker than this reading, and than the others that are listed with it.
            second_db, weakest_db = np.sort(np.where(heard, true_db, -np.inf))[place, -2:].T[..., None]
            beaten_db = np.maximum(loss_db, np.where(read_db < weakest_db, weakest_db, second_db))
            for other, missed in enumerate(self.missed):
                own = place[beaten := ~heard[place, other]], other, None
                weight[beaten] += unlisted((mean_db[own] - beaten_db[beaten]) / spread_db[own], missed)[0]
        weight = np.exp(weight - weight.max(axis=1, keepdims=True))
        weight /= weight.sum(axis=1, keepdims=True)
        return (weight * loss_db).sum(axis=1), (weight * np.clip((read_db - loss_db) / step_db + 0.5, 0, 1)).sum(axis=1)
