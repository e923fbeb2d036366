"""Antennas, the top modulation and cores: the laws and the simulation against plain Monte Carlo."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from edgetwin import api
from edgetwin.twin.physics.channel import ergodic_nats, fade_depth, gain_above
from edgetwin.twin.physics.packets import server_late_share
from edgetwin.twin.simulation.radio import Radio
from tests.helpers import checked, scenario_with, snapshot_of

DRAWS = 400_000
ROBOTS = {"urllc.offload": "required", "ap.cpu_ghz": 3}


def combined(rng, antennas):
    """A channel vector for each draw, and its gain under maximum-ratio combining."""
    channel = rng.standard_normal((DRAWS, 2 * antennas)).view(complex) / math.sqrt(2)
    return channel, np.sum(abs(channel) ** 2, axis=1)


@pytest.mark.parametrize("antennas", [1, 2, 8])
def test_rates_and_fades_agree_with_drawn_channels(antennas):
    gain = combined(np.random.default_rng(antennas), antennas)[1]
    for snr in (0.01, 3.0, 40.0, 1e4):
        for top_bits in (None, 5.55):
            nats = np.minimum(np.log1p(snr * gain), (top_bits or math.inf) * math.log(2))
            error = 4 * nats.std() / DRAWS**0.5 + 1e-9
            assert ergodic_nats(snr, antennas, top_bits) == pytest.approx(nats.mean(), abs=error)
    assert np.mean(gain < fade_depth(0.01, antennas)) == pytest.approx(0.01, rel=0.06)
    assert np.mean(gain > gain_above(0.9, antennas)) == pytest.approx(0.9, rel=0.003)


def test_the_quadrature_meets_the_closed_form_where_the_top_is_out_of_reach():
    snr = np.geomspace(1e-6, 1e3, 30)
    assert ergodic_nats(snr, 1, 20) == pytest.approx(ergodic_nats(snr), rel=1e-10)


@pytest.mark.parametrize("antennas", [1, 4])
def test_a_robots_losses_agree_with_drawn_channels_and_keep_their_budget(antennas):
    """Two robots on one channel, at a target that plain sampling can see."""
    snapshot = snapshot_of("uu", [[80, 80 + (isolation_db := 8 if antennas == 1 else 0.1)], [80 + isolation_db, 80]])
    keys = {"ap.antennas": antennas, "urllc.loss_probability": 0.4, "radio.channels": 1, "urllc.rate_pps": 2000}
    snapshot = replace(snapshot, rate_pps=np.full(2, 2000.0))
    plan, rng = checked(snapshot, scenario := scenario_with(ROBOTS | keys)).allocation, np.random.default_rng(0)
    (own, gain), (other, _) = combined(rng, antennas), combined(rng, antennas)
    leaked = abs(np.sum(own.conj() * other, axis=1)) ** 2 / gain * (rng.random(DRAWS) < 0.25)
    density = plan.tx_power_w * 10 ** (-snapshot.loss_db[:, 0] / 10) / (120e3 * np.array([plan.subcarriers[0], 48]))
    assert density[1] > 0.5 * 10**-20.4
    sinr, uses = density[0] * gain / (10**-20.4 + density[1] * leaked), 15 * plan.subcarriers[0]
    lost = ndtr((256 * math.log(2) - uses * np.log1p(sinr)) / np.sqrt(uses * (1 - (1 + sinr) ** -2)))
    radio = Radio(snapshot, plan, scenario, plan.channel)
    simulated = np.mean([radio.run(rng).errors[0] for _ in range(40)])
    assert simulated == pytest.approx(lost.mean(), abs=4 * lost.std() / DRAWS**0.5) and 0.002 < lost.mean() < 0.2


def test_a_plan_for_the_mean_interference_would_lose_too_many_packets():
    apart, snapshot = (snapshot_of("uu", [[80, other], [other, 80]]) for other in (86, 80.5))
    keys = ROBOTS | {"ap.antennas": 8, "radio.channels": 1}
    assert api.verify(apart, checked(apart, scenario := scenario_with(keys)).allocation, scenario).passed
    assert not checked(snapshot, scenario).feasible
    # The plan for own bands, raised by the mean of the interference at which it settles.
    blind = checked(snapshot, scenario_with(keys | {"radio.channels": 2})).allocation
    coupling = blind.tx_power_w[0] * 10**-8.05 / 16 / (48 * 120e3 * 10**-20.4)
    raised = replace(blind, tx_power_w=blind.tx_power_w / (1 - coupling), channel=np.zeros(2, int))
    assert api.verify(snapshot, raised, scenario).broken["late"].all()


def test_optional_offloading_keeps_its_energy_behind_antennas_on_a_shared_channel():
    snapshot = snapshot_of("udud", [[100, 108]] * 2 + [[108, 100]] * 2)
    keys = {"ap.antennas": 4, "radio.channels": 1, "radio.max_bits_per_hz": 2, "device.radio_w": 0.02}
    plan = checked(snapshot, scenario := scenario_with(keys | {"device.amplifier_efficiency": 0.3})).allocation
    assert api.verify(snapshot, plan, scenario).passed
    lower_top = api.verify(snapshot, plan, scenario_with(keys | {"radio.max_bits_per_hz": 1, "ap.antennas": 1}))
    assert lower_top.broken["unserved"][[1, 3]].all()


@pytest.mark.slow
def test_full_cores_agree_with_a_plain_queue():
    cores, keys = 4, {"urllc.loss_probability": 1e-2, "ap.cpu_ghz": 0.4, "delay_tolerant.cycles_per_byte": 1320}
    snapshot = snapshot_of("u" * 8 + "d" * 8, [85] * 16, [500] * 8 + [40] * 8, [256] * 8 + [30e3] * 8)
    scenario = scenario_with(keys | {"ap.cores": cores, "delay_tolerant.max_cpu_ghz": 1, "urllc.offload": "required"})
    plan = checked(snapshot, scenario).allocation
    long_load = plan.offload_probability[8:].sum() * 40 * 30e3 * 165 / (cores * 0.4e9)
    short_load = 8 * 500 * 256 * 41.25 / (cores * 0.4e9)
    assert long_load + short_load == pytest.approx(0.005 ** (1 / (5e4 * 7 / 10_560 - 1)), rel=1e-6)
    plain = server_late_share(np.random.default_rng(0), 10**7, 8, 0.0625 / cores, 0.2112, long_load, 99.0, 1, 7.0)
    late = api.verify(snapshot, plan, scenario).server_late_share
    assert late.low[:8].mean() < plain < late.high[:8].mean() and 0.002 < plain < 0.005
    assert api.verify(snapshot, plan, scenario_with(keys | {"ap.cores": 3}), time_limit_s=5).broken["late"][:8].all()
