"""`edgetwin.score` against `solve`."""

from dataclasses import replace

import numpy as np
import pytest

import edgetwin
from tests.helpers import random_network, snapshot_of


def given(snapshot, scenario, association):
    return edgetwin.solve(replace(snapshot, given_ap=association), scenario, "given")


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"allocator": "paper"},
        *(
            pytest.param(more, marks=pytest.mark.slow)
            for more in ({"radio.channels": 2}, {"radio.link": "nr", "ap.subcarriers": 240})
        ),
    ],
)
def test_with_exact_reports_it_is_the_energy_of_the_given_plan(more):
    finite = []
    for seed in range(12):
        snapshot, values = random_network(seed, aps=3, most_users=5, dual=not more)
        scenario, rng = edgetwin.load_scenario(overrides=values | more), np.random.default_rng(seed)
        associations = rng.integers(3, size=(4, len(snapshot.first_flow)))[:, snapshot.owner]
        plans = [given(snapshot, scenario, association) for association in associations]
        costs = edgetwin.score(snapshot, scenario, associations)
        assert costs == pytest.approx([plan.energy_j_per_mbit for plan in plans], rel=1e-5)
        assert np.isfinite(costs).tolist() == [plan.feasible for plan in plans]
        finite += [plan.feasible for plan in plans]
    assert 0.1 < np.mean(finite) < 1


def test_with_wrong_reports_it_is_the_expected_cost_whatever_else_is_asked():
    scenario = edgetwin.load_scenario("uncertain-3ap", {"hedging.draws": 1000})
    (snapshot,) = edgetwin.sample(scenario, 1)
    associations = np.array([snapshot.loss_db.argmin(axis=1), np.arange(len(snapshot.users)) % 3])
    for association, cost in zip(associations, edgetwin.score(snapshot, scenario, associations), strict=True):
        outlook = given(snapshot, scenario, association).outlook
        error = 5 * outlook.cost_standard_error_j_per_mbit
        assert cost == pytest.approx(outlook.expected_cost_j_per_mbit, abs=error + 1e-9)
        assert edgetwin.score(snapshot, scenario, [association]) == pytest.approx([cost], rel=1e-9)


@pytest.mark.parametrize(
    "more", [{}, {"channel.report_error_db": 3}, pytest.param({"radio.channels": 2}, marks=pytest.mark.slow)]
)
def test_best_only_drops_losers_and_finds_the_same_least_cost(more):
    scenario, rng = edgetwin.load_scenario("congested-3ap", {"hedging.draws": 4} | more), np.random.default_rng(0)
    for snapshot in edgetwin.sample(scenario, 3):
        associations = rng.integers(3, size=(30, len(snapshot.users)))
        full, pruned = (edgetwin.score(snapshot, scenario, associations, best_only=flag) for flag in (False, True))
        kept = np.isfinite(pruned)
        assert kept.sum() < np.isfinite(full).sum() and pruned[kept] == pytest.approx(full[kept], rel=1e-5)
        assert pruned.min() == pytest.approx(full.min(), rel=1e-5)


def test_it_counts_towards_a_methods_evaluations():
    def best_of_twelve(snapshot, scenario):
        tried = np.random.default_rng(0).integers(2, size=(12, len(snapshot.users)))
        return tried[np.concatenate([edgetwin.score(snapshot, scenario, half) for half in np.split(tried, 2)]).argmin()]

    scenario = edgetwin.load_scenario(overrides={"evaluate.snapshots": 3})
    assert edgetwin.evaluate(scenario, methods={"mine": best_of_twelve}, only=[])[0]["evaluations"] == 12


@pytest.mark.parametrize(
    ("associations", "words"),
    [
        ([0, 0, 0], "shape"),
        ([[0, 0, 2]], "One is 2"),
        ([[0, 0, np.nan]], "One is nan"),
        ([[0, 1, 0]], "dual"),
        ([[0], [0, 1]], "differ"),
    ],
)
def test_bad_associations_are_refused(associations, words):
    with pytest.raises(edgetwin.InputError, match=words):
        edgetwin.score(snapshot_of("bu", [[90, 95], [99, 98]]), edgetwin.load_scenario(), associations)
