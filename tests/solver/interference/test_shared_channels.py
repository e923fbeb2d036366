"""Plans on shared channels, against the checker, a general solver, and plans without interference."""

import math
from dataclasses import replace

import numpy as np
import pytest

from edgetwin import api
from edgetwin.solver.catalogue import METHODS
from tests.helpers import checked, judged, scenario_with, snapshot_of, trained
from tests.solver.interference.reference import Coupled

pytestmark = pytest.mark.slow
SMALL = {"users.urllc": 3, "users.delay_tolerant": 3}
ONE_CHANNEL = api.load_scenario("congested-3ap", SMALL | {"radio.channels": 1})
APART = api.load_scenario("congested-3ap", SMALL)


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"policy"}))
def test_every_method_allows_for_the_interference_that_it_causes(method):
    snapshot = api.sample(ONE_CHANNEL, 1, seed=3)[0]
    snapshot = replace(snapshot, given_ap=snapshot.loss_db.argmin(axis=1))
    plan = checked(snapshot, ONE_CHANNEL, method)
    assert plan.feasible and max(ap["noise_rise_db"] for ap in plan.as_dict()["aps"]) > 0.1
    assert api.check(snapshot, api.solve(snapshot, APART, method).allocation, ONE_CHANNEL)


def test_the_noise_rise_is_that_of_the_plans_own_powers():
    snapshot, scenario = snapshot_of("du", [[100, 112], [109, 95]]), scenario_with({"radio.channels": 1})
    plan = checked(snapshot, scenario)
    long_w, short_w = plan.allocation.tx_power_w
    thermal_w, duty = 48 * 120e3 * 10**-20.4, 500 * 0.125e-3 * plan.allocation.offload_probability[1]
    expected = [1 + duty * short_w * 10**-10.9 / thermal_w, 1 + long_w * 10**-11.2 / thermal_w]
    assert [ap["noise_rise_db"] for ap in plan.as_dict()["aps"]] == pytest.approx(10 * np.log10(expected))


def test_a_general_solver_finds_no_better_allocation():
    worsened = 0
    for snapshot in api.sample(ONE_CHANNEL, 6, seed=1):
        plan = checked(snapshot, ONE_CHANNEL, "guarded")
        optimum = Coupled(snapshot, plan.allocation.ap, plan.allocation.channel).optimum(plan.allocation, starts=1)
        assert plan.energy_j_per_mbit == pytest.approx(optimum, rel=0.01)
        worsened += plan.energy_j_per_mbit > 1.02 * checked(snapshot, APART, "exact").energy_j_per_mbit
    assert worsened >= 2


def test_searches_count_the_harm_and_exact_claims_only_the_bound_without_it():
    gains = []
    for snapshot in api.sample(ONE_CHANNEL, 12, seed=2):
        best, plan = (checked(snapshot, ONE_CHANNEL, method) for method in ("exhaustive", "exact"))
        blind = api.solve(snapshot, APART, "exact", polish=False)
        assert plan.lower_bound_j_per_mbit == pytest.approx(blind.energy_j_per_mbit, rel=1e-5)
        assert plan.energy_j_per_mbit == pytest.approx(best.energy_j_per_mbit, rel=0.01)
        kept = checked(replace(snapshot, given_ap=blind.allocation.ap), ONE_CHANNEL, "given")
        gains.append(kept.energy_j_per_mbit / plan.energy_j_per_mbit)
    assert max(gains) > 1.1


def test_searches_are_no_worse_than_the_strongest_ap_with_dual_service_users():
    scenario = scenario_with({"users": {"dual": 2, "urllc": 1, "delay_tolerant": 1}, "radio.channels": 1})
    for snapshot in api.sample(scenario, 4):
        strongest, *searched = (
            checked(snapshot, scenario, m).energy_j_per_mbit for m in ("strongest", "guarded", "exhaustive")
        )
        assert max(searched) <= strongest * 1.001


