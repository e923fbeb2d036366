"""Hold an allocation against every constraint of problem P1, from the raw equations. Nothing here searches."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from edgetwin.twin.errors import InputError
from edgetwin.twin.physics.energy import band_shares, flow_j_per_mbit
from edgetwin.twin.physics.interference import Channels, noise_rises
from edgetwin.twin.physics.link import LinkModel
from edgetwin.twin.physics.queues import load_under_bursts, local_wait_tail, server_delay_tail
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.sections import Ap
from edgetwin.twin.snapshot import NO_AP, Allocation, Flags, Floats, Snapshot


@dataclass(frozen=True)
class Violation:
    """A constraint that an allocation breaks."""

    constraint: str
    """Its name."""
    subject: str
    """The user or AP that breaks it."""
    value: float
    """What the allocation has, in the constraint's own unit."""
    limit: float
    """The most that it may have."""

    def __str__(self) -> str:
        return f"{self.subject}: {self.constraint} is {self.value:.9g}, above {self.limit:.9g}"


Bound = tuple[str, float, float]
_PER_FLOW = [field.name for field in fields(Allocation) if field.name != "channel"]


def cycles_per_bit(snapshot: Snapshot, scenario: Scenario) -> Floats:
    """Of each flow."""
    return np.where(snapshot.urllc, scenario.cycles_per_bit(urllc=True), scenario.cycles_per_bit(urllc=False))


def server_loads(snapshot: Snapshot, allocation: Allocation, scenario: Scenario, flows: Flags | bool = True) -> Floats:
    """Each AP's utilisation by these flows, which its cores share evenly: equation (10)."""
    offloaded_bits_per_s = allocation.offload_probability * snapshot.rate_pps * snapshot.packet_bits
    served = (allocation.ap != NO_AP) & flows
    cycles_per_s = offloaded_bits_per_s * cycles_per_bit(snapshot, scenario)
    speeds = np.array([ap.cpu_ghz * 1e9 * ap.cores for ap in map(scenario.ap.named, snapshot.aps)])
    return np.bincount(allocation.ap[served], cycles_per_s[served], len(snapshot.aps)) / speeds


def vet_allocation(snapshot: Snapshot, allocation: Allocation) -> None:
    if not isinstance(allocation, Allocation):
        raise InputError("There is no allocation to check. A plan has one only if it is feasible.")
    if any(np.shape(getattr(allocation, name)) != (len(snapshot.users),) for name in _PER_FLOW):
        raise InputError(f"An allocation needs one value for each of the snapshot's {len(snapshot.users)} flows.")
    if not np.isin(allocation.ap, np.arange(NO_AP, len(snapshot.aps))).all():
        raise InputError(f"An allocation's APs are numbered 0 to {len(snapshot.aps) - 1}, or {NO_AP} for none.")
    if allocation.channel is not None and np.shape(allocation.channel) != (len(snapshot.aps),):
        raise InputError(f"An allocation needs a channel for each of the snapshot's {len(snapshot.aps)} APs, or None.")


def check(snapshot: Snapshot, allocation: Allocation, scenario: Scenario, tolerance: float = 1e-6) -> list[Violation]:
    """Every constraint that the allocation breaks by more than `tolerance`, which is a share of the limit.

    It works from the model's raw equations, and shares no search with the solver. An empty list is a pass.
    """
    vet_allocation(snapshot, allocation)
    return [
        Violation(constraint, subject, float(value), float(limit))
        for subject, (constraint, value, limit) in _Audit(snapshot, allocation, scenario).bounds()
        if not value <= limit + tolerance * abs(limit)
    ]


