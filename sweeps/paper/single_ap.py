"""Experiment 1: one AP, against offloading everything and offloading nothing."""

import math

import numpy as np

from edgetwin.pipeline.results.statistics import feasible_mean
from edgetwin.pipeline.results.table import Row
from edgetwin.solver.methods import Request, plan
from edgetwin.solver.plan import Plan
from edgetwin.solver.problem import Network
from edgetwin.sweeps.paper.design import Scale
from edgetwin.twin.files.loading import load
from edgetwin.twin.physics.channel import ergodic_nats, inverse_q
from edgetwin.twin.physics.energy import flow_j_per_mbit
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Allocation, Snapshot
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.sources import open_source

USER_COUNTS = (10, 14, 18, 22, 26)
# Mean SNRs from -60 to 150 dB, and the nats that each carries, to invert the ergodic rate.
_LOG_SNR = np.linspace(-14, 35, 5000)
_NATS = ergodic_nats(np.exp(_LOG_SNR))


def _most_offloading(scenario: Scenario, snapshot: Snapshot, flow: int, subcarriers: float) -> tuple[float, float]:
    """The highest offloading probability that these subcarriers and the power limit allow, and the power for it."""
    if subcarriers == 0:
        return 0.0, 0.0
    max_power_w, bandwidth_hz = scenario.device.max_power_w, subcarriers * scenario.ap.subcarrier_hz
    snr_per_w = 10 ** (-snapshot.loss_db[flow, 0] / 10) / (bandwidth_hz * scenario.ap.noise_w_per_hz)
    nats = snapshot.packet_bits[flow] * math.log(2)
    if snapshot.urllc[flow]:
        uses = bandwidth_hz * scenario.radio.slot_s
        snr = scenario.radio.snr_loss * math.expm1(
            inverse_q(scenario.urllc.loss_probability / 2) / uses**0.5 + nats / uses
        )
        return math.exp(-snr / (snr_per_w * max_power_w)), max_power_w
    needed = snapshot.rate_pps[flow] * nats / bandwidth_hz
    most = float(np.interp(math.log(snr_per_w * max_power_w), _LOG_SNR, _NATS))
    if most < needed:
        return most / needed, max_power_w
    return 1.0, math.exp(np.interp(needed, _NATS, _LOG_SNR)) / snr_per_w


def baseline_j_per_mbit(scenario: Scenario, snapshot: Snapshot, proposed: Allocation, offload: bool) -> float:
    """The worst user's energy under "all local", or under "all MEC" on the proposed allocation's subcarriers.

    Offloading every URLLC packet would take unbounded power, so "all" means all that the power limit allows.
    """
    worst = 0.0
    for flow, urllc in enumerate(snapshot.urllc):
        x, power_w = _most_offloading(scenario, snapshot, flow, proposed.subcarriers[flow] if offload else 0)
        traffic = snapshot.rate_pps[flow], snapshot.packet_bits[flow]
        long_clock = (1 - x) * math.prod(traffic) * scenario.radio.slot_s * scenario.device.cycles_per_bit
        if not urllc and long_clock > scenario.delay_tolerant.max_cycles_per_slot:
            return math.inf
        clock = proposed.cpu_cycles_per_slot[flow] if urllc else long_clock
        worst = max(worst, flow_j_per_mbit(scenario, urllc, *traffic, x, power_w, clock))
    return worst


def _on_strongest(snapshot: Snapshot, scenario: Scenario) -> Plan:
    return plan("strongest", Request(snapshot, scenario, Network(scenario, snapshot.aps).problem(snapshot)))


def _rows(preset: str, users: int, seed: int, snapshots: int) -> list[Row]:
    counts = {"users.urllc": users // 2, "users.delay_tolerant": users // 2}
    paper, exact = (load(Scenario, preset, counts | {"allocator": name}, "reproduce") for name in ("paper", "exact"))
    energies = []
    for snapshot in open_source(paper).snapshots(snapshots, seed, Stream.SAMPLE):
        proposed, best = _on_strongest(snapshot, paper), _on_strongest(snapshot, exact)
        energies.append({"paper": proposed.energy_j_per_mbit, "exact": best.energy_j_per_mbit})
        for name, offload in (("all_mec", True), ("all_local", False)) if preset == "single-ap" else ():
            allocation = proposed.allocation
            energies[-1][name] = baseline_j_per_mbit(paper, snapshot, allocation, offload) if allocation else math.inf
    by_method = {method: np.array([row[method] for row in energies]) for method in energies[0]}
    return [
        {"scenario": preset, "users": users, "seed": seed, "method": method}
        | {"energy_j_per_mbit": float(feasible_mean(values)), "infeasible_share": float(np.isinf(values).mean())}
        for method, values in by_method.items()
    ]


def run(seed: int, scale: Scale) -> list[Row]:
    """Also both allocators where servers are busy, which tests the claim that Table II is optimal."""
    cases = [*(("single-ap", users) for users in USER_COUNTS), ("congested-2ap", 10)]
    return [row for preset, users in cases for row in _rows(preset, users, seed, scale.single_ap_snapshots)]