@pytest.mark.parametrize("values", [{"radio.channels": 3}, {"radio.channels": 9}, {"ap.own.ap1.channel": 0}])
def test_a_channel_for_each_ap_changes_nothing(values):
    scenario = api.load_scenario("congested-3ap", SMALL | values)
    for snapshot in api.sample(APART, 5):
        own, plain = (api.solve(snapshot, each, "exact").as_dict() for each in (scenario, APART))
        assert own["users"] == plain["users"] and len({ap["channel"] for ap in own["aps"]}) == 3


def test_channels_keep_neighbours_apart_unless_the_user_fixes_them():
    snapshot = snapshot_of("ddd", [[100, 103, 150], [103, 100, 150], [150, 150, 100]])
    first, second, _ = checked(snapshot, scenario_with({"radio.channels": 2}), "strongest").allocation.channel
    assert first != second
    fixed = scenario_with({"radio.channels": 2, "ap.own.ap0.channel": 2, "ap.own.ap1.channel": 2})
    plan = checked(snapshot, fixed, "strongest")
    assert plan.allocation.channel.tolist() == [2, 2, 1]
    moved = replace(plan.allocation, channel=np.array([1, 2, 1]))
    assert "without a channel" in str(api.check(snapshot, moved, fixed)[0])


def test_cells_that_drown_one_another_out_are_not_called_proved_infeasible():
    snapshot = snapshot_of("dddd", [[100, 100]] * 4)
    scenario = scenario_with({"radio.channels": 1, "ap.subcarriers": 6, "ap.cpu_ghz": 0.15})
    plan = checked(snapshot, scenario, "exact", time_limit_s=0.5)
    assert plan.feasible is None and "drown one another out" in plan.reason and plan.lower_bound_j_per_mbit < math.inf


def test_a_district_gains_from_the_search_and_its_channels():
    grid_m = [[150.0 * i + 75 * (j % 2), 130.0 * j] for j in range(3) for i in range(4)]
    values = {"layout.aps_m": grid_m, "users.urllc": 24, "users.delay_tolerant": 24, "radio.channels": 2}
    scenario = api.load_scenario(overrides=values)
    snapshot = api.sample(scenario, 1, seed=1)[0]
    plan, strongest = checked(snapshot, scenario, "guarded", time_limit_s=60), checked(snapshot, scenario, "strongest")
    assert plan.energy_j_per_mbit < 0.9 * strongest.energy_j_per_mbit


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"allocator": "paper"}, "allocator=exact"),
        ({"ap.own.ap0.channel": 4}, "Number them from 0 to 0"),
    ],
)
def test_what_cannot_be_combined_is_refused(values, words):
    with pytest.raises(api.InputError, match=words):
        api.solve(snapshot_of("d", [100, 110]), scenario_with(values | {"radio.channels": 1}))


@pytest.mark.parametrize("kind", ["mlp", "graph"])
def test_training_and_its_comparison_count_interference(kind):
    values = SMALL | {"model.kind": kind, "train.epochs": 20, "train.validation_snapshots": 2, "evaluate.snapshots": 4}
    values |= {"layout.aps_m": [[0, 0], [80, 0]]}
    job, segments = trained(values | {"radio.channels": 1})
    shared = judged(job, segments[-1].checkpoint)
    apart = {row["method"]: row for row in api.evaluate(api.load_scenario(overrides=values))}
    assert shared["optimum"]["energy_j_per_mbit"] > 1.01 * apart["optimum"]["energy_j_per_mbit"]
    assert shared["optimum"]["unproved_share"] > 0 and shared["policy_guarded"]["ratio_to_optimum"] < 1.02


def test_naming_channels_that_nobody_shares_leaves_training_as_it_is():
    values = {"train.epochs": 10, "train.validation_snapshots": 2, "train.district_share": 0.5, "mobility.steps": 5}
    plain, named = (
        trained(values | more, "moving-2ap") for more in ({}, {"radio.channels": 2, "ap.own.ap1.channel": 0})
    )
    assert named[0].settings.training_errors_db == (0, 10)
    weights = plain[1][-1].checkpoint.state, named[1][-1].checkpoint.state
    assert all(np.array_equal(weights[0][name], weights[1][name]) for name in weights[0])
