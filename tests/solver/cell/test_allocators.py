"""One AP: against reference cases, a general solver, brute force and the paper's own algorithm."""

import csv
import math

import numpy as np
import pytest

from edgetwin import api
from tests.benchmarks import transcription
from tests.helpers import ROOT, checked, random_network, scenario_with, snapshot_of
from tests.solver.cell import reference

CLIFF_J_PER_MBIT = 1e-15 * 5280**2 * 330 / 8 * 1e6


@pytest.mark.parametrize("allocator", ["paper", "exact"])
def test_reference_cases(allocator):
    scenario = scenario_with({"allocator": allocator})
    with (ROOT / "tests/solver/cell/cases/cells-expected.csv").open() as file:
        expected = [float(row[f"{allocator}_j_per_mbit"]) for row in csv.DictReader(file)]
    found = [
        checked(s, scenario).energy_j_per_mbit
        for s in api.read_links(ROOT / "tests/solver/cell/cases/cells.csv", scenario)
    ]
    assert found == pytest.approx(expected, rel=2e-4)


def moderate_cell(seed, kinds):
    rng = np.random.default_rng(seed)
    urllc = snapshot_of(kinds, np.zeros(len(kinds))).urllc
    return snapshot_of(kinds, rng.uniform(85, 115, len(kinds)), np.where(urllc, 500, rng.uniform(5, 10, len(urllc))))


