"""Costs under drawn truths and the search on them, against the allocator run truth by truth."""

import itertools
import math

import numpy as np
import pytest

from edgetwin import api
from edgetwin.solver.association.changes import Standing, changes_of, first_gain, rank_draws
from edgetwin.solver.association.exploration import at_random
from edgetwin.solver.association.hedged import hedged as hedged_search
from edgetwin.solver.association.truths import draw_truths, judge_under_error, links_of, solve_cell
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.problem import Network
from tests.helpers import checked, random_network, scenario_with, snapshot_of

UNCERTAIN = api.load_scenario("uncertain-3ap")


def problem_of(snapshot, scenario):
    return Network(scenario, snapshot.aps).problem(snapshot)


def plain_cost(problem, truths, association):
    draws = range(truths.loss_db.shape[1])
    worst = [ap_energies(problem._replace(loss_db=truths.loss_db[truths.row, d]), association).max() for d in draws]
    return np.minimum(worst, problem.outage_j_per_mbit).mean()


def test_shared_cells_and_pruning_change_no_cost_and_no_winner():
    for seed in range(25):
        snapshot, ap = random_network(seed, aps=3, whole=seed % 5 == 0)
        problem = problem_of(snapshot, scenario_with(ap | {"channel.report_error_db": 5, "outage.cost_j_per_mbit": 3}))
        candidates = at_random(problem, 8, np.random.default_rng(seed))
        truths = draw_truths(problem, links_of(problem, candidates), 6, np.random.default_rng(seed))
        plain = [plain_cost(problem, truths, candidate) for candidate in candidates]
        whole, pruned = (
            judge_under_error(problem, candidates, 6, np.random.default_rng(seed), r) for r in (math.inf, 1.0)
        )
        assert whole.costs_j_per_mbit == pytest.approx(plain, rel=1e-6), seed
        assert pruned.costs_j_per_mbit.min() == pytest.approx(min(plain), rel=1e-6), seed


def test_every_change_that_is_made_lowers_the_cost_and_keeps_the_books():
    made = 0
    for seed, snapshot in enumerate(api.sample(UNCERTAIN, 6)):
        problem, rng = problem_of(snapshot, UNCERTAIN), np.random.default_rng(seed)
        truths = draw_truths(problem, np.isfinite(problem.loss_db), 16, rng)
        standing = Standing.of(at_random(problem, 1, rng)[0], 3, 16)
        for m, energies in enumerate(standing.energies):
            solve_cell(problem, truths, standing.association, m, energies)
        rank_draws(problem, standing)
        for k, deep in itertools.product(range(10), (False, True)):
            before = standing.cost_j_per_mbit
            changes = changes_of(problem, truths, standing, k, deep, 0.0)
            made += first_gain(problem, truths, standing, changes, np.zeros(len(changes)))[1]
            # Breaking a tie at the cliff may cost a part in a thousand.
            assert standing.cost_j_per_mbit <= before * 1.002
            assert standing.cost_j_per_mbit == pytest.approx(plain_cost(problem, truths, standing.association))
    assert made > 15


def test_hedged_is_near_the_best_of_all_associations_on_fresh_truths():
    scenario = api.load_scenario("uncertain-3ap", {"layout.aps_m": [[0, 0], [200, 0]], "users.urllc": 2})
    every, totals = np.array(list(itertools.product(range(2), repeat=7))), np.zeros(3)
    for seed, snapshot in enumerate(api.sample(scenario, 12)):
        chosen = [api.solve(snapshot, scenario, m, time_limit_s=60).allocation.ap for m in ("hedged", "exact")]
        judged = judge_under_error(
            problem_of(snapshot, scenario), np.vstack([*chosen, every]), 300, np.random.default_rng(seed), 3.0
        )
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
    assert hedged_search(problem, np.array([1, 0]), 8, 0, np.random.default_rng(0)).association.tolist() == [0, 1]
