"""Shared channels: python -m tests.benchmarks.channels city|fewest SITES POSITIONS, full SITES, gap, or bursts."""

import math
import sys
import time

import numpy as np

from edgetwin import api
from edgetwin.solver.budget import Budget
from edgetwin.solver.cell.allocator import allocate
from edgetwin.solver.levels.first_plan import lowest_level_plan
from edgetwin.solver.problem import Network
from edgetwin.twin.physics.server import server_loads
from edgetwin.twin.world.topology import build_topology, distances_m
from tests.benchmarks.networks import city
from tests.helpers import checked, scenario_with, snapshot_of
from tests.solver.interference.reference import Coupled

LIMIT_S, SNAPSHOTS = 30.0, 3


def by_distance(sites_m, channels):
    """The best of 50 descents on the summed mean gain between sites that share a channel."""
    gain, rng, best = np.maximum(distances_m(sites_m, sites_m), 20) ** -3.76, np.random.default_rng(0), (math.inf, None)
    np.fill_diagonal(gain, 0)
    for _ in range(50):
        channel = rng.integers(channels, size=len(gain))
        for m in np.concatenate([rng.permutation(len(gain)) for _ in range(8)]):
            channel[m] = np.bincount(channel, gain[m], channels).argmin()
        best = min(best, ((gain * (channel[:, None] == channel)).sum(), channel), key=lambda pair: pair[0])
    return best[1]


def _heard(problem, association, channel, rises):
    """The worst energy when every cell takes its own optimum at these noises, and the noises that this causes."""
    links, energies = allocate(problem.with_noise(rises), association)
    sent = (
        links["short_bits_per_slot"] * links["short_x"] * links["short_t"]
        + links["long_bits_per_slot"] * links["long_t"]
    )
    others = (association[:, None] != np.arange(len(channel))) & (channel[association][:, None] == channel)
    noise = problem.aps["noise_j_per_mbit"] * problem.aps["subcarriers"] * problem.aps["uses_per_subcarrier"]
    return energies.max(), 1 + np.nan_to_num(sent, posinf=0) @ (others * 10 ** (-problem.loss_db / 10)) / noise


def plain_iteration(problem, channel):
    """Allocate, update the noise, search again: the best plan met that holds against its own interference.

    It spends a third of the time at each of three dampings.
    """
    best = math.inf
    for damping in (1.0, 0.5, 0.25):
        deadline, rises, association = time.monotonic() + LIMIT_S / 3, np.ones(len(channel)), None
        while time.monotonic() < deadline:
            association = lowest_level_plan(problem.with_noise(rises), association, Budget(0.5)).association
            assumed = heard = _heard(problem, association, channel, rises)[1]
            for _ in range(25):
                energy, caused = _heard(problem, association, channel, assumed)
                if energy >= best or (caused <= assumed).all():
                    best = min(best, energy)
                    break
                assumed = np.maximum(assumed, 1.01 * caused)
            rises = rises ** (1 - damping) * heard**damping
    return best


def _city_plans(sites, positions, channels, cpu_ghz=0.4):
    scenario = api.load_scenario(overrides=city(sites, positions) | {"radio.channels": channels, "ap.cpu_ghz": cpu_ghz})
    for snapshot in api.sample(scenario, SNAPSHOTS, seed=5):
        yield scenario, snapshot, checked(snapshot, scenario, "guarded", time_limit_s=LIMIT_S)


def against_plain(sites, positions):
    for channels in (12, 7):
        for scenario, snapshot, plan in _city_plans(sites, positions, channels):
            problem = Network(scenario, snapshot.aps).problem(snapshot)
            apart = lowest_level_plan(problem.with_own_bands(), None, Budget(5)).energy_j_per_mbit
            plain = plain_iteration(problem, by_distance(build_topology(scenario.layout, 1).ap_position_m, channels))
            ours = plan.energy_j_per_mbit
            print(f"{channels} channels: own bands {apart:.4f}, plain {plain:.4f}, guarded {ours:.4f}", flush=True)


def fewest(sites, positions):
    for channels in (3, 2, 1):
        energies = [plan.energy_j_per_mbit for *_, plan in _city_plans(sites, positions, channels)]
        print(f"{channels} channels: {np.round(energies, 4)}", flush=True)


def full_servers(sites):
    """Users near the sites and servers of 0.3 GHz leave the least room to avoid interference."""
    for channels in (None, 7):
        energies = [plan.energy_j_per_mbit for *_, plan in _city_plans(sites, None, channels, 0.3)]
        print(f"{channels or 'own'} channels: {np.round(energies, 4)}", flush=True)


def gap():
    """Over SLSQP on the same association and channels, and over `exhaustive`."""
    for preset, channels, each in (("congested-2ap", 1, 4), ("congested-3ap", 1, 3), ("congested-3ap", 2, 3)):
        values = {"radio.channels": channels, "users.urllc": each, "users.delay_tolerant": each}
        scenario, ratios = api.load_scenario(preset, values), []
        for snapshot in api.sample(scenario, 50, seed=7):
            plan, best = (checked(snapshot, scenario, method) for method in ("guarded", "exhaustive"))
            if plan.energy_j_per_mbit < 1.1:
                optimum = Coupled(snapshot, plan.allocation.ap, plan.allocation.channel).optimum(plan.allocation)
                ratios.append(
                    plan.energy_j_per_mbit / np.array([optimum, best.energy_j_per_mbit, best.lower_bound_j_per_mbit])
                )
        for name, column in zip(("SLSQP", "exhaustive", "own bands"), np.transpose(ratios), strict=True):
            print(
                f"{preset} on {channels}, {len(column)} snapshots, over {name}:",
                np.percentile(column, [0, 50, 90, 100]).round(4),
            )


def bursts():
    """The server's late share over its half of the target, where plans fill the server to its limit."""
    for target, users in ((1e-3, 1), (1e-3, 5), (1e-3, 15), (1e-7, 5)):
        for burst in range(1, 9):
            scenario = scenario_with({"urllc.loss_probability": target, "delay_tolerant.burst_packets": burst})
            rates_pps = [500] * users + [2] * 14
            snapshot = snapshot_of("u" * users + "d" * 14, [85] * (users + 14), rates_pps)
            plan = checked(snapshot, scenario).allocation
            result = api.verify(snapshot, plan, scenario)
            share = result.server_late_share.value[:users].mean() / (target / 2)
            load = server_loads(snapshot, plan, scenario)[0]
            print(
                f"{target:g}, {users} URLLC, bursts of {burst}: load {load:.3f}, {share:.2f}, {result.passed}",
                flush=True,
            )


if __name__ == "__main__":
    {"city": against_plain, "fewest": fewest, "full": full_servers, "gap": gap, "bursts": bursts}[sys.argv[1]](
        *sys.argv[2:]
    )
