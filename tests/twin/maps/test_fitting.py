"""Fitted maps against dense algebra, a known truth and real measurements."""

import numpy as np
import pytest

from edgetwin.twin.maps.kriging import Covariance, predict_residual
from edgetwin.twin.maps.readings import Evidence
from edgetwin.twin.maps.validation import plain_trend, validate
from edgetwin.twin.world.topology import distances_m
from tests.benchmarks.radio_map import fitted_to, powder_errors
from tests.twin.maps.terminal import BUILT, NOISE_DB, drive_m, true_loss_db

APS_M = np.array(list(BUILT.values()), float)
ANYWHERE_M = np.random.default_rng(0).uniform(0, (600, 400), (2000, 2))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def log_of(censored):
    loss_db = true_loss_db(drive_m())
    loss_db += np.random.default_rng(0).normal(0, NOISE_DB, loss_db.shape)
    most_db = {"none": np.inf, "serving": loss_db.min(axis=1, keepdims=True), "floor": 108}[censored]
    heard = (loss_db <= most_db).any(axis=1)
    return drive_m()[heard], np.where(loss_db > most_db, np.inf, loss_db)[heard]


def test_kriging_equals_a_dense_gaussian_process():
    rng = np.random.default_rng(0)
    known_m, at_m, value = rng.uniform(0, 100, (15, 2)), rng.uniform(0, 100, (9, 2)), rng.normal(0, 6, 15)
    readings = rng.integers(1, 5, 15).astype(float)
    evidence = Evidence(known_m, value, readings, np.ones(15, bool), np.zeros(15))
    mean, spread = predict_residual(evidence, Covariance(sill=36, range_m=50, nugget=2, scatter=4), at_m)
    link = 36 * np.exp(-distances_m(at_m, known_m) / 50)
    weights = link @ np.linalg.inv(36 * np.exp(-distances_m(known_m, known_m) / 50) + np.diag(2 + 4 / readings))
    assert mean == pytest.approx(weights @ value)
    assert spread**2 == pytest.approx(36 - (weights * link).sum(axis=1) + 2 + 4)


def test_a_map_beats_the_trend_and_knows_its_error():
    readings, fitted = fitted_to(*log_of("none"), APS_M, "none")
    (mean_db, spread_db), true_db = fitted.predict(*ANYWHERE_M.T), true_loss_db(ANYWHERE_M)
    assert rms(mean_db - true_db) < 0.8 * rms(plain_trend(readings, APS_M, ANYWHERE_M) - true_db)
    read_db = true_db + np.random.default_rng(1).normal(0, NOISE_DB, true_db.shape)
    assert 0.86 < np.mean(abs(mean_db - read_db) < 1.645 * spread_db) < 0.94
    on_road, far_off = (fitted.predict(300, y_m)[1].mean() for y_m in (200, 5000))
    assert on_road < 0.6 * far_off and far_off == pytest.approx(np.hypot(6, NOISE_DB), rel=0.2)


@pytest.mark.parametrize("censored", ["serving", "floor"])
def test_far_cells_look_too_good_unless_the_censoring_is_stated(censored):
    stated, ignored = (
        fitted_to(*log_of(censored), APS_M, told)[1].at(ANYWHERE_M)[0] - true_loss_db(ANYWHERE_M)
        for told in (censored, "none")
    )
    assert ignored.mean() < -4 and abs(stated.mean()) < 2 and rms(stated) < 0.8 * rms(ignored)


def test_positions_are_estimated_to_a_tenth_of_the_masts_spacing():
    fitted = fitted_to(*log_of("none"), np.full(APS_M.shape, np.nan), "none")[1]
    assert fitted.estimated.all() and np.median(np.hypot(*(fitted.ap_position_m - APS_M).T)) < 20


def test_held_out_squares_are_not_seen():
    """Where each reading has a twin, a split at random would score almost no error."""
    position_m, loss_db = log_of("none")
    loss_db = loss_db[:, :2] + np.random.default_rng(2).normal(0, 20, (len(loss_db), 2))
    readings, fitted = fitted_to(np.repeat(position_m, 8, axis=0), np.repeat(loss_db, 8, axis=0), APS_M[:2], "none")
    assert min(score.rmse_db for score in validate(readings, APS_M[:2], fitted.grid, "none", 0).scores.values()) > 19


def test_on_powder_the_map_beats_the_nearest_readings(public_data):
    ours, theirs, band = powder_errors(public_data, seed=0)
    assert ours <= 0.98 * theirs and 0.86 <= band <= 0.94


def test_only_a_serving_log_of_links_in_sight_gets_a_further_loss():
    """A wall hides the east from the western AP, whose trend would reach it."""
    x_m = np.arange(-150.0, 150)
    position_m, aps_m = np.column_stack([x_m, x_m % 5]), np.array([[-50.0, 20], [50, 20]])
    further_db = {}
    for slope_db in (20, 35):
        loss_db = 40 + slope_db * np.log10(distances_m(position_m, aps_m)) + np.sin(x_m)[:, None]
        loss_db[x_m > 0, 0] = loss_db[x_m <= 0, 1] = np.inf
        mean_db = fitted_to(position_m, loss_db, aps_m, "serving")[1].predict([-100, 150], 2)[0][:, 0]
        further_db[slope_db] = mean_db - 40 - slope_db * np.log10(np.hypot([50, 200], 18))
    assert further_db[35] == pytest.approx([0, 0], abs=2) and further_db[20] == pytest.approx([0, 25], abs=3)
