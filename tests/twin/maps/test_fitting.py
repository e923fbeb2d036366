"""Fitted maps against dense algebra, a known truth and real measurements."""

from functools import cache

import numpy as np
import pytest

import edgetwin
from edgetwin.twin.maps.censoring import Listing, looks_censored
from edgetwin.twin.maps.fitting import grid_for
from edgetwin.twin.maps.kriging import Covariance, predict_residual
from edgetwin.twin.maps.readings import Evidence, Readings
from edgetwin.twin.maps.validation import plain_trend, validate
from edgetwin.twin.world.topology import distances_m
from tests.benchmarks.radio_map import fitted_to, held_out, powder_errors, real_log
from tests.twin.maps import surveys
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


@cache
def terminal_map():
    return fitted_to(*log_of("none"), APS_M, "none")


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


@pytest.mark.slow
def test_a_map_beats_the_trend_and_knows_its_error():
    readings, fitted = terminal_map()
    (mean_db, spread_db), true_db = fitted.predict(*ANYWHERE_M.T), true_loss_db(ANYWHERE_M)
    assert rms(mean_db - true_db) < 0.8 * rms(plain_trend(readings, APS_M, ANYWHERE_M) - true_db)
    read_db = true_db + np.random.default_rng(1).normal(0, NOISE_DB, true_db.shape)
    assert 0.86 < np.mean(abs(mean_db - read_db) < 1.645 * spread_db) < 0.94
    on_road, beside, far_off = (fitted.predict(300, y_m)[1].mean() for y_m in (200, 500, 5000))
    assert on_road < 0.6 * beside < 0.5 * far_off and beside == pytest.approx(np.hypot(6, NOISE_DB), rel=0.2)


@pytest.mark.parametrize("censored", ["serving", "floor"])
@pytest.mark.slow
def test_far_cells_look_too_good_unless_the_censoring_is_stated(censored):
    stated, ignored = (
        fitted_to(*log_of(censored), APS_M, told, only_at_m=ANYWHERE_M)[1].at(ANYWHERE_M)[0] - true_loss_db(ANYWHERE_M)
        for told in (censored, "none")
    )
    assert ignored.mean() < -4 and abs(stated.mean()) < 2 and rms(stated) < 0.8 * rms(ignored)


@pytest.mark.slow
def test_positions_are_estimated_to_a_tenth_of_the_masts_spacing():
    fitted = fitted_to(*log_of("none"), np.full(APS_M.shape, np.nan), "none", only_at_m=APS_M)[1]
    assert fitted.estimated.all() and np.median(np.hypot(*(fitted.ap_position_m - APS_M).T)) < 20


def test_held_out_squares_are_not_seen():
    """Where each reading has a twin, a split at random would score almost no error."""
    position_m, loss_db = log_of("none")
    loss_db = loss_db[:, :2] + np.random.default_rng(2).normal(0, 20, (len(loss_db), 2))
    readings = Readings("", ("a", "b"), np.repeat(position_m, 8, axis=0), np.repeat(loss_db, 8, axis=0))
    scores = validate(readings, APS_M[:2], grid_for(readings), "none", 0).scores
    assert min(score.rmse_db for score in scores.values()) > 19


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


@pytest.mark.parametrize(("name", "censored"), [("Dortmund, serving cells", "serving"), ("drone", "none")])
def test_on_real_logs_the_band_holds_and_the_error_is_no_more_than_the_nearest_readings(public_data, name, censored):
    readings = real_log(public_data, name)
    check = held_out(readings, censored, seed=0)
    assert looks_censored(readings) and 0.85 <= check.band_share <= 0.95
    assert check.scores["map"].rmse_db <= check.scores["nearest"].rmse_db


def test_users_stand_only_where_some_link_counts_as_measured():
    """Shadowing that is correlated far along a ring road says little about the ring's middle."""
    turn = np.linspace(0, 2 * np.pi, 200)
    position_m = 400 * np.column_stack([np.cos(turn), np.sin(turn)])
    fitted = fitted_to(position_m, 100 + 8 * np.sin(2 * turn)[:, None], np.zeros((1, 2)), "none", cell_m=20)[1]
    assert fitted.correlation_m > 150 and fitted.allowed[fitted.grid.cells_at(0.9 * position_m)[0]].all()
    assert not fitted.unmeasured(fitted.grid.centres_m()[fitted.allowed]).any()


def test_only_cells_that_are_empty_for_being_weak_look_censored():
    position_m, loss_db = log_of("none")
    off = np.random.default_rng(0).random((len(loss_db) // 25, len(APS_M))).repeat(25, axis=0) < 0.4
    logs = log_of("floor"), log_of("serving"), (position_m, np.where(off, np.inf, loss_db)), (position_m, loss_db)
    assert [looks_censored(Readings("", tuple(BUILT), *log)) for log in logs] == [True, True, False, False]


@pytest.mark.parametrize("share", [0, 0.3])
def test_the_share_of_cells_that_a_receiver_misses_is_found(share):
    position_m, loss_db = log_of("floor")
    loss_db[np.random.default_rng(1).random(loss_db.shape) < share] = np.inf
    # Noise carries some readings past the floor, which look missed too.
    assert 0 < Listing.of(Readings("", tuple(BUILT), position_m, loss_db), "floor").missed.mean() - share < 0.1


@pytest.mark.parametrize(("censored", "listed"), [("serving", 1), ("serving", 3), ("floor", 6)])
def test_a_true_map_is_unbiased_and_likeliest_on_readings_that_were_picked_for_being_strong(censored, listed):
    rng = np.random.default_rng(0)
    mean_db, spread_db = rng.uniform(95, 115, (3000, 6)), np.full((3000, 6), 7.0)
    true_db = rng.normal(mean_db, spread_db)
    true_db[true_db > (102 if censored == "floor" else np.sort(true_db)[:, [listed - 1]])] = np.inf
    bound_db, heard = Readings("", (), mean_db[:, :2], true_db).bounds_db(censored), np.isfinite(true_db)
    listing = Listing(censored, np.zeros(6))
    expected_db, quantile = listing.given_listed(true_db, bound_db, mean_db, spread_db)
    assert np.mean((mean_db - true_db)[heard]) > 3 and abs(np.mean(expected_db - true_db[heard])) < 0.2
    assert np.mean(abs(quantile - 0.5) < 0.45) == pytest.approx(0.9, abs=0.015)
    assert np.argmax([listing.log_likelihood(true_db, bound_db, mean_db + off_db, 7.0) for off_db in (-1, 0, 1)]) == 1


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.slow
def test_sectors_are_found_and_the_band_holds_where_nobody_drove(folder, listed):
    azimuth_deg = surveys.write_sectored("truth.npz", seed=1, masts=(2, 2))
    traced = edgetwin.load_radio_map("truth.npz")
    fitted = surveys.driven(traced, 0, "floor", 130, 0, azimuth_deg if listed else None)
    off_deg = (np.degrees(fitted.antennas[:6, 0]) - azimuth_deg[:6] + 180) % 360 - 180
    assert abs(off_deg).max() < 15 and fitted.antennas[:6, 1] == pytest.approx(30, abs=6)
    assert 0.8 <= surveys.band_share(fitted, traced, east_m := surveys.streets_m(traced, 1), 0) <= 0.97
    assert fitted.unmeasured(east_m).mean() > 0.7 > 0.3 > fitted.unmeasured(surveys.streets_m(traced, 0))[:, :6].mean()
