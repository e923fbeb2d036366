"""The allocator on NR, against measurements and a general solver."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from edgetwin import api
from edgetwin.solver.cell.allocator import ap_energies
from tests.helpers import checked, problem_of, scenario_with, snapshot_of
from tests.solver.cell.nr_reference import Cell, drawn_cell

NR = {"radio.link": "nr", "channel.report_error_db": 0}
# OpenAirInterface's doc/kpi.md: Mbit/s at each width in MHz, with DDSUU at 30 kHz, one layer and a modem nearby.
MEASURED_MBPS = [(20, 39), (40, 81), (40, 79), (60, 123)]


def warehouse(keys):
    return api.load_scenario("warehouse", NR | keys)


def top_rate_mbps(bandwidth_mhz, keys=None):
    """The most that a lone stream near the AP can be planned for."""
    frame = {"nr.tdd": "DDSUU", "nr.special_ul_symbols": 4} if keys is None else keys
    scenario, (low, high) = warehouse(frame | {"ap.bandwidth_mhz": bandwidth_mhz, "ap.cores": 1000}), (1, 1000)
    while high - low > 0.05:
        mbps = (low + high) / 2
        fits = checked(snapshot_of("d", [60], [mbps / 0.3]), scenario).feasible
        low, high = (mbps, high) if fits else (low, mbps)
    return low


def unrounded(snapshot, keys, curved=False):
    """Our optimum with grants of any width, and the same cell for the general solver."""
    problem = problem_of(snapshot, scenario_with(keys))
    users, short = problem.users, snapshot.urllc
    cell = Cell(snapshot, keys, np.maximum(users["grant_period"][snapshot.owner], 1), curved)
    for name, widths in zip(("grant_fewest", "grant_most"), cell.widths(), strict=True):
        users[name][snapshot.owner[short]] = widths[short]
    users["grant_step"] = 1e-3
    return ap_energies(problem, np.zeros(len(users), np.int64))[0], cell


@pytest.mark.parametrize(("bandwidth_mhz", "measured_mbps"), MEASURED_MBPS)
def test_a_lone_streams_top_rate_is_within_6_percent_of_a_real_cells(bandwidth_mhz, measured_mbps):
    assert top_rate_mbps(bandwidth_mhz) == pytest.approx(measured_mbps, rel=0.06)


@pytest.mark.slow
def test_apart_from_whole_blocks_the_optimum_is_a_general_solvers():
    pairs = [unrounded(*drawn_cell(seed, "uudd", 3)) for seed in range(8)]
    assert sum(ours < math.inf for ours, _ in pairs) >= 5
    for ours, cell in pairs:
        assert ours == pytest.approx(cell.optimum(), rel=1e-3)


@pytest.mark.slow
def test_whole_blocks_are_the_best_of_all_whole_numbers():
    keys = drawn_cell(0)[1] | {"ap.resource_blocks": 3, "ap.antennas": 4, "nr.tdd": "DDSUU", "nr.repetitions": 1}
    keys |= {"urllc.offload": "required", "delay_tolerant.offload": "required", "radio.max_bits_per_hz": 5.55}
    keys |= {"device.radio_w": 0.001, "ap.cpu_ghz": 3}
    snapshot = snapshot_of("uud", [104, 101, 112], [50, 50, 3], [512, 512, 3e5])
    plan = checked(snapshot, scenario_with(keys))
    cell = Cell(snapshot, keys, np.maximum(2 * plan.allocation.grant_period_ms, 1))
    every = [12.0 * np.array([*blocks, 1]) for blocks in itertools.product((1, 2, 3), repeat=2)]
    optima = [cell.optimum(1, (widths, widths)) for widths in every]
    assert plan.energy_j_per_mbit == pytest.approx(min(optima), rel=1e-4) and min(optima) < 0.99 * optima[0]


def test_every_plan_of_a_drawn_cell_passes_the_checker():
    plans = [checked(snapshot, scenario_with(keys)) for snapshot, keys in map(drawn_cell, range(150))]
    assert 80 < sum(plan.feasible for plan in plans) < 150


def test_a_deadline_that_the_frame_forbids_is_infeasible_with_its_budget_and_the_patterns_that_would_do():
    (snapshot,) = api.sample(scenario := warehouse({}), 1)
    plan = api.solve(snapshot, scenario, "guarded")
    assert plan.feasible is False and plan.evaluations == 1 and plan.lower_bound_j_per_mbit == math.inf
    assert "may wait 2.5 ms" in plan.reason and "4 ms in all" in plan.reason and "U (FDD) at 60 kHz" in plan.reason
    one = snapshot_of("u", [70])
    assert "pattern DDSU or DSU or SU or U (FDD) at 30 kHz" in checked(one, warehouse({"urllc.deadline_ms": 4})).reason
    for pattern in ("DDSU", "DSU", "SU", "U"):
        assert checked(one, warehouse({"urllc.deadline_ms": 4, "nr.tdd": pattern})).feasible
    assert "no U slot" in checked(one, warehouse({"nr.tdd": "DDS"})).reason


def test_a_device_that_may_compute_does_so_where_the_frame_is_too_slow():
    plan = checked(snapshot_of("ud", [90, 90]), scenario_with({"radio.link": "nr"}))
    assert plan.allocation.offload_probability[0] == 0 < plan.allocation.offload_probability[1]


def test_one_cell_serves_45_vehicles_each_within_its_deadline():
    scenario = warehouse({"urllc.deadline_ms": 10, "urllc.loss_probability": 1e-5})
    plan = checked(snapshot_of("u" * 45, [70] * 45, [100] * 45, [1000] * 45), scenario)
    for flow in plan.as_dict()["users"]:
        parts = [flow[f"{part}_ms"] for part in ("waiting", "sending", "processing", "server")]
        assert parts[:3] == [7.5, 0.5, 1.0] and 9 < sum(parts) == pytest.approx(flow["latency_ms"]) and sum(parts) < 10
        assert flow["subcarriers"] == 12 * flow["grant_blocks"] and 3 <= flow["mcs"] <= 28
    assert api.verify(plan.snapshot, plan.allocation, scenario).passed
    assert not checked(snapshot_of("u" * 80, [70] * 80, [100] * 80, [1000] * 80), scenario).feasible


def test_two_copies_save_11_db_where_the_band_lets_them_fade_apart_and_3_db_where_it_does_not():
    def power_db(repetitions, bandwidth_mhz):
        keys = {"ap.antennas": 4, "nr.tdd": "U", "urllc.deadline_ms": 10, "nr.repetitions": repetitions}
        plan = checked(snapshot_of("u", [100], [50], [512]), warehouse(keys | {"ap.bandwidth_mhz": bandwidth_mhz}))
        return 10 * math.log10(plan.allocation.tx_power_w[0])

    assert power_db(1, 20) - power_db(2, 20) == pytest.approx(11, abs=0.5)
    assert power_db(1, 5) - power_db(2, 5) == pytest.approx(3.01, abs=0.01)


def test_a_busy_server_gets_more_of_the_deadline():
    def period_ms(cycles_per_byte):
        scenario = warehouse({"urllc.deadline_ms": 10, "ap.cores": 1, "urllc.cycles_per_byte": cycles_per_byte})
        return checked(snapshot_of("u" * 4, [70] * 4, [400] * 4, [512] * 4), scenario).allocation.grant_period_ms[0]

    assert period_ms(330) == 7.5 and period_ms(5000) < 7.5


@pytest.mark.parametrize(
    ("change", "broken"),
    [
        ({"subcarriers": [30, 1]}, "fraction of a block"),
        ({"grant_period_ms": [10, 1]}, "latency in ms"),
        ({"grant_period_ms": [3, 1]}, "count of grants whose period has no place in the frame"),
        ({"tx_power_w": [1e-9, 1]}, "grant's bits, against what decodes,"),
        ({"offload_probability": [0.5, 1]}, "share of packets that a flow with a grant keeps"),
        ({"subcarriers": [624, 1]}, "blocks that the grants beside it need in the U slots"),
        ({"subcarriers": [48, 0.01]}, "transmit power on one block, as a share of the limit,"),
    ],
)
def test_the_checker_names_what_an_nr_plan_breaks(change, broken):
    scenario, snapshot = warehouse({"urllc.deadline_ms": 10}), snapshot_of("ud", [90, 110])
    plan = checked(snapshot, scenario).allocation
    ((name, (short, long_factor)),) = change.items()
    wrong = replace(plan, **{name: np.array([short, long_factor * getattr(plan, name)[1]])})
    assert broken in [violation.constraint for violation in api.check(snapshot, wrong, scenario)]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"nr.tdd": "DDDD"}, "has no uplink"),
        ({"nr.tdd": "DDDS", "nr.special_ul_symbols": 0}, "has no uplink"),
        ({"nr.tdd": "DDXU"}, "the letter 'X'"),
        ({"nr.tdd": ""}, "a letter for each"),
        ({"nr.special_ul_symbols": 14}, "less than or equal to 13"),
        ({"radio.slot_ms": 0.125}, "contradicts ap.subcarrier_khz = 30"),
        ({"ap.subcarrier_khz": 45}, "NR has 15, 30, 60 or 120"),
        ({"ap.own.ap1.subcarrier_khz": 15}, "all APs share one frame"),
        ({"ap.subcarriers": 50}, "whole blocks of 12"),
        ({"radio.snr_loss": 2}, "nr.gap_db takes its place"),
        ({"radio.max_bits_per_hz": 9}, "ends at 7.41"),
        ({"allocator": "paper"}, "no rule for NR"),
    ],
)
def test_keys_that_cannot_hold_on_nr_get_a_clear_error(keys, message):
    with pytest.raises(api.InputError, match=message):
        warehouse(keys)


def test_the_slot_follows_the_spacing_through_later_changes():
    from edgetwin.twin.files.loading import override

    scenario = scenario_with({"radio.link": "nr", "ap.subcarrier_khz": 30, "nr.tdd": "ddsuu"})
    assert (scenario.radio.slot_ms, scenario.nr.tdd) == (0.5, "DDSUU")
    assert override(scenario, {"ap.subcarrier_khz": 15}).radio.slot_ms == 1
    assert override(scenario, {"radio.link": "ideal"}).radio.slot_ms == 0.125
