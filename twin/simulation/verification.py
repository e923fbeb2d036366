"""Run a plan until every flow is seen to keep its promises or to break one, or until time is up.

Nothing here uses the delay laws or the rate formula that the plan was made with.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from edgetwin.twin.physics.checker import check, cycles_per_bit, server_loads
from edgetwin.twin.physics.energy import band_shares, flow_j_per_mbit
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.simulation.device import local_late_shares
from edgetwin.twin.simulation.radio import SLOTS, Carried, Radio
from edgetwin.twin.simulation.server import Server
from edgetwin.twin.simulation.splitting import late_shares
from edgetwin.twin.simulation.verdict import FEWEST_RUNS, Estimate, Verification
from edgetwin.twin.snapshot import NO_AP, Allocation, Floats, Ints, Snapshot
from edgetwin.twin.streams import Stream, generator

TIME_LIMIT_S = 120.0
# Long packets are uniform from 2/3 to 4/3 of their mean, as the paper's [50, 100].
_SIZE_SPREAD = 1 / 3
_TRIALS, _THREADS = 150, 2
# The checker's constraints that no simulation is needed for.
_LIMITS = ("subcarriers", "server load", "transmit power", "local clock", "local workload", "count of")


class _ServerRuns:
    """One core of an AP's server. Each short packet, and each burst, that the plan offloads picks a core at random."""

    def __init__(self, snapshot: Snapshot, plan: Allocation, scenario: Scenario, m: int, seed: int) -> None:
        offloads, burst = (plan.ap == m) & (plan.offload_probability > 0), scenario.delay_tolerant.burst_packets
        self.flows, long = np.flatnonzero(offloads & snapshot.urllc), offloads & ~snapshot.urllc
        ap = scenario.ap.named(snapshot.aps[m])
        per_slot = plan.offload_probability * snapshot.rate_pps * scenario.radio.slot_s / ap.cores
        work = snapshot.packet_bits * cycles_per_bit(snapshot, scenario) / ap.cycles_per_slot(scenario.radio)
        traffic = per_slot[self.flows], work[self.flows], per_slot[long] / burst, work[long]
        self._server = Server(*traffic, _SIZE_SPREAD, burst, scenario.deadline_slots - 1.0)
        self._stable = per_slot[offloads] @ work[offloads] < 1 - 1e-6
        self._rng, self._target = generator(seed, Stream.VERIFICATION, 1 + m), scenario.urllc.loss_probability
        self._late: list[Floats] = []
        self._unexplored: list[float] = []

    def run(self, count: int, going: Callable[[], bool]) -> None:
        while self._stable and len(self._late) < count:
            if (shares := late_shares(self._rng, self._server, _TRIALS, self._target, going)) is None:
                return
            self._late.append(shares[0])
            self._unexplored.append(shares[1])

    def estimate(self) -> Estimate:
        """Packets that the simulation says nothing of count as late in the upper limit."""
        if not self._stable:
            return Estimate(*np.ones((3, len(self.flows))))
        value, low, high = Estimate.of(self._late, len(self.flows), 1.0)
        return Estimate(value, low, np.minimum(high + np.mean(self._unexplored or 1.0), 1.0))


