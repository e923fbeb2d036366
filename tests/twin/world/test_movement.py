"""Walks, the shadowing that they pass through, and old reports."""

import numpy as np
import pytest

from edgetwin import api
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.movement import Field
from edgetwin.twin.world.sources import open_source
from edgetwin.twin.world.staleness import Reporter, StaleErrors


def episodes(values, count=1):
    return [list(steps) for steps in open_source(api.load_scenario(overrides=values)).episodes(count, 0, Stream.UNSEEN)]


def test_shadowing_is_normal_and_decays_with_distance_as_stated():
    places_m = np.array([[0, 0], [10, 0], [0, 50], [-90, 120]], float)
    values = np.hstack([Field(np.random.default_rng(seed), 200, 50).at(places_m) for seed in range(40)])
    assert values.std(axis=1) == pytest.approx(1, abs=0.03)
    assert np.corrcoef(values)[0] == pytest.approx(np.exp(-np.hypot(*places_m.T) / 50), abs=0.04)


def test_users_keep_their_speed_their_traffic_and_their_regions():
    (steps,) = episodes({"mobility": {"speed_mps": [2, 6], "step_s": 0.5, "steps": 600}})
    speeds_mps = np.linalg.norm(np.diff([step.position_m for step in steps], axis=0), axis=2) / 0.5
    usual_mps = np.median(speeds_mps, axis=0)
    assert (usual_mps >= 2).all() and (usual_mps <= 6).all() and np.ptp(usual_mps) > 1
    assert (speeds_mps <= usual_mps * (1 + 1e-9)).all() and np.isclose(speeds_mps, usual_mps).mean() > 0.95
    assert max(step.distance_m.min(axis=1).max() for step in steps) < 100 * 2**0.5
    assert (steps[0].rate_pps == steps[-1].rate_pps).all() and steps[-1].time_s == 299.5


def test_line_of_sight_does_not_flicker():
    (steps,) = episodes({"channel": {"model": "umi", "shadowing_db": 0}, "mobility": {"speed_mps": 1, "steps": 400}})
    jumps = np.mean(abs(np.diff([step.loss_db for step in steps], axis=0)) > 5)
    assert 0 < jumps < 0.06


def test_line_of_sight_in_a_factory_changes_over_half_the_clutters_size():
    def changes(model, **mobility):
        values = {"channel": {"model": model, "shadowing_db": 0}, "layout.region_radius_m": 10}
        (steps,) = episodes(values | {"mobility": {"speed_mps": 1, "steps": 20, **mobility}})
        return [step.loss_db.tolist() for step in steps]

    assert changes("inf-dl") == changes("inf-dl", correlation_m=1) != changes("inf-dl", correlation_m=10)
    assert changes("inf-sl") == changes("inf-sl", correlation_m=5) != changes("inf-sl", correlation_m=10)


def test_the_error_of_old_reports_is_estimated_from_reports_alone():
    values = {"channel.loss_per_decade_db": 0, "channel.loss_at_1m_db": 100, "mobility.speed_mps": 5}
    walks, reporter = episodes(values | {"users.urllc": 60}, 6), Reporter(2)
    reports = [reporter.report(step) for step in walks[0]]
    assert (reports[9].loss_db == walks[0][7].loss_db).all() and (reports[1].loss_db == walks[0][0].loss_db).all()
    expected_db = 8 * np.sqrt(2 * (1 - np.exp(-10 / 50)))
    errors = StaleErrors.of(walks, 2)
    assert (reporter.error_db, errors.spread_db) == pytest.approx((expected_db, expected_db), rel=0.08)
    # Shadowing returns to its mean, so a link that was reported weak is likely to have got better.
    strong_db, weak_db = errors.draw(np.random.default_rng(0), np.array([85.0, 115.0]), 256, errors.spread_db).mean(
        axis=1
    )
    assert weak_db < -1 < 1 < strong_db
