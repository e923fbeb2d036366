"""NR plans on the real frame."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import gammainc, ndtr

from edgetwin import api
from edgetwin.twin.files.loading import override
from edgetwin.twin.physics.frame import Frame
from edgetwin.twin.physics.link import LinkModel
from edgetwin.twin.physics.ts38214 import mcs_table, transport_block_bits
from edgetwin.twin.simulation import block_errors
from edgetwin.twin.simulation.block_errors import error_curve
from tests.helpers import checked, snapshot_of
from tests.solver.cell.test_nr import warehouse

pytestmark = pytest.mark.slow
REAL_DEADLINE = {"urllc.deadline_ms": 10, "urllc.loss_probability": 1e-5}


def drawn_network(seed):
    """A part of the warehouse with every key of NR drawn. Every other one shares channels."""
    rng, aps = np.random.default_rng([seed, 6]), int(np.random.default_rng(seed).integers(2, 5))
    keys = {
        "layout.aps_m": [[120 * (m + 0.5) / aps, 30.0] for m in range(aps)],
        "radio.channels": int(rng.integers(1, aps)) if seed % 2 else aps,
        "radio.max_bits_per_hz": float(rng.choice([2.73, 5.55, 5.55, 7.41])),
        "channel.extra_loss_db": float(rng.uniform(10, 35)),
        "nr.tdd": str(rng.choice(["DDDSU", "DDSUU", "DSUUU", "U", "DDDDDDDSUU"])),
        "nr.special_ul_symbols": int(rng.choice([0, 2, 4])),
        "nr.repetitions": int(rng.choice([1, 1, 2, 3])),
        "nr.transport_ms": float(rng.choice([0, 0.7])),
        "ap.antennas": int(rng.choice([2, 4, 4, 8])),
        "ap.bandwidth_mhz": int(rng.choice([10, 20, 40, 100])),
        "ap.cores": int(rng.choice([2, 4, 16])),
        "device.radio_w": float(rng.choice([0, 1, 1])),
        "device.j_per_cycle_at_1ghz": 1e-5,
        "urllc.deadline_ms": float(rng.choice([8, 10, 20])),
        "urllc.loss_probability": float(rng.choice([1e-4, 1e-5, 1e-6])),
        "urllc.rate_pps": [[100, 100], [500, 500], [20, 400]][rng.integers(3)],
        "urllc.packet_bits": int(rng.choice([256, 800, 2000])),
        "urllc.offload": str(rng.choice(["required", "required", "optional"])),
        "delay_tolerant.rate_mbps": [[0.1, 1], [2, 8]][rng.integers(2)],
        "delay_tolerant.offload": str(rng.choice(["required", "required", "optional"])),
        "delay_tolerant.max_cpu_ghz": 1,
        "users.urllc": int(rng.integers(1, 12)),
        "users.delay_tolerant": int(rng.integers(1, 8)),
        "users.dual": int(rng.random() < 0.2),
    }
    return api.sample(scenario := warehouse(keys), 1, seed=seed)[0], scenario


def test_transport_blocks_have_the_sizes_that_sionna_gave_them():
    schemes = {(mcs.bits_per_symbol, 1024 * mcs.code_rate): mcs for table in (2, 1) for mcs in mcs_table(table)}
    rows = np.genfromtxt(block_errors.__file__.replace(".py", ".csv"), delimiter=",", names=True)
    assert len(rows) > 130
    for row in rows:
        mcs = schemes[row["bits_per_symbol"], row["code_rate_x1024"]]
        assert transport_block_bits(mcs, 144 * int(row["blocks"])) == row["block_bits"]
        assert 1.5 < row["half_snr_db"] - 10 * math.log10(2**mcs.bits_per_element - 1) < 6


@pytest.mark.parametrize(
    ("pattern", "repetitions", "period", "bundles"),
    [
        ("DDDSU", 1, 15, [(4,), (9,), (14,)]),
        ("DDDSU", 2, 5, []),
        ("DDDSU", 2, 10, [(4, 9)]),
        ("UDDSU", 2, 5, [(4, 5)]),
        ("DSUU", 1, 2, []),
        ("UUUD", 1, 2, [(0,)]),
        ("U", 3, 7, [(0, 1, 2), (3, 4, 5)]),
    ],
)
def test_a_grant_has_places_only_in_u_slots(pattern, repetitions, period, bundles):
    assert list(Frame(pattern, 2, repetitions).bundles(period)) == bundles


@pytest.mark.slow
def test_plans_of_drawn_networks_pass():
    plans = [(checked(*network, "guarded", polish=False), network[1]) for network in map(drawn_network, range(8))]
    feasible = [(plan, scenario) for plan, scenario in plans if plan.feasible]
    assert sum(plan.allocation.channel is not None for plan, _ in feasible) >= 2 and len(feasible) >= 4
    for plan, scenario in feasible:
        assert api.verify(plan.snapshot, plan.allocation, scenario).passed


def test_a_full_band_planned_for_ddsuu_loses_half_of_its_goodput_under_dddsu():
    scenario = warehouse({"nr.tdd": "DDSUU"})
    plan = checked(snapshot_of("dddd", [80] * 4, [28] * 4), scenario)
    assert api.report(plan, scenario)["usage"][0]["least_band_share"] > 0.95
    planned, real = (
        api.verify(plan.snapshot, plan.allocation, override(scenario, {"nr.tdd": pattern}))
        for pattern in ("DDSUU", "DDDSU")
    )
    assert planned.passed and planned.delivery.goodput_mbps.value == pytest.approx(8.4, rel=0.01)
    assert real.passed is False and real.broken["unserved"].all()
    assert real.delivery.goodput_mbps.value.sum() == pytest.approx(612 * 16 / 2.5e3 * 6 / 7 * 5.55, rel=0.03)
    assert (real.delivery.longest_delay_ms > 10 * planned.delivery.longest_delay_ms).all()


def test_a_lone_frame_takes_the_slots_that_hold_it():
    """300,000 bits are eight transport blocks of 51 blocks at MCS 28, and DDDSU has one U slot in 2.5 ms."""
    scenario = warehouse({"nr.special_ul_symbols": 0, "delay_tolerant.burst_packets": 1})
    plan = checked(snapshot_of("d", [60], [10]), scenario)
    loud = replace(plan.allocation, tx_power_w=10 * plan.allocation.tx_power_w)
    assert 7 * 2.5 + 0.5 + 1 <= api.verify(plan.snapshot, loud, scenario).delivery.mean_delay_ms[0] <= 8 * 2.5 + 0.5 + 1


@pytest.mark.parametrize(("antennas", "repetitions"), [(2, 1), (4, 2)])
def test_a_lone_grant_loses_what_the_integral_over_its_curve_says(antennas, repetitions):
    scenario = warehouse(REAL_DEADLINE | {"ap.antennas": antennas, "nr.repetitions": repetitions, "nr.tdd": "U"})
    plan = checked(snapshot_of("u", [90], [50], [512]), scenario)
    (flow,), z = plan.as_dict()["users"], np.linspace(-8, 8, 2001)
    half_db, spread_db = error_curve(mcs_table(1)[flow["mcs"]], flow["grant_blocks"])
    snr = flow["tx_power_w"] * 1e-9 / (flow["subcarriers"] * 30e3 * 10 ** ((-169 - 30) / 10))
    expected = np.trapezoid(gammainc(antennas * repetitions, 10 ** ((half_db + spread_db * z) / 10) / snr), ndtr(z))
    found = api.verify(plan.snapshot, plan.allocation, scenario)
    assert found.late_share.value[0] == pytest.approx(expected, rel=0.05) and 1e-9 < expected < 1e-5
    assert found.delivery.longest_delay_ms[0] == pytest.approx(flow["latency_ms"] - flow["server_ms"])


def test_a_grant_beside_a_neighbours_is_lost_as_often_as_they_collide():
    """Two grants of one block, equally loud at both APs, meet in one slot of 51. Then a fade decides."""
    scenario = warehouse(REAL_DEADLINE | {"ap.antennas": 4, "radio.channels": 2})
    plan = checked(snapshot_of("uu", [[70, 70.01], [70.01, 70]], [1000 / 7.5] * 2, [64] * 2), scenario)
    loud = replace(plan.allocation, tx_power_w=np.full(2, 0.1))
    found = api.verify(plan.snapshot, loud, override(scenario, {"radio.channels": 1}), time_limit_s=20)
    half_db, spread_db = error_curve(LinkModel.of(scenario).schemes[0], 1)
    threshold = 10 ** (np.random.default_rng(0).normal(half_db, spread_db, 10_000) / 10)
    expected = np.mean((threshold / (1 + threshold)) ** 4) / 51
    assert (
        found.passed is False and (found.late_share.low < expected).all() and (expected < found.late_share.high).all()
    )


def test_a_batch_that_a_slower_server_cannot_finish_is_late():
    scenario = warehouse(REAL_DEADLINE | {"ap.cores": 1})
    plan = checked(snapshot_of("u" * 12 + "d", [70] * 13, [100] * 12 + [5], [1000] * 12 + [3e5]), scenario)
    verdicts = [
        api.verify(plan.snapshot, plan.allocation, override(scenario, keys))
        for keys in ({}, {"urllc.cycles_per_byte": 3300}, {"nr.transport_ms": 1.0})
    ]
    assert [verdict.passed for verdict in verdicts] == [True, False, False]
    assert 1e-5 < verdicts[1].server_late_share.value.max() < 1 == verdicts[2].late_share.value[0]


def test_a_plan_for_the_ideal_link_can_be_tried_on_nr():
    ideal = api.load_scenario("warehouse", {"channel.report_error_db": 0})
    plan = checked(snapshot_of("ud", [80, 80], [500, 30]), ideal)
    found = api.verify(plan.snapshot, plan.allocation, warehouse({}))
    assert found.passed is False and found.late_share.value[0] == 1 and found.delivery.longest_delay_ms[0] == 4
