"""The twin's formulas against Markov chains, quadrature and simulation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

from edgetwin import api
from edgetwin.twin.physics.channel import ergodic_nats
from edgetwin.twin.physics.packets import local_late_share, server_late_share
from edgetwin.twin.physics.queues import local_wait_tail, server_delay_tail, slowest_service_slots
from tests.helpers import scenario_with, snapshot_of


def markov_tail(p, service, wait, states=400):
    """The work that an arrival finds, as a chain that is run to its steady state."""
    step = np.zeros((states, states))
    for work in range(states):
        step[work, max(work - 1, 0)] += 1 - p
        step[work, min(work + service - 1, states - 1)] += p
    return np.linalg.matrix_power(step, 2**15)[0, wait + 1 :].sum()


@pytest.mark.parametrize(
    ("p", "service", "wait"), [(0.0625, 2, 6), (0.0625, 3, 5), (0.2, 4, 4), (0.1, 5, 0), (0.05, 3, 30)]
)
def test_local_queue_matches_a_markov_chain(p, service, wait):
    assert local_wait_tail(p, service, wait) == pytest.approx(markov_tail(p, service, wait), rel=1e-8, abs=0)


def test_the_default_urllc_clock_serves_a_packet_in_two_slots():
    assert slowest_service_slots(0.0625, 8, 1e-7) == 2
    assert slowest_service_slots(0.0625, 8, 1e-3) == 3
    assert slowest_service_slots(1.0, 8, 1e-7) == 1


@pytest.mark.parametrize("snr", [1e-9, 1e-3, 0.49, 0.51, 1, 50, 1e6])
def test_ergodic_rate_matches_quadrature(snr):
    integral = quad(
        lambda u: math.log1p(snr * math.exp(u)) * math.exp(u - math.exp(u)), -60, 6, epsabs=0, epsrel=1e-12
    )[0]
    assert ergodic_nats(snr) == pytest.approx(integral, rel=1e-10, abs=0)


def test_simulated_local_queue_matches_its_formula():
    simulated = local_late_share(np.random.default_rng(0), 4_000_000, 0.15, 3, 8)
    assert simulated == pytest.approx(local_wait_tail(0.15, 3, 5), rel=0.03)


def test_simulated_server_shares_as_theory_says():
    # A vanishing packet meets n others with chance (1 - load) load^n, and then takes n + 1 times its work.
    simulated = server_late_share(np.random.default_rng(0), 2_000_000, 1, 0.5, 1e-4, 0.6, 5.0, 1, 3.5e-4)
    assert simulated == pytest.approx(0.6**3, rel=0.03)
    assert server_delay_tail(0.6, 1.0, 1e-4, 4e-4) == pytest.approx(0.6**3)


def test_sampled_users_follow_the_scenario():
    snapshots = api.sample(scenario_with({"users.region_weights": [9, 1]}), 1000)
    position_m = np.concatenate([snapshot.position_m for snapshot in snapshots])
    distance_m = np.concatenate([snapshot.distance_m for snapshot in snapshots])
    shadowing_db = np.concatenate([snapshot.loss_db for snapshot in snapshots]) - 35.3 - 37.6 * np.log10(distance_m)
    rates = np.concatenate([snapshot.rate_pps[~snapshot.urllc] for snapshot in snapshots])
    assert np.mean(position_m[:, 0] < 100) == pytest.approx(0.9, abs=0.01)
    assert distance_m.min(axis=1).mean() == pytest.approx(200 / 3, rel=0.01)
    assert (shadowing_db.mean(), shadowing_db.std()) == pytest.approx((0, 8), abs=0.15)
    assert (rates.min(), rates.mean(), rates.max()) == pytest.approx((5, 7.5, 10), abs=0.05)


@pytest.mark.parametrize(
    ("field", "flow", "factor", "constraint"),
    [
        ("subcarriers", 0, 30, "subcarriers"),
        ("subcarriers", 0, 0.5, "packet size"),
        ("subcarriers", 1, 0.99, "offloaded bit rate"),
        ("subcarriers", 1, 0, "offloading without a link"),
        ("subcarriers", 1, math.nan, "undefined"),
        ("tx_power_w", 0, 0.9, "packet size"),
        ("tx_power_w", 3, 1e6, "transmit power"),
        ("offload_probability", 1, 2, "offload probability"),
        ("offload_probability", 1, 1.05, "server loss probability"),
        ("offload_probability", 1, 0.9, "local workload"),
        ("cpu_cycles_per_slot", 0, 0.9, "local loss probability"),
        ("cpu_cycles_per_slot", 0, 0.1, "local processing time"),
        ("cpu_cycles_per_slot", 1, 10, "local clock"),
        ("energy_j_per_mbit", 2, 0.999, "energy"),
        ("energy_j_per_mbit", 2, 1.001, "reported energy"),
    ],
)
def test_the_checker_catches_each_broken_constraint(field, flow, factor, constraint):
    snapshot, scenario = snapshot_of("uddb", [100, 95, 105, 90]), api.load_scenario()
    allocation = api.solve(snapshot, scenario).allocation
    assert api.check(snapshot, allocation, scenario) == []
    values = getattr(allocation, field).copy()
    values[flow] *= factor
    violations = api.check(snapshot, replace(allocation, **{field: values}), scenario)
    assert any(constraint in violation.constraint for violation in violations)


def test_the_checker_keeps_a_dual_user_on_one_ap_and_subcarriers_whole():
    snapshot, scenario = snapshot_of("b", [[100, 100]]), api.load_scenario()
    allocation = api.solve(snapshot, scenario).allocation
    assert "count of APs" in str(api.check(snapshot, replace(allocation, ap=np.array([0, 1])), scenario)[0])
    assert "fraction" in str(api.check(snapshot, allocation, scenario_with({"ap.whole_subcarriers": True}))[0])
