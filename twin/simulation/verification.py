"""Run a plan until every flow is seen to keep its promises or to break one, or until time is up.

Nothing here uses the delay laws or the rate formula that the plan was made with.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from edgetwin.twin.physics.checker import check
from edgetwin.twin.physics.energy import band_shares, flow_j_per_mbit
from edgetwin.twin.physics.link import LinkModel, sends_urllc
from edgetwin.twin.physics.nr import NrLink
from edgetwin.twin.physics.server import packet_slots, server_cores, server_loads
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.simulation.batches import bearable_long_packets
from edgetwin.twin.simulation.device import local_late_shares
from edgetwin.twin.simulation.frame import FrameRadio, place_grants
from edgetwin.twin.simulation.radio import Carried, Radio
from edgetwin.twin.simulation.server import Server
from edgetwin.twin.simulation.splitting import late_shares
from edgetwin.twin.simulation.verdict import FEWEST_RUNS, Delivery, Estimate, Verification
from edgetwin.twin.snapshot import Allocation, Flags, Floats, Snapshot
from edgetwin.twin.streams import Stream, generator

TIME_LIMIT_S = 120.0
# Long packets are uniform from 2/3 to 4/3 of their mean, as the paper's [50, 100].
_SIZE_SPREAD = 1 / 3
_TRIALS, _THREADS = 150, 2
_PROBE_LOAD, _UNBOUNDED = 0.01, 1e30
# The checker's constraints that no simulation is needed for.
_LIMITS = ("subcarriers", "server load", "transmit power", "local clock", "local workload", "count of")


class _ServerRuns:
    """One core of a server, at which the URLLC flows of one deadline and one loss target are judged.

    Each short packet, and each burst, that the plan offloads picks a core at random.
    """

    def __init__(
        self, snapshot: Snapshot, plan: Allocation, scenario: Scenario, judged: Flags, seed: int, kind: int
    ) -> None:
        m, burst, demands = plan.ap[first := judged.argmax()], scenario.burst_packets, scenario.demands(snapshot)
        offloads = ((plan.ap == m) | scenario.server.shared) & (plan.offload_probability > 0)
        self._present, long = np.flatnonzero(offloads & snapshot.urllc), offloads & ~snapshot.urllc
        self.flows, self._judged = np.flatnonzero(judged), judged[self._present]
        per_slot = plan.offload_probability * snapshot.rate_pps * scenario.radio.slot_s
        per_slot, work = per_slot / server_cores(snapshot, plan, scenario)[m], packet_slots(snapshot, plan, scenario)
        traffic = per_slot[self._present], work[self._present], per_slot[long] / burst, work[long]
        self._server = Server(*traffic, _SIZE_SPREAD, burst, scenario.whole_slots(demands.deadline_ms)[first] - 1.0)
        self._stable = per_slot[offloads] @ work[offloads] < 1 - 1e-6
        self._rng = generator(seed, Stream.VERIFICATION, 1 + int(m) + kind * len(snapshot.aps))
        self._target = float(demands.loss_probability[first])
        self._late: list[Floats] = []
        self._unexplored: list[float] = []

    def run(self, count: int, going: Callable[[], bool]) -> None:
        while self._stable and len(self._late) < count:
            if (shares := late_shares(self._rng, self._server, _TRIALS, self._target, going)) is None:
                return
            self._late.append(np.broadcast_to(shares[0], self._judged.shape)[self._judged])
            self._unexplored.append(shares[1])

    def estimate(self) -> Estimate:
        """Packets that the simulation says nothing of count as late in the upper limit."""
        if not self._stable:
            return Estimate(*np.ones((3, len(self.flows))))
        value, low, high = Estimate.of(self._late, len(self.flows), 1.0)
        return Estimate(value, low, np.minimum(high + np.mean(self._unexplored or 1.0), 1.0))


class _BatchedServerRuns(_ServerRuns):
    """Behind an NR frame. One light flow of probes stands for all, and is late where it meets too many long packets."""

    def __init__(
        self, snapshot: Snapshot, plan: Allocation, scenario: Scenario, judged: Flags, seed: int, kind: int
    ) -> None:
        super().__init__(snapshot, plan, scenario, judged, seed, kind)
        link, server = NrLink(scenario), self._server
        offsets = place_grants(link, snapshot, plan)
        bearable, late = bearable_long_packets(link, snapshot, plan, self._present, self._judged, offsets)
        self._late_anyway = late[self._judged]
        work, short_load = server.short_work_slots.max(keepdims=True), server.short_per_slot @ server.short_work_slots
        chance = np.minimum(min(short_load, _PROBE_LOAD) / work, 1.0)
        self._server = server._replace(
            short_per_slot=chance,
            short_work_slots=work,
            long_work_slots=server.long_work_slots * (1 - chance * work) / max(1 - short_load, 1e-9),
            delay_slots=(bearable + 1 + 1e-9) * work.item(),
        )

    def run(self, count: int, going: Callable[[], bool]) -> None:
        if len(self._server.long_work_slots):
            super().run(count, going)

    def estimate(self) -> Estimate:
        shared = super().estimate() if len(self._server.long_work_slots) or not self._stable else (0.0, 0.0, 0.0)
        return Estimate(*(np.maximum(self._late_anyway, part) for part in shared))


class _Trial:
    def __init__(self, snapshot: Snapshot, plan: Allocation, scenario: Scenario, seed: int) -> None:
        assert plan.channel is not None
        self.snapshot, self.plan, self.scenario = snapshot, plan, scenario
        self.faults = [str(v) for v in check(snapshot, plan, scenario) if v.constraint.startswith(_LIMITS)]
        self._link, self._rng = (link := LinkModel.of(scenario)), generator(seed, Stream.VERIFICATION)
        self._carried: list[Carried] = []
        self._local: list[Floats] = []
        self._demands, sends = scenario.demands(snapshot), sends_urllc(snapshot, plan)
        on_frame = isinstance(link, NrLink)
        self._radio = (
            FrameRadio(link, snapshot, plan, self._rng)
            if isinstance(link, NrLink)
            else Radio(snapshot, plan, scenario, plan.channel)
        )
        kinds = np.unique(np.column_stack(self._demands[:2])[sends], axis=0, return_inverse=True)[1].ravel()
        (kind := np.full(len(sends), -1))[sends], server = kinds, plan.ap * (not scenario.server.shared)
        self.servers = [
            (_BatchedServerRuns if on_frame else _ServerRuns)(
                snapshot, plan, scenario, (server == m) & (kind == k), seed, k
            )
            for m, k in sorted(set(zip(server[sends].tolist(), kinds.tolist(), strict=True)))
        ]

    def run_links_and_devices(self, count: int, deadline: float) -> None:
        snapshot, scenario, demands = self.snapshot, self.scenario, self._demands
        cycles, per_slot = snapshot.packet_bits * demands.cycles_per_bit, snapshot.rate_pps * scenario.radio.slot_s
        service_slots = np.maximum(np.ceil(cycles / np.maximum(self.plan.cpu_cycles_per_slot, 1e-9) - 1e-9), 1)
        deadline_slots = scenario.whole_slots(demands.deadline_ms) * (snapshot.urllc & ~demands.must_offload)
        while len(self._carried) < count and time.monotonic() < deadline:
            self._carried.append(self._radio.run(self._rng))
            # A device that cannot do the work loses all that it keeps.
            self._local.append(local := snapshot.urllc.astype(float))
            for slots in sorted(set(deadline_slots.tolist()) - {0}):
                some = deadline_slots == slots
                local[some] = local_late_shares(self._rng, per_slot[some], service_slots[some], slots)

    def _energy_j_per_mbit(self, offloaded: Floats, unserved: Floats, band: Floats, power: Floats) -> Floats:
        """URLLC computes what its link does not take. A stream spends these multiples of its plan, on fewer bits."""
        snapshot, plan = self.snapshot, self.plan
        clocks = np.bincount(snapshot.owner, plan.cpu_cycles_per_slot)[snapshot.owner]
        x = np.where(snapshot.urllc, offloaded, plan.offload_probability)
        airtimes = self._link.airtimes(snapshot, plan.grant_period_ms)
        spending = power * plan.tx_power_w, clocks, band * band_shares(snapshot, plan, self.scenario), airtimes
        flows = zip(
            snapshot.urllc,
            snapshot.rate_pps,
            snapshot.packet_bits,
            x,
            *spending,
            self._demands.cycles_per_bit,
            strict=True,
        )
        with np.errstate(divide="ignore"):
            return np.array([flow_j_per_mbit(self.scenario, *flow) for flow in flows]) / (1 - unserved)

    def _on_frame(self) -> tuple[Estimate, Estimate, Delivery | None]:
        """The band and the power that each flow used, as multiples of its plan; and what it delivered."""
        flows, runs = len(self.snapshot.users), [run.on_frame for run in self._carried if run.on_frame]
        if not isinstance(self._link, NrLink):
            return Estimate(*np.ones((3, flows))), Estimate(*np.ones((3, flows))), None
        goodput, band, power = (Estimate.of([run[part] for run in runs], flows, _UNBOUNDED) for part in range(3))
        means_ms = np.ma.masked_invalid([run.mean_delay_ms for run in runs] or np.full((1, flows), np.nan))
        longest_ms = np.fmax.reduce([run.longest_delay_ms for run in runs] + [np.full(flows, np.nan)])
        return band, power, Delivery(goodput, means_ms.mean(axis=0).filled(np.nan), longest_ms)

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
        band, power, delivery = self._on_frame()
        energies = np.array(list(map(self._energy_j_per_mbit, offloaded, unserved, band, power)))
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
            float(self._demands.loss_probability[short].max(initial=0.0)) or self.scenario.urllc.loss_probability,
            self._radio.slots * len(self._carried),
            self.faults,
            delivery,
            self._demands.loss_probability,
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
