"""A map's error on whole squares that it has not seen. Single readings would flatter: neighbours are alike."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from edgetwin.twin.errors import InputError
from edgetwin.twin.maps.fitting import fit_map
from edgetwin.twin.maps.grid import Grid
from edgetwin.twin.maps.radio_map import decades
from edgetwin.twin.maps.readings import Censoring, Readings
from edgetwin.twin.snapshot import Floats
from edgetwin.twin.streams import Stream, generator
from edgetwin.twin.world.topology import distances_m

FOLDS, NEAREST = 5, 8
_SQUARE_M, _FEWEST_SQUARES = 100.0, 8
_Z_90 = 1.6448536269514722
# All folds together are scored on at most so many pairs of a place and an AP.
_MOST_PAIRS = 100_000
# A large log has enough in fewer folds. They are fitted while they come to so many pairs of a cell and an AP.
_FITTED_PAIRS = 500_000


class Score(NamedTuple):
    rmse_db: float
    strongest_share: float  # Of the places at which it names the strongest AP of the log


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
) -> Validation:
    """Squares are dealt into folds, and the whole fit is made again without each fold."""
    square_m = square_m or min(_SQUARE_M, float(f"{readings.width_m / _FEWEST_SQUARES:.1g}"))
    corner = (readings.position_m - readings.position_m.min(axis=0)) // square_m
    square = np.unique(corner @ (1, 1j), return_inverse=True)[1]
    if not square.any():
        raise InputError(f"--square-m {square_m:g}: one square holds all the readings. Give a smaller one.")
    rng = generator(seed, Stream.VALIDATION)
    fold, parts = rng.permutation(square.max() + 1)[square] % FOLDS, []
    pairs = len(np.unique(grid.cells_at(readings.position_m)[0])) * len(readings.aps)
    for held in (folds := np.unique(fold)[: max(_FITTED_PAIRS // pairs, 1)]):
        known = readings.only(fold != held)
        most = _MOST_PAIRS // len(folds) // len(readings.aps)
        asked = readings.only(rng.permutation(np.flatnonzero(fold == held))[:most])
        at_m = asked.position_m
        fitted = fit_map(known, aps_m, grid, censored, blocked_db, np.unique(grid.around(at_m)[0]))
        rivals = plain_trend(known, fitted.ap_position_m, at_m), nearest_readings(known, at_m)
        parts.append(np.stack([asked.loss_db, *fitted.at(at_m), *rivals]))
    true_db, mean_db, spread_db, trend_db, nearest_db = np.concatenate(parts, axis=1)
    scored = np.isfinite(true_db) & np.isfinite(nearest_db)
    if not scored.any():
        raise InputError(f"{readings.source}: no AP was heard in two squares, so no map can be checked. Measure more.")

    def score(guess_db: Floats) -> Score:
        named_db = np.take_along_axis(true_db, guess_db.argmin(axis=1)[:, None], axis=1)[:, 0]
        rmse_db = np.sqrt(np.mean((guess_db[scored] - true_db[scored]) ** 2))
        return Score(float(rmse_db), float(np.mean(named_db == true_db.min(axis=1))))

    within = abs(mean_db - true_db)[scored] <= _Z_90 * spread_db[scored]
    scores = {"map": score(mean_db), "trend": score(trend_db), "nearest": score(nearest_db)}
    return Validation(square_m, int(scored.sum()), float(within.mean()), scores)
