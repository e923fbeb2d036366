"""One AP with today's hardware: against a general solver, closed forms, brute force and the checker."""

import itertools
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import gamma, norm

from edgetwin import api
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.problem import Network
from tests.helpers import checked, scenario_with, snapshot_of
from tests.solver.cell.hardware_reference import HZ, NOISE, SLOT_S, Cell, drawn_cell

REQUIRED = {"urllc.offload": "required", "delay_tolerant.offload": "required"}
EACH_ALONE = ("radio.max_bits_per_hz", "ap.antennas", "device.radio_w", "device.amplifier_efficiency", *REQUIRED)
ONE_AP = {"radio.channels": 1, "ap.bandwidth_mhz": 20, "ap.antennas": 4, "channel.report_error_db": 0}


def energy(snapshot, keys):
    return checked(snapshot, scenario_with(keys)).energy_j_per_mbit


@pytest.mark.slow
def test_drawn_cells_match_a_general_solver():
    cells = [drawn_cell(seed, most_users=3) for seed in range(14)]
    ours = [energy(*cell) for cell in cells]
    assert ours == pytest.approx([Cell(*cell).optimum() for cell in cells], rel=1e-5)
    assert 0 < ours.count(math.inf) < len(cells) / 2


def test_any_mix_of_the_keys_is_valid_and_never_gains_from_a_handicap():
    for seed in range(40):
        snapshot, keys = drawn_cell(seed, "ud" if seed % 4 else "udb", most_users=4)
        dropped = np.random.default_rng([seed, 1]).random(len(EACH_ALONE)) < 0.3
        keys = {key: value for key, value in keys.items() if key not in itertools.compress(EACH_ALONE, dropped)}
        best = energy(snapshot, keys) * (1 - 1e-5)
        assert energy(replace(snapshot, loss_db=snapshot.loss_db + 1), keys) >= best, seed
        for handicap in ({"allocator": "paper"}, {"ap.cores": 1}, {"ap.whole_subcarriers": seed % 4 > 0}):
            assert energy(snapshot, keys | handicap) >= best, (seed, handicap)


@pytest.mark.parametrize("offload", ["optional", "required"])
def test_whole_subcarriers_match_every_split(offload):
    snapshot, keys = drawn_cell(0)
    snapshot = snapshot_of("dd", [95, 108], [1.5, 1.0])
    keys |= {"ap.resource_blocks": 1, "device.radio_w": 0.2, "radio.max_bits_per_hz": 5.55, "ap.cpu_ghz": 3}
    keys |= {"delay_tolerant.offload": offload, "device.j_per_cycle_at_1ghz": 1e-4}
    cell, x = Cell(snapshot, keys), np.linspace(0.001, 1, 1000) if offload == "optional" else np.ones(1)
    log_snr = np.linspace(-12, 14, 20_000)
    least = np.full((2, 13), math.inf)
    for k, n in itertools.product(range(2), range(1, 13)):
        nats = x * cell.bps[k] * math.log(2) / (n * HZ)
        power_w = np.exp(np.interp(np.log(nats), cell.rate(log_snr), log_snr, right=99)) * n * HZ * NOISE / cell.gain[k]
        drawn_w = power_w / keys["device.amplifier_efficiency"] + 0.2 * np.maximum(n / 12, power_w / 10**-0.7)
        computing = (1 - x) ** 3 * cell.k1[k] * 1e-4 * (cell.bps[k] * cell.k1[k] / 1e9) ** 2
        least[k, n] = 1e6 * (computing + drawn_w / cell.bps[k])[power_w <= 10**-0.7].min(initial=math.inf)
    brute = min(max(least[0, a], least[1, b]) for a in range(13) for b in range(13 - a))
    assert energy(snapshot, keys | {"ap.whole_subcarriers": True}) == pytest.approx(brute, rel=1e-4)
    assert energy(snapshot, keys) < brute * (1 - 1e-3)


def test_a_lone_robot_sends_what_the_link_budget_says():
    scenario = api.load_scenario("warehouse", ONE_AP)
    plan = checked(snapshot_of("u", [110], [500], [512]), scenario).allocation
    uses = np.linspace(100, 9000, 200_000)
    needed_w = np.expm1(512 * math.log(2) / uses + norm.isf(2.5e-7) / uses**0.5) * uses / SLOT_S * NOISE * 1e11
    power_w = needed_w.min() / gamma(4).ppf(2.5e-7)
    assert plan.tx_power_w[0] == pytest.approx(power_w, rel=1e-6)
    assert plan.energy_j_per_mbit[0] == pytest.approx(1e6 * (power_w / 0.3 + 1) * SLOT_S / 512, rel=1e-6)
    assert (plan.offload_probability[0], plan.cpu_cycles_per_slot[0]) == (1, 0)


def test_the_top_modulation_sets_the_fewest_subcarriers_however_good_the_link():
    robots, scenario = snapshot_of("u" * 4, [40] * 4, [500] * 4, [512] * 4), api.load_scenario("warehouse", ONE_AP)
    fewest = 4 * 512 / (5.55 * HZ * SLOT_S)
    for subcarriers, feasible in ((math.floor(fewest), False), (math.ceil(fewest), True)):
        narrow = {key: value for key, value in ONE_AP.items() if "mhz" not in key} | {"ap.subcarriers": subcarriers}
        assert checked(robots, api.load_scenario("warehouse", narrow)).feasible is feasible
    assert checked(robots, scenario).feasible


