"""A count of work gives one plan whatever the clock does, and the clock says when it cut a search short."""

import itertools
import time

import numpy as np
import pytest

from edgetwin import api
from edgetwin.solver import tuning
from tests.benchmarks.networks import DISTRICT
from tests.helpers import lines

pytestmark = pytest.mark.slow
FULL = DISTRICT | {"users.urllc": 52, "users.delay_tolerant": 52, "ap.cpu_ghz": 0.5}


def race_the_clock(monkeypatch):
    """As on a machine so busy that a minute passes between any two looks."""
    minutes = itertools.count(time.monotonic(), 60)
    monkeypatch.setattr("edgetwin.solver.budget.time", type("Clock", (), {"monotonic": lambda: next(minutes)}))


@pytest.mark.parametrize("values", [{}, {"channel.report_error_db": 4}, {"radio.channels": 4}])
def test_a_search_that_uses_all_its_work_gives_one_plan_on_any_machine(values, monkeypatch):
    monkeypatch.setattr(tuning, "WORK_S", 0.05)
    scenario = api.load_scenario(overrides=FULL | values)
    snapshot = api.sample(scenario, 1)[0]
    quiet = api.solve(snapshot, scenario)
    race_the_clock(monkeypatch)
    busy, limited = api.solve(snapshot, scenario), api.solve(snapshot, scenario, time_limit_s=5)
    assert np.array_equal(busy._ap, quiet._ap) and busy.energy_j_per_mbit == quiet.energy_j_per_mbit
    assert not busy.cut_short and limited.cut_short and limited.energy_j_per_mbit > quiet.energy_j_per_mbit


def test_evaluate_and_simulate_heed_the_clock_only_under_a_stated_limit(edgetwin, monkeypatch):
    def costs(*command):
        code, out, err = edgetwin(*command, "--json")
        assert code == 0
        return {row.get("method"): row for row in lines(out)}, err

    evaluate = ("evaluate", "--scenario", "uncertain-3ap", "--count", 2, "--set", "evaluate.truths=2")
    simulate = ("simulate", "--scenario", "moving-2ap", "--set", "mobility.steps=4", "--set", "mobility.episodes=1")
    quiet = costs(*evaluate)[0], costs(*simulate)[0]
    race_the_clock(monkeypatch)
    for before, command in zip(quiet, (evaluate, simulate), strict=True):
        busy, err = costs(*command)
        assert all(busy[m]["cost_j_per_mbit"] == before[m]["cost_j_per_mbit"] for m in ("guarded", "hedged"))
        assert "time limit" not in err
    assert costs(*evaluate, "--set", "evaluate.time_limit_s=2")[0]["hedged"]["cut_short_share"] == 1
    assert "The time limit cut hedged short" in costs(*simulate, "--time-limit", 2)[1]


def test_a_run_stores_a_time_limit_only_if_it_was_stated(run):
    assert "time_limit_s" not in (run / "config.toml").read_text()
    assert api.load_policy(run).settings.evaluate.time_limit_s == 2


def test_solve_says_that_the_clock_cut_it_short(edgetwin):
    edgetwin("sample", "--count", 1, "--out", "links.csv")
    assert "The search was cut short" in edgetwin("solve", "links.csv", "--time-limit", 0)[1]
    for flags in ((), ("--time-limit", 60)):
        assert lines(edgetwin("solve", "links.csv", "--json", *flags)[1])[0]["cut_short"] is False
