"""Exploration, the game, local search and the proved optimum, against plain enumeration."""

import itertools
import math

import highspy
import numpy as np
import pytest

from edgetwin import api
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.levels import proofs
from edgetwin.solver.levels.assignment import assign
from edgetwin.solver.levels.relaxation import relax, set_level
from edgetwin.solver.problem import strongest
from edgetwin.solver.search.exploration import at_random, one_step
from tests.helpers import checked, problem_of, random_network, scenario_with, snapshot_of


def test_one_step_changes_exactly_one_user_and_a_small_budget_takes_a_subset():
    problem, rng = problem_of(snapshot_of("uudd", np.full((4, 3), 100)), api.load_scenario()), np.random.default_rng(0)
    proposal = np.array([0, 1, 2, 0])
    expected = {c for c in itertools.product(range(3), repeat=4) if np.sum(np.array(c) != proposal) == 1}
    assert sorted(map(tuple, one_step(problem, proposal, 100, rng))) == sorted(expected)
    few = set(map(tuple, one_step(problem, proposal, 3, rng)))
    assert len(few) == 3 and few < expected


def test_random_exploration_is_uniform_over_the_aps_in_reach():
    problem = problem_of(snapshot_of("ud", [[100, 100, 100], [100, np.inf, 100]]), api.load_scenario())
    drawn = at_random(problem, 6000, np.random.default_rng(0))
    assert np.bincount(drawn[:, 0]) / 6000 == pytest.approx([1 / 3] * 3, abs=0.02)
    assert np.bincount(drawn[:, 1]) / 6000 == pytest.approx([0.5, 0, 0.5], abs=0.02)


def test_exhaustive_is_the_minimum_over_all_associations():
    for seed in range(20):
        snapshot, ap = random_network(seed, aps=3, most_users=5)
        problem = problem_of(snapshot, scenario := scenario_with(ap))
        every = itertools.product(range(3), repeat=len(problem.users))
        least = min(ap_energies(problem, np.array(association)).max() for association in every)
        assert checked(snapshot, scenario, "exhaustive").energy_j_per_mbit == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("allocator", ["paper", "exact"])
@pytest.mark.parametrize(
    ("dual", "whole", "count"), [(False, False, 200), (False, True, 50), (True, False, 15), (True, True, 5)]
)
@pytest.mark.slow
def test_exact_equals_exhaustive_and_guarded_lies_between_it_and_the_strongest(allocator, dual, whole, count):
    optima = []
    for seed in range(count):
        snapshot, ap = random_network(seed, aps=2 + seed % 2, most_users=7, dual=dual, whole=whole)
        scenario = scenario_with(ap | {"allocator": allocator, "ap.own.ap1.subcarriers": 16})
        best, proved, guarded, plain = (
            checked(snapshot, scenario, m) for m in ("exhaustive", "exact", "guarded", "strongest")
        )
        assert proved.feasible == best.feasible, seed
        assert proved.energy_j_per_mbit == pytest.approx(best.energy_j_per_mbit, rel=3e-6), seed
        assert (
            best.energy_j_per_mbit * (1 - 3e-6) <= proved.lower_bound_j_per_mbit <= best.energy_j_per_mbit * (1 + 1e-7)
        )
        assert best.energy_j_per_mbit * (1 - 1e-6) <= guarded.energy_j_per_mbit <= plain.energy_j_per_mbit * (1 + 1e-6)
        optima.append(best.energy_j_per_mbit)
    assert count < 200 or (math.inf in optima and pytest.approx(1.149984) in optima)


@pytest.mark.parametrize("allocator", ["paper", "exact"])
@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.slow
def test_highs_alone_reaches_and_proves_the_optimum(allocator, whole, monkeypatch):
    monkeypatch.setattr(proofs.Proof, "depth_first", lambda *_: None)
    monkeypatch.setattr(proofs.Proof, "reach", lambda self, level, *_: set_level_only(self, level))
    monkeypatch.setattr(proofs, "_FIRST_SUBSET_USERS", 3)
    for seed in range(20):
        snapshot, ap = random_network(seed, aps=3, most_users=7, whole=whole)
        scenario = scenario_with(ap | {"allocator": allocator})
        best, proved = checked(snapshot, scenario, "exhaustive"), checked(snapshot, scenario, "exact")
        assert proved.feasible == best.feasible, seed
        assert (proved.energy_j_per_mbit, proved.lower_bound_j_per_mbit) == pytest.approx(
            (best.energy_j_per_mbit,) * 2, rel=3e-6
        )


