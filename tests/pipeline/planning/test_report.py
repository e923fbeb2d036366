"""What a plan tells a planner: watts, blocks, headroom and mends. And the warehouse, from sample to verdict."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from edgetwin import api
from edgetwin.pipeline.display.terminal import amount
from edgetwin.solver.headroom import loss_headroom
from edgetwin.solver.problem import Network
from tests.helpers import checked, lines, snapshot_of

EXACT_REPORTS = {"channel.report_error_db": 0}
OWN_BANDS = EXACT_REPORTS | {"radio.channels": 6}


def warehouse(keys=None):
    return api.load_scenario("warehouse", keys)


def hall(kinds, loss_db):
    urllc = snapshot_of(kinds, loss_db).urllc
    return snapshot_of(kinds, loss_db, np.where(urllc, 500, 30), np.where(urllc, 512, 3e5))


@pytest.fixture(scope="module")
def planned():
    (snapshot,) = api.sample(scenario := warehouse(), 1)
    return checked(snapshot, scenario, "hedged", time_limit_s=1)


@pytest.mark.slow
def test_the_warehouse_plan_passes_and_fails_with_one_antenna_or_an_ap_down(planned):
    snapshot, allocation = planned.snapshot, planned.allocation
    assert api.verify(snapshot, allocation, warehouse()).passed
    deaf = api.verify(snapshot, allocation, warehouse({"ap.antennas": 1}))
    assert deaf.passed is False and deaf.broken["late"][snapshot.urllc].all() and deaf.faults == []
    used = allocation.ap[0]
    down = api.verify(snapshot, allocation, warehouse({f"ap.own.ap{used}.down": True}))
    assert [verdict is False for verdict in down.verdicts] == (allocation.ap == used).tolist()


@pytest.mark.parametrize(
    ("preset", "keys"), [("warehouse", EXACT_REPORTS), ("warehouse", OWN_BANDS), ("congested-3ap", {})]
)
def test_just_under_the_headroom_is_feasible_and_just_over_is_not(preset, keys):
    scenario = api.load_scenario(preset, keys)
    for snapshot in api.sample(scenario, 3, seed=1):
        plan = checked(snapshot, scenario)
        headroom = api.report(plan, scenario)["headroom"]
        channels = {f"ap.own.{ap['ap']}.channel": ap["channel"] for ap in plan.as_dict()["aps"]}
        fixed, given = api.load_scenario(preset, keys | channels), replace(snapshot, given_ap=plan.allocation.ap)
        for side, feasible in ((-1, True), (1, False)):
            louder = replace(given, loss_db=snapshot.loss_db + headroom["loss_db"] + 0.1 * side)
            busier = replace(given, rate_pps=snapshot.rate_pps * (1 + headroom["traffic_share"]) * (1 + 0.005 * side))
            for worse, first in ((louder, headroom["loss_ap"]), (busier, headroom["traffic_ap"])):
                if worse.rate_pps[worse.urllc].max() > scenario.max_urllc_rate_pps:
                    assert not feasible
                    continue
                answer = checked(worse, fixed, "given")
                assert bool(answer.feasible) is feasible
                assert feasible or "drown" in answer.reason or plan_names(answer, first)


def plan_names(plan, ap):
    """Its reason names the AP, or a user of it."""
    users = [user["user"] for user in plan.as_dict()["users"] if user["ap"] == ap]
    return f"AP {ap}" in plan.reason or plan.reason.startswith(tuple(f"{user} " for user in users))


def test_headroom_watts_and_cores_of_one_robot_and_one_camera_by_hand():
    scenario = warehouse(OWN_BANDS | {"ap.cores": 2})
    plan = checked(hall("ud", [[100, math.inf], [math.inf, 70]]), scenario)
    report, (robot_w, camera_w) = api.report(plan, scenario), plan.allocation.tx_power_w
    robot, camera = report["services"]
    assert robot["worst_w"] == pytest.approx(500 * 0.5e-3 * (1 + robot_w / 0.3))
    assert camera["median_w"] == pytest.approx(camera_w / 0.3 + report["usage"][1]["blocks"] / 51)
    assert report["usage"][1]["cores"] == pytest.approx(9e6 / 8 * 3000 / 3e9)
    assert robot["worst_dbm"] == pytest.approx(10 * math.log10(1e3 * robot_w))
    assert report["headroom"] == {
        "loss_db": pytest.approx(23 - robot["worst_dbm"], abs=0.05),
        "loss_ap": "ap0",
        "own_link_db": pytest.approx(23 - robot["worst_dbm"], abs=0.05),
        "own_link_ap": "ap0",
        "traffic_share": pytest.approx(2 * 0.8 / 1.125 - 1, abs=0.005),
        "traffic_ap": "ap1",
    }


@pytest.mark.slow
def test_of_plans_within_one_percent_the_one_with_most_headroom_is_taken():
    scenario, gains_db = warehouse(OWN_BANDS | {"ap.bandwidth_mhz": 5}), []
    for seed in range(4):
        snapshot = hall(
            "uuuddd", np.random.default_rng(seed).uniform(0, 4, (6, 3)) + np.repeat([[70], [95]], 3, axis=0)
        )
        problem = Network(scenario, snapshot.aps).problem(snapshot)
        cheapest, plan = checked(snapshot, scenario, "exact", polish=False), checked(snapshot, scenario, "exact")
        assert plan.energy_j_per_mbit <= 1.01 * cheapest.energy_j_per_mbit
        # Every feasible plan here is within 1%, since the robots' radios draw far more than they send.
        most_db = max(loss_headroom(problem, np.array(a), None).amount for a in itertools.product(range(3), repeat=6))
        had_db, has_db = (api.report(each, scenario)["headroom"]["loss_db"] for each in (cheapest, plan))
        assert has_db >= most_db - 0.3
        gains_db.append(has_db - had_db)
    assert max(gains_db) > 1


@pytest.mark.parametrize(
    ("snapshot", "keys", "needs"),
    [
        (hall("uu" + "d" * 6, [90] * 8), {"ap.cores": 4}, ["cores"]),
        (hall("uu" + "d" * 6, [118] * 8), {"ap.bandwidth_mhz": 5}, ["blocks"]),
        (hall("uu" + "d" * 6, [118] * 8), {"ap.bandwidth_mhz": 5, "ap.cores": 1}, ["blocks", "cores"]),
        (hall("uuuuuudd" * 2, [[90, 91]] * 8 + [[91, 90]] * 8), {"radio.channels": 1}, ["blocks"]),
    ],
)
def test_the_mend_is_enough_and_one_less_is_not(snapshot, keys, needs):
    scenario = warehouse(OWN_BANDS | keys)
    (mend,) = api.report(checked(snapshot, scenario), scenario)["mends"]
    assert [thing for thing in ("blocks", "cores") if mend[thing]] == needs

    def feasible(blocks, cores):
        more = {"ap.subcarriers": scenario.ap.subcarriers + 12 * blocks, "ap.cores": scenario.ap.cores + cores}
        others = {key: value for key, value in keys.items() if "mhz" not in key}
        return checked(snapshot, warehouse(OWN_BANDS | others | more)).feasible

    assert feasible(mend["blocks"], mend["cores"])
    for thing in needs:
        assert not feasible(mend["blocks"] - (thing == "blocks"), mend["cores"] - (thing == "cores"))


def test_a_user_out_of_reach_is_told_by_how_much():
    scenario = warehouse(OWN_BANDS)
    plan = checked(hall("udu", [[150, 145], [90, 90], [math.inf, math.inf]]), scenario)
    unheard, faint, partial = api.report(plan, scenario)["mends"]
    assert unheard["partial"] and not faint["partial"] and "this advice is partial" in partial["text"]
    assert "user2 is out of every AP's reach" in unheard["text"] and (faint["user"], faint["ap"]) == ("user0", "ap1")
    for gain_db, feasible in ((faint["gain_db"], True), (faint["gain_db"] - 1, False)):
        assert checked(hall("u", [145 - gain_db]), scenario).feasible is feasible


def test_a_user_on_an_ap_that_is_down_is_moved_and_a_slow_core_is_named():
    snapshot, down = replace(hall("u", [[80, 90]]), given_ap=np.ones(1, int)), warehouse({"ap.own.ap1.down": True})
    assert api.report(checked(snapshot, down, "given"), down)["mends"][0]["text"] == "move user0 to AP ap0"
    plan = checked(snapshot, slow := warehouse({"ap.cpu_ghz": 0.01}))
    assert "within the deadline" in plan.reason and "faster cores" in api.report(plan, slow)["mends"][0]["text"]


def test_the_command_speaks_a_planners_language(edgetwin):
    options = ("--scenario", "warehouse", "--set", "channel.report_error_db=0", "--method", "strongest")
    edgetwin("sample", "--scenario", "warehouse", "--out", "hall.csv")
    out = edgetwin("solve", "hall.csv", *options)[1]
    assert all(words in out for words in ("Headroom:", "dBm", "blocks", "cores")) and "e-0" not in out
    assert "themselves" not in out
    assert lines(edgetwin("solve", "hall.csv", *options, "--json")[1])[0]["headroom"]["loss_db"] > 0
    assert "more cores at AP" in edgetwin("solve", "hall.csv", *options, "--set", "ap.cores=1")[1]
    assert edgetwin("verify", "hall.csv", *options, "--real", "ap.antennas=1")[0] == 1
    ordinary = ("device.j_per_cycle_at_1ghz=1e-12", "delay_tolerant.max_cpu_ghz=9", "delay_tolerant.offload=optional")
    at_home = [part for key in (*ordinary, "urllc.offload=optional") for part in ("--set", key)]
    assert "users do most of their computing themselves" in edgetwin("solve", "hall.csv", *options, *at_home)[1]


def test_small_numbers_get_a_prefix():
    values = (7e-6, 0.00099999, 0.0042, 0.05, 0, 3e-10, None, math.inf)
    assert [amount(v, "W", ".3g") for v in values] == [
        "7 \u00b5W",
        "1 mW",
        "4.2 mW",
        "0.05 W",
        "0 W",
        "300 pW",
        "-",
        "-",
    ]
