"""The simulations against closed forms and plain sampling, and plans against the simulations."""

from dataclasses import replace

import numpy as np
import pytest

from edgetwin import api
from edgetwin.twin.physics.packets import server_late_share
from edgetwin.twin.physics.queues import local_wait_tail
from edgetwin.twin.physics.server import server_loads
from edgetwin.twin.simulation.device import local_late_shares
from edgetwin.twin.simulation.server import Server
from edgetwin.twin.simulation.splitting import late_shares
from tests.helpers import checked, lines, scenario_with, snapshot_of

pytestmark = pytest.mark.slow
# Enough delay-tolerant traffic to fill the server to whatever limit URLLC sets, in packets that simulate quickly.
BUSY = snapshot_of("uuu" + "d" * 14, [85] * 17, [500] * 3 + [16] * 14, [256] * 3 + [75e3] * 14)
LOOSE = {"urllc.loss_probability": 1e-3}


def split(server, runs, of_interest):
    rng = np.random.default_rng(0)
    shares = [late_shares(rng, server, 300, of_interest)[0].mean() for _ in range(runs)]
    return np.mean(shares), np.std(shares) / runs**0.5


def test_splitting_finds_the_geometric_tail_of_a_shared_server_at_one_in_ten_million():
    # Short packets so light and rare that each only probes the long ones present: it is late beside 23 or more.
    server = Server(np.array([0.9]), np.array([1e-6]), np.array([0.1]), np.array([5.0]), 1 / 3, 1, 23.5e-6)
    share, error = split(server, 60, 1e-8)
    assert share == pytest.approx(0.5**23, abs=3 * error) and error < 0.1 * share


@pytest.mark.parametrize(("users", "long_load", "burst"), [(5, 0.6, 3), (70, 1e-9, 1)])
def test_splitting_agrees_with_plain_sampling_where_that_can_see(users, long_load, burst):
    plain = server_late_share(np.random.default_rng(1), 10**7, users, 0.0625, 0.2112, long_load, 5.0, burst, 7.0)
    traffic = np.full(users, 0.0625), np.full(users, 0.2112), np.array([long_load / 5 / burst]), np.array([5.0])
    assert split(Server(*traffic, 1 / 3, burst, 7.0), 40 if users < 10 else 6, 1e-3)[0] == pytest.approx(plain, rel=0.2)


def test_the_devices_queue_matches_its_closed_form():
    per_slot, service = np.array([0.0625, 0.0625, 0.2, 0.3, 0.6]), np.array([2.0, 3, 4, 1, 2])
    rng = np.random.default_rng(0)
    simulated = np.mean([local_late_shares(rng, per_slot, service, 8) for _ in range(100)], axis=0)
    exact = [local_wait_tail(p, int(slots), 8 - int(slots)) for p, slots in zip(per_slot, service, strict=True)]
    assert simulated == pytest.approx(exact, rel=0.03) and exact[0] < 1e-8


@pytest.mark.parametrize("burst", [2, 3, 5, 8])
def test_plans_for_bursts_meet_the_target_with_less_than_ten_times_to_spare(burst):
    scenario = scenario_with(LOOSE | {"delay_tolerant.burst_packets": burst, "ap.cpu_ghz": 0.4})
    snapshot = snapshot_of("uuu" + "d" * 14, [85] * 17, [500] * 3 + [8] * 14, [256] * 3 + [75e3] * 14)
    plan = checked(snapshot, scenario)
    result = api.verify(snapshot, plan.allocation, scenario)
    assert result.passed and (plan.allocation.offload_probability[:3] > 0).all()
    assert 5e-5 < result.server_late_share.value[:3].mean() < 5e-4


def test_a_plan_for_smooth_traffic_passes_and_fails_under_bursts():
    plan = checked(BUSY, smooth := scenario_with(LOOSE))
    result = api.verify(BUSY, plan.allocation, smooth)
    assert result.passed
    assert result.energy_j_per_mbit.value == pytest.approx(plan.allocation.energy_j_per_mbit, rel=0.005)
    bursty = scenario_with(LOOSE | {"delay_tolerant.burst_packets": 4})
    result = api.verify(BUSY, plan.allocation, bursty)
    assert result.passed is False and result.late_share.low[:3].min() > 1e-2
    assert "server loss probability" in str(api.check(BUSY, plan.allocation, bursty)[0])


@pytest.mark.parametrize("channels", [1, 2])
def test_a_plan_that_is_blind_to_interference_fails_on_shared_channels(channels):
    snapshot = snapshot_of("udud" + "ud", [[100, 112, 112]] * 2 + [[112, 100, 112]] * 2 + [[112, 112, 100]] * 2)
    shared = scenario_with({"radio.channels": channels})
    blind = api.verify(snapshot, checked(snapshot, scenario_with({})).allocation, shared)
    assert blind.passed is False and blind.broken["unserved"].any() and blind.broken["energy"].any()
    assert api.verify(snapshot, checked(snapshot, shared).allocation, shared).passed


def test_no_plan_passes_for_lack_of_samples():
    plan = checked(BUSY, scenario := scenario_with({}))
    result = api.verify(BUSY, plan.allocation, scenario, time_limit_s=0)
    assert result.passed is None and result.late_share.high[:3].min() == 1


def test_a_plan_that_takes_more_than_there_is_fails():
    plan = checked(BUSY, scenario := scenario_with(LOOSE))
    greedy = replace(plan.allocation, subcarriers=2 * plan.allocation.subcarriers)
    assert "subcarriers" in api.verify(BUSY, greedy, scenario, time_limit_s=0).faults[0]


def test_the_cap_on_load_binds_and_is_checked():
    snapshot = snapshot_of("dddddd", [85] * 6)
    free, capped = scenario_with({}), scenario_with({"ap.own.ap0.max_load": 0.85})
    for scenario, load in ((free, 1), (capped, 0.85)):
        assert server_loads(snapshot, checked(snapshot, scenario).allocation, scenario) == pytest.approx([load])
    assert "server load" in str(api.check(snapshot, checked(snapshot, free).allocation, capped)[0])
    smaller = checked(snapshot, scenario_with({"ap.cpu_ghz": 0.4 * 0.85}))
    assert checked(snapshot, capped).energy_j_per_mbit == pytest.approx(smaller.energy_j_per_mbit)


def test_the_command_exits_with_its_verdict(edgetwin, folder):
    edgetwin("sample", "--out", "links.csv")
    loose = ("verify", "links.csv", "--set", "urllc.loss_probability=1e-2", "--set", "delay_tolerant.packet_bits=75e3")
    code, out, _ = edgetwin(*loose, "--json", "--out", "flows.csv")
    assert code == 0 and lines(out)[0]["passed"] and len((folder / "flows.csv").read_text().splitlines()) == 11
    code, out, _ = edgetwin(*loose, "--real", "radio.channels=1")
    assert code == 1 and "Failed:" in out and "FAILS" in out
    code, out, _ = edgetwin(*loose, "--simulate-for", 0)
    assert code == 1 and "Undecided" in out
    for unread in ("radio.chanels=1", "urllc.rate_pps=8000", "ap.own.nosuch.cpu_ghz=1"):
        assert edgetwin(*loose, "--real", unread)[0] == 2
    assert edgetwin(*loose, "--real", "ap.max_load=0.01", "--simulate-for", 0, "--out", "flows.csv")[0] == 1
    assert all("False,AP" in row or 'False,"AP' in row for row in (folder / "flows.csv").read_text().splitlines()[1:])
