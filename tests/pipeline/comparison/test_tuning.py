"""Tuning finds the least cost, and sees validation data only."""

from edgetwin import api
from edgetwin.pipeline.comparison.tuning import best_knobs


def test_a_large_grid_is_searched_a_knob_at_a_time_and_nothing_is_tried_twice():
    tried = []

    def costs(trials):
        tried.extend(tuple(trial.values()) for trial in trials)
        return [(t["a"] - 7) ** 2 + (t["b"] - 2) ** 2 + (t["c"] - t["b"]) ** 2 / 4 for t in trials]

    best = best_knobs(dict.fromkeys("abc", 5), dict.fromkeys("abc", range(10)), costs)
    assert best == {"a": 7, "b": 2, "c": 2} and len(tried) == len(set(tried)) < 100


def test_a_comparison_tunes_matching_but_keeps_a_stated_key(caplog):
    caplog.set_level("INFO")
    values = {"evaluate.snapshots": 30, "matching.gather_db": 0}
    tuned, spoilt = (
        api.evaluate(api.load_scenario("congested-3ap", values | more), only=["matching"])[0]["cost_j_per_mbit"]
        for more in ({}, {"matching.overflow_db": 50, "matching.fill": 5})
    )
    assert tuned < 0.8 * spoilt
    assert "matching.fill=" in caplog.text and "gather_db" not in caplog.text
