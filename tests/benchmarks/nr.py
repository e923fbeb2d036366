"""The figures of docs/explanation/nr.md and real-network.md.

The parts are `rates`, `gap`, `optima`, `networks`, `speed` and `sionna`. The last needs `pip install sionna-no-rt`.
"""

import itertools
import math
import sys
import time

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincinv, ndtr

from edgetwin import api
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.twin.errors import quietly
from edgetwin.twin.files.loading import override
from edgetwin.twin.physics.channel import ergodic_nats
from edgetwin.twin.physics.link import LinkModel
from edgetwin.twin.simulation.block_errors import error_curve
from tests.helpers import checked, problem_of, scenario_with, snapshot_of
from tests.solver.cell.nr_reference import drawn_cell
from tests.solver.cell.test_nr import MEASURED_MBPS, top_rate_mbps, unrounded, warehouse
from tests.twin.simulation.test_frame import drawn_network


def rates():
    for mhz, measured in [*MEASURED_MBPS, (100, 180)]:
        ours, ideal = top_rate_mbps(mhz), top_rate_mbps(mhz, {"radio.link": "ideal"})
        print(f"{mhz} MHz: measured {measured}, NR {ours:.1f} ({ours / measured - 1:+.1%}), ideal link {ideal:.0f}")


def _expected_bits(link, blocks, snr_db):
    """[fades, schemes], by the shipped curves."""
    half_db, spread_db = np.array([error_curve(mcs, blocks) for mcs in link.schemes]).T
    return [link.block_bits(mcs, blocks) for mcs in link.schemes] * ndtr((snr_db[:, None] - half_db) / spread_db)


def _gap_db(link, blocks, antennas, bits):
    fades_db = 10 * np.log10(gammaincinv(antennas, (np.arange(400) + 0.5) / 400))
    real = brentq(
        lambda db: _expected_bits(link, blocks, db + fades_db).max(axis=1).mean() / (144 * blocks) - bits, -30, 70
    )
    return real - brentq(lambda db: ergodic_nats(10 ** (db / 10), antennas, 5.5547) / math.log(2) - bits, -30, 70)


def gap():
    """The gap at which the smooth law equals the goodput of link adaptation over the measured curves."""
    link = LinkModel.of(warehouse({}))
    for blocks in (1, 2, 4, 8):
        gaps = [_gap_db(link, blocks, *case) for case in itertools.product((2, 4, 8), (0.877, 1.2, 2, 3, 4, 4.8))]
        print(f"{blocks} blocks: {min(gaps):.1f} to {max(gaps):.1f} dB")


def optima(count=200):
    rows = []
    for seed in range(int(count)):
        snapshot, keys = drawn_cell(seed, most_users=4)
        ours, cell = unrounded(snapshot, keys)
        if not np.isclose(ours, theirs := cell.optimum(1), rtol=1e-4, atol=0):
            theirs = cell.optimum(10)
        whole = checked(snapshot, scenario_with(keys)).energy_j_per_mbit
        rows.append((ours, theirs, whole))
        if not np.isclose(ours, theirs, rtol=1e-3, atol=0):
            print(f"seed {seed}: ours {ours:.6g}, theirs {theirs:.6g}", flush=True)
    ours, theirs, whole = np.array(rows).T
    both, lost = np.isfinite(ours + theirs), np.sum(np.isinf(whole) & np.isfinite(ours))
    print(
        f"{len(rows)} cells: {np.sum(np.isinf(ours) & np.isinf(theirs))} infeasible for both, {both.sum()} for neither"
    )
    print("Ours over the general solver's, less 1:", np.percentile(ours[both] / theirs[both] - 1, [0, 100]))
    cost = whole[np.isfinite(whole + ours)] / ours[np.isfinite(whole + ours)] - 1
    print(f"Whole blocks: {lost} cells lost; median, 90th and largest cost", np.percentile(cost, [50, 90, 100]))


def networks(count=30, first=0):
    passed, shared, seeds, nearest = 0, 0, itertools.count(int(first)), 0.0
    for _ in range(int(count)):
        while not (plan := checked(*(network := drawn_network(seed := next(seeds))), "guarded")).feasible:
            pass
        found = api.verify(plan.snapshot, plan.allocation, network[1], time_limit_s=20)
        passed, shared = passed + bool(found.passed), shared + (plan.allocation.channel is not None)
        nearest = max(nearest, found.late_share.value.max() / found.late_target)
        if not found.passed:
            wrong = {
                name: np.flatnonzero(flags | found.unproved[name]).tolist() for name, flags in found.broken.items()
            }
            print(f"seed {seed}: {found.passed}, {wrong} {found.faults}", flush=True)
    print(
        f"{passed} of {count} plans passed, {shared} of them on shared channels, from {seed + 1 - int(first)} networks"
    )
    print(f"The flow nearest to its loss target lost {nearest:.2f} of it")