def set_level_only(proof, level):
    set_level(proof.problem, proof.relaxation, level)
    return math.inf


def test_a_time_out_is_not_infeasibility():
    snapshot, scenario = snapshot_of("d" * 9, [[100, 105]] * 9), api.load_scenario()
    hurried = api.solve(snapshot, scenario, "exact", time_limit_s=0)
    assert hurried.feasible is None and "time limit" in hurried.reason
    assert "does not prove" in api.solve(snapshot, scenario, "guarded", time_limit_s=0).reason
    assert hurried.lower_bound_j_per_mbit <= checked(snapshot, scenario, "exact").energy_j_per_mbit < math.inf


def test_the_game_ends_where_no_move_or_exchange_helps():
    scenario = api.load_scenario("congested-3ap")
    for snapshot in api.sample(scenario, 10):
        plan, problem = checked(snapshot, scenario, "game"), problem_of(snapshot, scenario)
        association = plan.allocation.ap
        changes = list(one_step(problem, association, 100, None))
        for pair in map(list, itertools.combinations(range(10), 2)):
            changes.append(association.copy())
            changes[-1][pair] = association[pair[::-1]]
        assert min(ap_energies(problem, change).max() for change in changes) >= plan.energy_j_per_mbit * (1 - 1e-6)
        assert plan.evaluations > 20


def test_a_user_out_of_all_reach_computes_alone():
    plan = checked(snapshot_of("ud", [[np.inf, np.inf], [100, 90]]), api.load_scenario(), "exact")
    assert [user["ap"] for user in plan.as_dict()["users"]] == [None, "ap1"]
    assert plan.energy_j_per_mbit == pytest.approx(1.149984)


def test_the_city_is_solved_with_a_proof(public_data):
    files = {
        "sites": public_data / "eua/site-optus-melbCBD.csv",
        "positions": public_data / "eua/users-melbcbd-generated.csv",
    }
    scenario = scenario_with({"layout": files, "users": {"urllc": 408, "delay_tolerant": 408}})
    (snapshot,) = api.sample(scenario, 1)
    proved, guarded = (checked(snapshot, scenario, method, time_limit_s=120) for method in ("exact", "guarded"))
    assert snapshot.loss_db.shape == (816, 125) and len(np.unique(snapshot.position_m, axis=0)) == 816
    assert proved.mean_energy_j_per_mbit <= 0.045
    assert proved.gap <= 0.05 and guarded.energy_j_per_mbit <= 1.05 * proved.energy_j_per_mbit


def test_a_solvers_error_proves_nothing():
    problem = problem_of(snapshot_of("d" * 6, [[100]] * 6), api.load_scenario())
    relaxation = relax(problem, math.inf, 1, strongest(problem))
    set_level(problem, relaxation, 0.05)
    assert assign(relaxation, np.arange(6), [], 60, lambda: True)[0] == "infeasible"
    # HiGHS refuses a coefficient this large.
    relaxation.usage[0, 1] = 1e30
    assert assign(relaxation, np.arange(6), [], 60, lambda: True)[0] == "unknown"


def test_highs_works_beside_a_program_that_runs_it_with_other_threads():
    def their_run():
        theirs = highspy.Highs()
        for option, value in (("output_flag", False), ("threads", 3)):
            theirs.setOptionValue(option, value)
        theirs.addVar(0, 1)
        return theirs.run()

    problem = problem_of(snapshot_of("d" * 6, [[100]] * 6), api.load_scenario())
    set_level(problem, relaxation := relax(problem, math.inf, 1, strongest(problem)), 0.05)
    for _ in range(2):
        assert assign(relaxation, np.arange(6), [], 60, lambda: True)[0] == "infeasible"
        assert their_run() == highspy.HighsStatus.kOk
    highspy.Highs.resetGlobalScheduler(True)