def test_cameras_are_not_driven_to_full_power_for_a_robots_last_microjoule():
    snapshot = snapshot_of("uuuudd", [90] * 6, [500] * 4 + [40] * 2, [512] * 4 + [3e5] * 2)
    scenario = api.load_scenario("warehouse", ONE_AP)
    plan = checked(snapshot, scenario)
    optimum = ap_energies(Network(scenario, snapshot.aps).problem(snapshot), np.zeros(6, int))[0]
    assert plan.energy_j_per_mbit == pytest.approx(optimum, rel=1e-5)
    assert plan.allocation.tx_power_w[4:].max() < 0.2 * scenario.device.max_power_w


def test_each_ap_has_its_own_antennas_and_cores_also_in_another_process():
    snapshot, own = snapshot_of("udud", [[100, 100]] * 4), {"antennas": 8, "cores": 3}
    association = np.array([0, 0, 1, 1])

    def energies(keys):
        problem = Network(scenario_with({"ap.antennas": 2, "ap.cpu_ghz": 0.05} | keys), snapshot.aps).problem(snapshot)
        return ap_energies(pickle.loads(pickle.dumps(problem)), association)

    few, many, mixed = energies({}), energies({f"ap.{k}": v for k, v in own.items()}), energies({"ap.own.ap1": own})
    assert mixed.tolist() == [few[0], many[1]] and many[1] < 0.5 * few[1]


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.slow
def test_the_bound_of_exact_is_below_every_association_and_met(channels):
    feasible = 0
    for seed in range(8):
        snapshot, keys = drawn_cell(seed, "uddb" if seed % 2 else "ud", most_users=4)
        rng = np.random.default_rng(seed)
        loss_db = snapshot.loss_db + rng.uniform(-10, 10, (len(snapshot.first_flow), 3))[snapshot.owner]
        snapshot = replace(snapshot, aps=("a", "b", "c"), loss_db=loss_db)
        scenario = scenario_with(keys | {"radio.channels": channels, "ap.own.b.antennas": 1, "ap.own.c.cores": 1})
        problem = Network(scenario, snapshot.aps).problem(snapshot)
        associations = itertools.product(range(3), repeat=len(problem.users))
        best = min(ap_energies(problem, np.array(association)).max() for association in associations)
        plan = checked(snapshot, scenario, "exact", polish=False, time_limit_s=0.3 if channels == 1 else None)
        assert plan.lower_bound_j_per_mbit <= best * (1 + 1e-6), seed
        assert channels == 1 or plan.energy_j_per_mbit == pytest.approx(best, rel=2e-5), seed
        feasible += bool(plan.feasible)
    assert feasible >= 4


@pytest.mark.parametrize(
    "method", ["strongest", "nearest", "given", "game", "guarded", "hedged", "exact", "exhaustive"]
)
def test_no_method_uses_an_ap_that_is_down(method):
    keys = REQUIRED | {"ap.antennas": 4, "ap.cores": 4, "users": {"urllc": 2, "delay_tolerant": 2}}
    (snapshot,) = api.sample(scenario_with(keys), 1)
    snapshot = replace(snapshot, given_ap=np.array([0, 1, 0, 1]), loss_db=np.minimum(snapshot.loss_db, 105))
    plan = checked(snapshot, scenario_with(keys | {"ap.own.ap0.down": True}), method)
    assert not plan.feasible if method == "given" else (plan.allocation.ap == 1).all()
    assert not checked(
        snapshot, scenario_with(keys | {"ap.own.ap0.down": True, "ap.own.ap1.down": True}), method
    ).feasible


@pytest.mark.parametrize(
    ("worse", "words"),
    [
        ({"ap.antennas": 3}, "packet size"),
        ({"radio.max_bits_per_hz": 2}, "offloaded bit rate"),
        ({"ap.cores": 2}, "server load"),
        ({"delay_tolerant.cycles_per_byte": 20_000}, "server load"),
        ({"device.radio_w": 1.1}, "energy"),
        ({"device.amplifier_efficiency": 0.29}, "energy"),
        ({"ap.own.ap0.down": True}, "while it is down"),
    ],
)
def test_the_checker_reads_each_key(worse, words):
    snapshot = snapshot_of("udd", [95] * 3, [500, 40, 40], [512, 3e5, 3e5])
    plan = checked(snapshot, api.load_scenario("warehouse", ONE_AP)).allocation
    assert words in " ".join(map(str, api.check(snapshot, plan, api.load_scenario("warehouse", ONE_AP | worse))))


def test_the_checker_refuses_local_work_where_offloading_is_required():
    plan = checked(snapshot := snapshot_of("ud", [100, 100]), scenario_with({})).allocation
    faults = [v.subject for v in api.check(snapshot, plan, scenario_with(REQUIRED)) if "must offload" in v.constraint]
    assert faults == ["user0 (urllc)", "user1 (delay_tolerant)"]
