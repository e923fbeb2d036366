"""The search under wrong reports, alone and with interference, judged on truths that it has not seen."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from edgetwin import api
from edgetwin.solver.budget import Budget
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.samples import draw_samples
from edgetwin.solver.search.descent import descend, polish
from edgetwin.solver.search.exploration import at_random
from edgetwin.solver.search.moves import choices_of
from edgetwin.solver.search.search import Search
from tests.helpers import checked, problem_of, random_network, scenario_with, snapshot_of

pytestmark = pytest.mark.slow
UNCERTAIN = api.load_scenario("uncertain-3ap")


def on_samples(problem, draws, seed):
    return Objective(problem, draw_samples(problem, np.isfinite(problem.loss_db), draws, np.random.default_rng(seed)))


def test_the_descent_lowers_the_cost_and_polish_raises_no_samples_worst():
    gains = []
    for seed, snapshot in enumerate(api.sample(UNCERTAIN, 6)):
        objective = on_samples(problem := problem_of(snapshot, UNCERTAIN), 16, seed)
        start = objective.evaluate(at_random(problem, 1, np.random.default_rng(seed))[0])
        found = descend(objective, start, choices := choices_of(problem, 3), Budget())
        polished = polish(objective, found, choices, Budget())
        assert (np.minimum(polished.worst_j_per_mbit, 2) <= found.worst_j_per_mbit * (1 + 1e-6)).all()
        gains.append(found.energy_j_per_mbit / start.energy_j_per_mbit)
    assert max(gains) < 0.9


def test_hedged_is_near_the_best_of_all_associations_on_fresh_truths():
    scenario = api.load_scenario("uncertain-3ap", {"layout.aps_m": [[0, 0], [200, 0]], "users.urllc": 2})
    every, totals = np.array(list(itertools.product(range(2), repeat=7))), np.zeros(3)
    for seed, snapshot in enumerate(api.sample(scenario, 12)):
        chosen = [api.solve(snapshot, scenario, m, time_limit_s=60).allocation.ap for m in ("hedged", "exact")]
        judged = on_samples(problem_of(snapshot, scenario), 300, seed).rank(np.vstack([*chosen, every]), 3.0)
        totals += [*judged.costs_j_per_mbit[:2], judged.costs_j_per_mbit.min()]
    hedged, trusting, best = totals
    assert hedged <= 1.02 * best and hedged < trusting


def test_the_outlook_matches_a_closed_form():
    """One user that must offload has an outage exactly when its true loss passes a threshold."""
    exact, low, high = api.load_scenario(), 100.0, 180.0
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if api.solve(snapshot_of("d", [middle]), exact, "strongest").feasible else (low, middle)
        )
    outlook = api.solve(snapshot_of("d", [low - 5]), scenario_with({"channel.report_error_db": 5})).outlook
    assert outlook.outage_probability == pytest.approx(math.erfc(1 / math.sqrt(2)) / 2, abs=1e-3)
    served = (1 - outlook.outage_probability) * outlook.expected_energy_j_per_mbit
    assert outlook.expected_cost_j_per_mbit == pytest.approx(served + 2 * outlook.outage_probability)


def test_without_error_hedged_is_guarded():
    scenario = api.load_scenario("congested-3ap")
    for snapshot in api.sample(scenario, 5):
        hedged, guarded = (checked(snapshot, scenario, method, polish=False) for method in ("hedged", "guarded"))
        assert hedged.energy_j_per_mbit == pytest.approx(guarded.energy_j_per_mbit) and guarded.outlook is None
        assert hedged.outlook[:2] == pytest.approx((hedged.energy_j_per_mbit, 0))


def test_it_answers_odd_networks_and_no_time_at_all():
    for seed in range(30):
        snapshot, ap = random_network(seed, aps=1 + seed % 4, most_users=5, dual=seed % 10 == 0, whole=seed % 7 == 0)
        scenario = scenario_with(ap | {"channel.report_error_db": 4, "hedging.draws": 4})
        for limit_s in (0, 1):
            plan = checked(snapshot, scenario, "hedged", time_limit_s=limit_s)
            assert (plan._ap < 0).tolist() == np.isinf(snapshot.loss_db).all(axis=1).tolist(), seed


def test_a_proposal_that_is_far_off_is_not_returned_when_time_is_short():
    problem = problem_of(snapshot_of("dd", [[90, 175], [175, 90]]), UNCERTAIN)
    search = Search(problem, Budget(0), np.random.default_rng(0), proposal=np.array([1, 0]), draws=8)
    assert search.run().association.tolist() == [0, 1]


def test_on_one_channel_the_hedge_and_its_outlook_count_interference():
    """Truths are drawn here, and each is planned as a network of its own."""
    shared = api.load_scenario("uncertain-3ap", {"radio.channels": 1, "hedging.draws": 24})
    known, rng, costs = api.load_scenario("congested-3ap", {"radio.channels": 1}), np.random.default_rng(0), []
    for snapshot in api.sample(shared, 4, seed=3):
        truths = [replace(snapshot, loss_db=snapshot.loss_db + rng.normal(0, 5, (10, 3))) for _ in range(40)]
        hedged, blind = checked(snapshot, shared, "hedged"), api.solve(snapshot, UNCERTAIN)
        real = [
            np.mean([min(api.solve(replace(t, given_ap=p._ap), known, "given").energy_j_per_mbit, 2) for t in truths])
            for p in (hedged, blind)
        ]
        costs.append([hedged.outlook.expected_cost_j_per_mbit, blind.outlook.expected_cost_j_per_mbit, *real])
    foreseen, foreseen_blind, real, real_blind = np.mean(costs, axis=0)
    assert foreseen == pytest.approx(real, rel=0.15) and real < 0.8 * real_blind and foreseen_blind < 0.8 * foreseen