class _Trial:
    def __init__(self, snapshot: Snapshot, plan: Allocation, scenario: Scenario, seed: int) -> None:
        assert plan.channel is not None
        self.snapshot, self.plan, self.scenario = snapshot, plan, scenario
        self.faults = [str(v) for v in check(snapshot, plan, scenario) if v.constraint.startswith(_LIMITS)]
        self._radio, self._rng = Radio(snapshot, plan, scenario, plan.channel), generator(seed, Stream.VERIFICATION)
        self._carried: list[Carried] = []
        self._local: list[Floats] = []
        busy: Ints = np.unique(plan.ap[snapshot.urllc & (plan.offload_probability > 0) & (plan.ap != NO_AP)])
        self.servers = [_ServerRuns(snapshot, plan, scenario, m, seed) for m in busy.tolist()]

    def run_links_and_devices(self, count: int, deadline: float) -> None:
        snapshot, scenario, short = self.snapshot, self.scenario, self.snapshot.urllc
        cycles = snapshot.packet_bits[short] * scenario.device.cycles_per_bit
        service_slots = np.maximum(np.ceil(cycles / np.maximum(self.plan.cpu_cycles_per_slot[short], 1e-9) - 1e-9), 1)
        per_slot = snapshot.rate_pps[short] * scenario.radio.slot_s
        while len(self._carried) < count and time.monotonic() < deadline:
            self._carried.append(self._radio.run(self._rng))
            # A device that cannot do the work loses all that it keeps.
            self._local.append(short.astype(float))
            if not scenario.urllc.must_offload:
                self._local[-1][short] = local_late_shares(self._rng, per_slot, service_slots, scenario.deadline_slots)

    def _energy_j_per_mbit(self, offloaded: Floats, unserved: Floats) -> Floats:
        """URLLC computes what its link does not take. The other service spends as planned, on fewer bits."""
        snapshot, plan = self.snapshot, self.plan
        clocks = np.bincount(snapshot.owner, plan.cpu_cycles_per_slot)[snapshot.owner]
        x = np.where(snapshot.urllc, offloaded, plan.offload_probability)
        spending = plan.tx_power_w, clocks, band_shares(snapshot, plan, self.scenario)
        flows = zip(snapshot.urllc, snapshot.rate_pps, snapshot.packet_bits, x, *spending, strict=True)
        with np.errstate(divide="ignore"):
            return np.array([flow_j_per_mbit(self.scenario, *flow) for flow in flows]) / (1 - unserved)

    def result(self) -> Verification:
        snapshot, plan, flows = self.snapshot, self.plan, len(self.snapshot.users)
        x, short = plan.offload_probability, snapshot.urllc
        carried = Estimate.of([run.share for run in self._carried], flows, math.inf)
        errors = Estimate.of([run.errors for run in self._carried], flows, 1.0)
        local, server = Estimate.of(self._local, flows, 1.0), Estimate(*np.zeros((3, flows)))
        for runs in self.servers:
            for whole, part in zip(server, runs.estimate(), strict=True):
                whole[runs.flows] = part
        # A flow never offloads more than planned, or the servers would not hold. Carrying less is the high end.
        offloaded = [np.minimum(share, x) for share in (carried.value, carried.high, carried.low)]
        served = 1 / np.maximum(np.append(server_loads(snapshot, plan, self.scenario), 0)[plan.ap], 1)
        unserved = [np.where(short, 0, x - np.minimum(share, served * x)) for share in offloaded]
        energies = np.array([self._energy_j_per_mbit(*pair) for pair in zip(offloaded, unserved, strict=True)])
        # A deep fade outlasts the deadline, so what stays on the device meets a queue that gets every packet.
        late = [
            short * np.minimum(error + sent * at_server + (1 - kept_from) * at_home, 1)
            for error, sent, at_server, kept_from, at_home in zip(
                errors, (offloaded[0], offloaded[2], offloaded[1]), server, offloaded, local, strict=True
            )
        ]
        return Verification(
            snapshot,
            plan,
            Estimate(energies[0], energies[1:].min(axis=0), energies[1:].max(axis=0)),
            Estimate(*late),
            server,
            Estimate(*unserved),
            self.scenario.urllc.loss_probability,
            SLOTS * len(self._carried),
            self.faults,
        )


def verify(snapshot: Snapshot, plan: Allocation, scenario: Scenario, seed: int, time_limit_s: float) -> Verification:
    """`plan` must name every AP's channel. The runs are doubled until the verdict on the whole plan is in."""
    trial, deadline = _Trial(snapshot, plan, scenario, seed), time.monotonic() + time_limit_s
    count, waiting, pool = FEWEST_RUNS, trial.servers, ThreadPoolExecutor(_THREADS, "server")
    try:
        while True:
            trial.run_links_and_devices(count, deadline)
            for future in [pool.submit(runs.run, count, lambda: time.monotonic() < deadline) for runs in waiting]:
                future.result()
            result = trial.result()
            if result.passed is not None or time.monotonic() >= deadline:
                return result
            count, waiting = 2 * count, [runs for runs in waiting if result.unproved["late"][runs.flows].any()]
    finally:
        # After Ctrl-C, this is what stops the threads.
        deadline = -math.inf
        pool.shutdown()