@pytest.mark.parametrize(
    ("seed", "kinds"), list(enumerate(["udd", "uuddd", "ddd", "uuu", "udddd", "uuddd", "ud", "dddd"]))
)
@pytest.mark.slow
def test_exact_matches_a_general_solver(seed, kinds):
    snapshot = moderate_cell(seed, kinds)
    ours = checked(snapshot, api.load_scenario()).energy_j_per_mbit
    assert ours == pytest.approx(reference.Cell(snapshot, 48, 0.4).optimum(), rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_paper_matches_a_general_solver_where_the_load_is_slack(seed):
    snapshot = moderate_cell(seed, "uudd")
    ours = checked(snapshot, scenario_with({"allocator": "paper", "ap.cpu_ghz": 1.6})).energy_j_per_mbit
    assert ours == pytest.approx(reference.Cell(snapshot, 48, 1.6).optimum(), rel=1e-5)


@pytest.mark.parametrize(
    ("seed", "kinds"), list(enumerate(["b", "bu", "bd", "bb", "bdd", "bbd", "bddd", "bbdd", "ubdd"]))
)
@pytest.mark.slow
def test_dual_service_users_match_a_general_solver(seed, kinds):
    snapshot = moderate_cell(seed, kinds)
    ours = checked(snapshot, api.load_scenario()).energy_j_per_mbit
    assert ours == pytest.approx(reference.Cell(snapshot, 48, 0.4).optimum(), rel=1e-5)


@pytest.mark.parametrize(
    ("kinds", "loss_db", "rate_pps", "subcarriers", "cpu_ghz"),
    [
        ("bd", [119.9, 91.1], [500, 6.89, 9.78], 8, 0.3),
        ("bdd", [111.8, 89.8, 113.6], [500, 4.24, 8.57, 5.23], 4, 0.6),
        ("bdd", [115.5, 108.9, 92.9], [500, 6.69, 4.42, 8.76], 6, 0.3),
        ("bddu", [119.0, 116.4, 100.5, 96.9], [500, 4.39, 6.88, 7.99, 500], 8, 0.3),
    ],
)
def test_dual_service_users_match_it_where_their_frontier_is_not_convex(kinds, loss_db, rate_pps, subcarriers, cpu_ghz):
    snapshot = snapshot_of(kinds, loss_db, rate_pps)
    ours = checked(snapshot, scenario_with({"ap.subcarriers": subcarriers, "ap.cpu_ghz": cpu_ghz})).energy_j_per_mbit
    assert ours == pytest.approx(reference.Cell(snapshot, subcarriers, cpu_ghz).optimum(), rel=1e-5)


@pytest.mark.parametrize("whole", [False, True])
def test_a_dual_service_user_that_must_offload_everything_does_as_one_that_nearly_must(whole):
    ap = {"ap": {"subcarriers": 6, "cpu_ghz": 1.6, "whole_subcarriers": whole}}
    none, little = (
        checked(snapshot_of("db", [98.5, 79.1]), scenario_with(ap | {"delay_tolerant.max_cycles_per_slot": clock}))
        for clock in (0, 0.01)
    )
    assert none.energy_j_per_mbit == pytest.approx(little.energy_j_per_mbit, rel=1e-4)


@pytest.mark.slow
def test_paper_matches_a_transcription_of_table_two():
    scenario = api.load_scenario(
        "single-ap", {"allocator": "paper", "ap.subcarriers": 48, "ap.cpu_ghz": 0.7, "delay_tolerant.packet_bits": 3e5}
    )
    for snapshot in api.sample(scenario, 40):
        theirs = transcription.evaluate(snapshot, np.zeros(10), scenario)
        # The transcription stops at 1e-4 J/Mbit and 1e-3 subcarriers.
        assert checked(snapshot, scenario).energy_j_per_mbit == pytest.approx(theirs, rel=1e-2)


@pytest.mark.parametrize("allocator", ["paper", "exact"])
@pytest.mark.parametrize(
    ("seed", "kinds", "cpu_ghz"),
    [(0, "udd", 0.4), (1, "udd", 0.3), (2, "ddd", 0.22), (3, "uud", 0.2), (4, "udd", 0.32)],
)
def test_whole_subcarriers_match_brute_force(seed, kinds, cpu_ghz, allocator):
    snapshot = moderate_cell(seed, kinds)
    scenario = scenario_with(
        {"ap": {"subcarriers": 9, "cpu_ghz": cpu_ghz, "whole_subcarriers": True}, "allocator": allocator}
    )
    brute = reference.whole_optimum(reference.Cell(snapshot, 9, cpu_ghz), allocator == "paper")
    assert brute * (1 - 2e-3) <= checked(snapshot, scenario).energy_j_per_mbit <= brute * (1 + 1e-6)


@pytest.mark.parametrize(("seed", "kinds", "cpu_ghz"), [(0, "b", 0.4), (1, "bd", 0.3), (2, "bd", 0.2)])
@pytest.mark.slow
def test_whole_subcarriers_with_dual_service_users_match_brute_force(seed, kinds, cpu_ghz):
    snapshot = moderate_cell(seed, kinds)
    scenario = scenario_with({"ap": {"subcarriers": 6, "cpu_ghz": cpu_ghz, "whole_subcarriers": True}})
    brute = reference.whole_optimum(reference.Cell(snapshot, 6, cpu_ghz))
    # The grid has two dimensions here, so it is coarser.
    assert brute * (1 - 2e-2) <= checked(snapshot, scenario).energy_j_per_mbit <= brute * (1 + 1e-6)


@pytest.mark.parametrize(
    ("dual", "whole", "count"), [(False, False, 400), (False, True, 150), (True, False, 100), (True, True, 30)]
)
@pytest.mark.slow
def test_allocations_are_valid_exact_is_best_and_resources_never_hurt(dual, whole, count):
    kinds_seen = set()
    for seed in range(count):
        snapshot, ap = random_network(seed, dual=dual, whole=whole)
        exact = checked(snapshot, scenario_with(ap)).energy_j_per_mbit
        paper = checked(snapshot, scenario_with(ap | {"allocator": "paper"})).energy_j_per_mbit
        assert exact <= paper * (1 + 1e-6), seed
        for more in (
            {"ap.subcarriers": ap["ap.subcarriers"] + 3},
            {"ap.cpu_ghz": ap["ap.cpu_ghz"] * 1.1, "device.max_power_dbm": 24},
        ):
            assert checked(snapshot, scenario_with(ap | more)).energy_j_per_mbit <= exact * (1 + 1e-6), seed
        kinds_seen.add("infeasible" if exact == math.inf else "better" if exact < 0.99 * paper else "same")
    assert kinds_seen >= {"infeasible", "same"} and ("better" in kinds_seen or dual)


def test_at_the_cliff_the_other_users_still_get_the_spare_resources():
    plan = checked(snapshot_of("uddddd", [100] * 6), api.load_scenario())
    alone = checked(snapshot_of("ddddd", [100] * 5), api.load_scenario())
    assert plan.energy_j_per_mbit == pytest.approx(CLIFF_J_PER_MBIT, rel=1e-12)
    assert plan.allocation.energy_j_per_mbit[1:].max() == pytest.approx(alone.energy_j_per_mbit)


def test_urllc_never_takes_more_than_its_useful_bandwidth():
    plan = checked(snapshot_of("u", [120]), api.load_scenario("single-ap"))
    assert plan.allocation.subcarriers[0] == pytest.approx(41.178, abs=0.02)


@pytest.mark.parametrize(
    ("kinds", "loss_db", "settings", "words"),
    [
        ("ud", [100, 175], {}, "user1 must offload 57%"),
        ("ud", [100, math.inf], {}, "out of reach"),
        ("d" * 8, [90] * 8, {}, "server load of 1.056"),
        ("ddd", [118] * 3, {"ap.subcarriers": 2}, "2 subcarriers"),
        ("u", [90], {"urllc.max_cycles_per_slot": 5000}, "user0 cannot meet the URLLC deadline"),
    ],
)
def test_an_infeasible_answer_names_the_fault(kinds, loss_db, settings, words):
    plan = api.solve(snapshot_of(kinds, loss_db), scenario_with(settings), "strongest")
    assert plan.feasible is False and words in plan.reason
