"""A map's error on whole squares that it has not seen. Single readings would flatter: neighbours are alike."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial import KDTree

from edgetwin.twin.errors import InputError
from edgetwin.twin.maps.censoring import Listing
from edgetwin.twin.maps.fitting import fit_map
from edgetwin.twin.maps.grid import Grid
from edgetwin.twin.maps.radio_map import decades
from edgetwin.twin.maps.readings import Censoring, Readings
from edgetwin.twin.snapshot import Floats
from edgetwin.twin.streams import Stream, generator
from edgetwin.twin.world.topology import distances_m

FOLDS, NEAREST = 5, 8
_SQUARE_M, _FEWEST_SQUARES = 100.0, 8
# All folds together are scored on at most so many pairs of a place and an AP.
_MOST_PAIRS = 100_000
# A large log has enough in fewer folds. They are fitted while they come to so many pairs of a cell and an AP.
_FITTED_PAIRS = 500_000


class Score(NamedTuple):
    rmse_db: float
    strongest_share: float  # Of the places at which it names the strongest AP of the log
    bias_db: float  # Above 0 where it expects more loss than was read
    log_likelihood: float  # Of a place's readings and its empty cells, in nats for each reading


class Validation(NamedTuple):
    square_m: float
    readings: int
    band_share: float  # Of the readings, within the map's 90% band
    scores: dict[str, Score]


def plain_trend(readings: Readings, aps_m: Floats, at_m: Floats) -> Floats:
    """A least-squares line for each AP through what was heard; infinite for an AP that never was."""
    loss_db = np.full((len(at_m), len(aps_m)), np.inf)
    for ap, own_db in enumerate(readings.loss_db.T):
        if (heard := np.isfinite(own_db)).any():
            x, new_x = (decades(distances_m(m, aps_m[[ap]])[:, 0]) for m in (readings.position_m[heard], at_m))
            slope_db = np.mean((x - x.mean()) * own_db[heard]) / max(x.var(), 1e-3)
            loss_db[:, ap] = own_db[heard].mean() + slope_db * (new_x - x.mean())
    return loss_db


def nearest_readings(readings: Readings, at_m: Floats) -> Floats:
    """The mean of each AP's nearest few."""
    loss_db = np.full((len(at_m), len(readings.aps)), np.inf)
    for ap, own_db in enumerate(readings.loss_db.T):
        if count := min(NEAREST, (heard := np.isfinite(own_db)).sum()):
            tree = KDTree(readings.position_m[heard], balanced_tree=False, compact_nodes=False)
            loss_db[:, ap] = own_db[heard][tree.query(at_m, range(1, count + 1))[1]].mean(axis=1)
    return loss_db


def validate(
    readings: Readings,
    aps_m: Floats,
    grid: Grid,
    censored: Censoring,
    seed: int,
    square_m: float | None = None,
    blocked_db: float | None = None,
    azimuth_rad: Floats | None = None,
) -> Validation:
    """Squares are dealt into folds, and the whole fit is made again without each fold.

    In a censored log the held-out readings were picked for being strong too. The simple methods know only such
    readings, but a map gives the loss whether or not it is listed. So it is judged on what it expects of a listed AP.
    """
    square_m = square_m or min(_SQUARE_M, float(f"{readings.width_m / _FEWEST_SQUARES:.1g}"))
    corner = (readings.position_m - readings.position_m.min(axis=0)) // square_m
    square = np.unique(corner @ (1, 1j), return_inverse=True)[1]
    if not square.any():
        raise InputError(f"--square-m {square_m:g}: one square holds all the readings. Give a smaller one.")
    rng, bounds_db = generator(seed, Stream.VALIDATION), readings.bounds_db(censored)
    fold, parts = rng.permutation(square.max() + 1)[square] % FOLDS, []
    pairs = len(np.unique(grid.cells_at(readings.position_m)[0])) * len(readings.aps)
    for held in (folds := np.unique(fold)[: max(_FITTED_PAIRS // pairs, 1)]):
        known = readings.only(fold != held)
        asked = rng.permutation(np.flatnonzero(fold == held))[: _MOST_PAIRS // len(folds) // len(readings.aps)]
        at_m = readings.position_m[asked]
        fitted = fit_map(known, aps_m, grid, censored, blocked_db, azimuth_rad, np.unique(grid.around(at_m)[0]))
        rivals = plain_trend(known, fitted.ap_position_m, at_m), nearest_readings(known, at_m)
        parts.append(np.stack([readings.loss_db[asked], bounds_db[asked], *fitted.at(at_m), *rivals]))
    true_db, bound_db, mean_db, spread_db, trend_db, nearest_db = np.concatenate(parts, axis=1)
    heard, guessed, listing = np.isfinite(true_db), np.isfinite(nearest_db), Listing.of(readings, censored)
    if not (scored := heard & guessed).any():
        raise InputError(f"{readings.source}: no AP was heard in two squares, so no map can be checked. Measure more.")

    def likelihood(guess_db: Floats, own_db: Floats | float) -> float:
        return listing.log_likelihood(true_db, bound_db, np.where(guessed, guess_db, np.inf), own_db) / scored.sum()

    def score(guess_db: Floats, expected_db: Floats, log_likelihood: float) -> Score:
        named_db = np.take_along_axis(true_db, guess_db.argmin(axis=1)[:, None], axis=1)[:, 0]
        error_db, named = expected_db - true_db[scored], named_db == true_db.min(axis=1)
        return Score(*map(float, (np.sqrt(np.mean(error_db**2)), named.mean(), error_db.mean(), log_likelihood)))

    def simple(guess_db: Floats) -> Score:
        """It has no spread of its own, and gets the one that suits it best."""
        best = minimize_scalar(lambda own_db: -likelihood(guess_db, own_db), bounds=(0.1, 100), options={"xatol": 0.01})
        return score(guess_db, guess_db[scored], -best.fun)

    expected_db, quantile = (own[guessed[heard]] for own in listing.given_listed(true_db, bound_db, mean_db, spread_db))
    scores = {"map": score(mean_db, expected_db, likelihood(mean_db, spread_db))}
    scores |= {"trend": simple(trend_db), "nearest": simple(nearest_db)}
    return Validation(square_m, int(scored.sum()), float(np.mean(abs(quantile - 0.5) <= 0.45)), scores)