def speed():
    """The same cells on the ideal link and on NR, in turn. Only those that are feasible on both count."""
    optional = {"urllc.offload": "optional", "delay_tolerant.offload": "optional", "device.j_per_cycle_at_1ghz": 1e-4}
    cases = {
        "the warehouse's cell": {},
        "its band nearly full": {"ap.bandwidth_mhz": 15},
        "URLLC alone, and short of band": {
            "users.urllc": 20,
            "users.delay_tolerant": 0,
            "ap.bandwidth_mhz": 10,
            "urllc.rate_pps": 250,
        },
        "no radio power to hide the blocks": {
            "device.radio_w": 0,
            "ap.bandwidth_mhz": 15,
            "users.urllc": 8,
            "urllc.rate_pps": 100,
        },
        "optional offloading": optional | {"delay_tolerant.max_cpu_ghz": 4},
    }
    cell = {"layout.aps_m": [[60, 30]], "users.urllc": 4, "users.delay_tolerant": 2, "urllc.deadline_ms": 10}
    for name, keys in cases.items():
        nr = warehouse(cell | {"nr.tdd": "DDSUU"} | keys)
        scenarios, together = (override(nr, {"radio.link": "ideal"}), nr), np.zeros(nr.users.count, np.int64)
        pairs = [[problem_of(snapshot, one) for one in scenarios] for snapshot in api.sample(nr, 100)]
        pairs = [pair for pair in pairs if all(ap_energies(one, together)[0] < math.inf for one in pair)]

        def seconds(side, pairs=pairs, together=together):
            started = time.thread_time()
            for pair in pairs:
                ap_energies(pair[side], together)
            return time.thread_time() - started

        ratios = np.percentile([seconds(1) / seconds(0) for _ in range(50)], [50, 25, 75])
        print("{} ({} cells): {:.2f} (quartiles {:.2f} to {:.2f})".format(name, len(pairs), *ratios))


def _goodput(link, antennas, snr_db, fades, rng):
    """Bits on a data element of four blocks through Sionna's chain, and the half width of a 95% interval."""
    from tools.pusch import decodes

    # One fade from each stratum, with neighbours paired for the interval.
    gain = gammaincinv(antennas, (np.arange(fades) + rng.random(fades)) / fades)
    direction = rng.standard_normal((fades, antennas)) + 1j * rng.standard_normal((fades, antennas))
    channel = direction * np.sqrt(10 ** (snr_db / 10) * gain / np.sum(abs(direction) ** 2, axis=1))[:, None]
    chosen, bits = _expected_bits(link, 4, snr_db + 10 * np.log10(gain)).argmax(axis=1), np.zeros(fades)
    for scheme in np.unique(chosen):
        mcs = link.schemes[scheme]
        bits[chosen == scheme] = link.block_bits(mcs, 4) * decodes(mcs, 4, channel[chosen == scheme], rng) / 576
    return bits.mean(), 1.96 * math.sqrt(np.sum((bits[::2] - bits[1::2]) ** 2)) / fades


def sionna(antennas=4, links=20, fades=200):
    """Each link is a lone stream of 1 Mbit/s, sent at its plan's power density and at 2 dB less."""
    import torch

    torch.set_num_threads(1)
    scenario, rng = warehouse({"nr.tdd": "DDSUU", "ap.antennas": int(antennas)}), np.random.default_rng(0)
    link = LinkModel.of(scenario)

    def planned(loss_db):
        return checked(snapshot_of("d", [loss_db], [1 / 0.3]), scenario).allocation

    edge_db = next(db for db in np.arange(160, 100, -0.1) if planned(db))
    print("loss, dB | planned bits on an element | through Sionna | at 2 dB less")
    for loss_db in np.linspace(70, edge_db, int(links)):
        plan = planned(loss_db)
        snr_db = (
            10 * math.log10(plan.tx_power_w[0] / (plan.subcarriers[0] * 30e3 * scenario.ap.noise_w_per_hz)) - loss_db
        )
        bits = 1e6 / (plan.subcarriers[0] * 30e3 * link.uplink_share * link.data_share)
        found = [_goodput(link, int(antennas), snr_db - less_db, int(fades), rng) for less_db in (0, 2)]
        print(
            f"{loss_db:.1f} | {bits:.3f} |", " | ".join("{:.3f} +- {:.3f}".format(*pair) for pair in found), flush=True
        )


if __name__ == "__main__":
    with quietly():
        globals()[sys.argv[1]](*sys.argv[2:])