class _Audit:
    def __init__(self, snapshot: Snapshot, allocation: Allocation, scenario: Scenario) -> None:
        self.snapshot, self.plan, self.scenario = snapshot, allocation, scenario
        self.link = LinkModel.of(scenario)
        self.loads = server_loads(snapshot, allocation, scenario)
        self.short_loads = server_loads(snapshot, allocation, scenario, snapshot.urllc)
        self.clocks = np.bincount(snapshot.owner, allocation.cpu_cycles_per_slot)
        self.channels = Channels.of(scenario, snapshot.aps)
        self.channel = self.channels.forced() if allocation.channel is None else allocation.channel
        self.noise_rises = np.ones(len(snapshot.aps))
        self.band_shares, self.shared = band_shares(snapshot, allocation, scenario), self.channels.shared
        if self.channel is not None and len(set(self.channel[self.channels.up].tolist())) < self.channels.up.sum():
            self.shared = True
            self.noise_rises = noise_rises(snapshot, allocation, scenario, self.channel)

    def bounds(self) -> Iterator[tuple[str, Bound]]:
        snapshot, plan = self.snapshot, self.plan
        misplaced = self.channels.misplaced(self.channel)
        yield "The network", ("count of APs without a channel that the scenario allows", misplaced, 0)
        for m, name in enumerate(snapshot.aps):
            ap = self.scenario.ap.named(name)
            yield f"AP {name}", ("subcarriers", plan.subcarriers[plan.ap == m].sum(), ap.subcarriers)
            yield f"AP {name}", ("server load", self.loads[m], ap.max_load)
            if self.scenario.ap.is_down(name):
                sending = np.sum((plan.ap == m) & (plan.offload_probability > 0))
                yield f"AP {name}", ("count of flows that offload to it while it is down", sending, 0)
        for first, power_w in zip(snapshot.first_flow, np.bincount(snapshot.owner, plan.tx_power_w), strict=True):
            yield snapshot.users[first], ("transmit power", power_w, self.scenario.device.max_power_w)
        for flow, service in enumerate(snapshot.services):
            for bound in self._flow(flow):
                yield f"{snapshot.users[flow]} ({service})", bound

    def _flow(self, flow: int) -> Iterator[Bound]:
        snapshot, plan, scenario = self.snapshot, self.plan, self.scenario
        user, urllc, x = snapshot.owner[flow], bool(snapshot.urllc[flow]), plan.offload_probability[flow]
        decisions = np.array([x, plan.subcarriers[flow], plan.tx_power_w[flow], plan.cpu_cycles_per_slot[flow]])
        if invalid := np.sum(~np.isfinite(decisions) | (decisions < 0)):
            yield "count of negative or undefined decisions", invalid, 0
            return
        yield "offload probability", x, 1.0
        yield "count of APs", len({plan.ap[flow], plan.ap[snapshot.first_flow[user]]}), 1
        traffic = snapshot.rate_pps[flow], snapshot.packet_bits[flow]
        spending = plan.tx_power_w[flow], self.clocks[user], self.band_shares[flow]
        energy = flow_j_per_mbit(scenario, urllc, *traffic, x, *spending)
        yield "energy, against the one reported,", energy, plan.energy_j_per_mbit[flow]
        yield "reported energy", plan.energy_j_per_mbit[flow], energy
        if scenario.service(urllc).must_offload:
            yield "local workload, as a share of a flow that must offload,", 1 - x, 0
            yield "local clock", plan.cpu_cycles_per_slot[flow], 0
        else:
            yield from self._local_urllc(flow) if urllc else self._local_delay_tolerant(flow)
        if plan.ap[flow] == NO_AP or plan.subcarriers[flow] == 0:
            yield "offloading without a link", x, 0
            return
        ap = scenario.ap.named(snapshot.aps[plan.ap[flow]])
        if ap.whole_subcarriers:
            yield "fraction of a subcarrier", plan.subcarriers[flow] % 1, 0
        if x > 0:
            bandwidth_hz = plan.subcarriers[flow] * ap.subcarrier_hz
            received_w = plan.tx_power_w[flow] * 10 ** (-snapshot.loss_db[flow, plan.ap[flow]] / 10)
            snr = received_w / (bandwidth_hz * ap.noise_w_per_hz * self.noise_rises[plan.ap[flow]])
            if urllc:
                yield from self._offloaded_urllc(flow, ap, snr)
            else:
                carried = self.link.stream_bits_per_s(ap, plan.subcarriers[flow], snr)
                yield "offloaded bit rate", x * math.prod(traffic), carried

    def _packet_cycles(self, flow: int) -> float:
        return float(self.snapshot.packet_bits[flow] * self.scenario.cycles_per_bit(self.snapshot.urllc[flow]))

    def _local_delay_tolerant(self, flow: int) -> Iterator[Bound]:
        clock = self.plan.cpu_cycles_per_slot[flow]
        offered = self.snapshot.rate_pps[flow] * self.scenario.radio.slot_s * self._packet_cycles(flow)
        yield "local workload", (1 - self.plan.offload_probability[flow]) * offered, clock
        yield "local clock", clock, self.scenario.max_cycles_per_slot(urllc=False)

    def _local_urllc(self, flow: int) -> Iterator[Bound]:
        scenario, clock, cycles = self.scenario, self.plan.cpu_cycles_per_slot[flow], self._packet_cycles(flow)
        limit = scenario.max_cycles_per_slot(urllc=True)
        yield "local clock", clock, cycles if limit == math.inf else limit
        service_slots = max(1, math.ceil(cycles / max(clock, 1e-9) - 1e-9))
        yield "local processing time", service_slots, scenario.deadline_slots
        if service_slots <= scenario.deadline_slots:
            # A deep fade outlasts the deadline, so the queue must carry every packet.
            arrivals = self.snapshot.rate_pps[flow] * scenario.radio.slot_s
            tail = local_wait_tail(arrivals, service_slots, scenario.deadline_slots - service_slots)
            yield "local loss probability", tail, scenario.urllc.loss_probability

    def _offloaded_urllc(self, flow: int, ap: Ap, snr: float) -> Iterator[Bound]:
        scenario, x = self.scenario, min(self.plan.offload_probability[flow], 1.0)
        capacity_bits = self.link.decodable_bits(ap, self.plan.subcarriers[flow], snr, x, self.shared)
        yield "packet size, against what one slot carries,", self.snapshot.packet_bits[flow], capacity_bits
        total, short = self.loads[self.plan.ap[flow]], self.short_loads[self.plan.ap[flow]]
        load = load_under_bursts(short, max(total - short, 0.0), scenario.delay_tolerant.burst_packets)
        server = ap.cycles_per_slot(scenario.radio)
        tail = server_delay_tail(load, server, self._packet_cycles(flow), scenario.deadline_slots - 1)
        yield "server loss probability", tail, scenario.urllc.loss_probability / 2
