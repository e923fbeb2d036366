"""Hold an allocation against every constraint of problem P1, from the raw equations. Nothing here searches."""

import math
from collections.abc import Iterator
from dataclasses import MISSING, dataclass, fields, replace

import numpy as np

from edgetwin.twin.errors import InputError
from edgetwin.twin.physics.energy import band_shares, flow_j_per_mbit
from edgetwin.twin.physics.interference import Channels, noise_rises, urllc_noise_rises
from edgetwin.twin.physics.link import Bound, LinkModel
from edgetwin.twin.physics.queues import local_wait_tail
from edgetwin.twin.physics.server import server_loads
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import NO_AP, Allocation, Floats, Snapshot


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


_PER_FLOW = [field.name for field in fields(Allocation) if field.default is MISSING]


def vet_allocation(snapshot: Snapshot, allocation: Allocation) -> None:
    if not isinstance(allocation, Allocation):
        raise InputError("There is no allocation to check. A plan has one only if it is feasible.")
    if any(np.shape(getattr(allocation, name)) != (len(snapshot.users),) for name in _PER_FLOW):
        raise InputError(f"An allocation needs one value for each of the snapshot's {len(snapshot.users)} flows.")
    if not np.isin(allocation.ap, np.arange(NO_AP, len(snapshot.aps))).all():
        raise InputError(f"An allocation's APs are numbered 0 to {len(snapshot.aps) - 1}, or {NO_AP} for none.")
    if allocation.channel is not None and np.shape(allocation.channel) != (len(snapshot.aps),):
        raise InputError(f"An allocation needs a channel for each of the snapshot's {len(snapshot.aps)} APs, or None.")
    if allocation.grant_period_ms is not None and np.shape(allocation.grant_period_ms) != (len(snapshot.users),):
        raise InputError(f"An allocation needs a grant period for each of the {len(snapshot.users)} flows, or None.")


def check(snapshot: Snapshot, allocation: Allocation, scenario: Scenario, tolerance: float = 1e-6) -> list[Violation]:
    """Every constraint that the allocation breaks by more than `tolerance`, which is a share of the limit.

    It works from the model's raw equations, and shares no search with the solver. An empty list is a pass.
    """
    vet_allocation(snapshot, allocation)
    if allocation.grant_period_ms is None:
        allocation = replace(allocation, grant_period_ms=np.zeros(len(snapshot.users)))
    return [
        Violation(constraint, subject, float(value), float(limit))
        for subject, (constraint, value, limit) in _Audit(snapshot, allocation, scenario).bounds()
        if not value <= limit + tolerance * abs(limit)
    ]


class _Audit:
    def __init__(self, snapshot: Snapshot, allocation: Allocation, scenario: Scenario) -> None:
        self.snapshot, self.plan, self.scenario = snapshot, allocation, scenario
        self.link, self.demands = LinkModel.of(scenario), scenario.demands(snapshot)
        self.loads = server_loads(snapshot, allocation, scenario)
        self.clocks = np.bincount(snapshot.owner, allocation.cpu_cycles_per_slot)
        self.channels = Channels.of(scenario, snapshot.aps)
        self.channel = self.channels.forced() if allocation.channel is None else allocation.channel
        self.band_shares, self.shared = band_shares(snapshot, allocation, scenario), self.channels.shared
        self.airtimes = self.link.airtimes(snapshot, allocation.grant_period_ms)
        decisions = allocation.offload_probability, allocation.subcarriers, allocation.tx_power_w
        every = np.array([*decisions, allocation.cpu_cycles_per_slot])
        self.undefined = np.sum(~np.isfinite(every) | (every < 0), axis=0)
        self.noise_rises = np.ones(len(snapshot.users))
        if self.channel is not None and len(set(self.channel[self.channels.up].tolist())) < self.channels.up.sum():
            self.shared, heard = True, (snapshot, allocation, scenario, self.channel)
            rises = urllc_noise_rises(*heard)[allocation.ap], noise_rises(*heard)[allocation.ap]
            self.noise_rises = np.where(snapshot.urllc, *rises)

    def _snrs(self) -> Floats:
        """Each flow's mean, on one branch. It is undefined for a flow without a link."""
        snapshot, plan = self.snapshot, self.plan
        aps = [self.scenario.ap.named(name) for name in snapshot.aps]
        noise_w = plan.subcarriers * np.array([ap.subcarrier_hz * ap.noise_w_per_hz for ap in aps])[plan.ap]
        received_w = plan.tx_power_w * 10 ** (-snapshot.loss_db[np.arange(len(plan.ap)), plan.ap] / 10)
        linked = (plan.ap != NO_AP) & (plan.subcarriers > 0) & (self.undefined == 0)
        return np.divide(received_w, noise_w * self.noise_rises, out=np.full(len(linked), np.nan), where=linked)

    def bounds(self) -> Iterator[tuple[str, Bound]]:
        snapshot, plan = self.snapshot, self.plan
        misplaced = self.channels.misplaced(self.channel)
        yield "The network", ("count of APs without a channel that the scenario allows", misplaced, 0)
        subcarriers = self.link.band_subcarriers(snapshot, plan)
        for m, name in enumerate(snapshot.aps):
            ap = self.scenario.with_server(name)
            yield (
                f"AP {name}",
                ("subcarriers", plan.reserved_subcarriers + subcarriers[plan.ap == m].sum(), ap.subcarriers),
            )
            yield f"AP {name}", ("server load", self.loads[m], ap.max_load)
            if self.scenario.ap.is_down(name):
                sending = np.sum((plan.ap == m) & (plan.offload_probability > 0))
                yield f"AP {name}", ("count of flows that offload to it while it is down", sending, 0)
        for first, power_w in zip(snapshot.first_flow, np.bincount(snapshot.owner, plan.tx_power_w), strict=True):
            yield snapshot.users[first], ("transmit power", power_w, self.scenario.device.max_power_w)
        names = [f"{user} ({service})" for user, service in zip(snapshot.users, snapshot.services, strict=True)]
        for flow, name in enumerate(names):
            for bound in self._flow(flow):
                yield name, bound
        for flow, bound in self.link.bounds(snapshot, plan, self._snrs(), self.shared):
            yield names[flow], bound

    def _flow(self, flow: int) -> Iterator[Bound]:
        snapshot, plan, scenario = self.snapshot, self.plan, self.scenario
        user, urllc, x = snapshot.owner[flow], bool(snapshot.urllc[flow]), plan.offload_probability[flow]
        if self.undefined[flow]:
            yield "count of negative or undefined decisions", self.undefined[flow], 0
            return
        yield "offload probability", x, 1.0
        yield "count of APs", len({plan.ap[flow], plan.ap[snapshot.first_flow[user]]}), 1
        traffic = snapshot.rate_pps[flow], snapshot.packet_bits[flow]
        spending = plan.tx_power_w[flow], self.clocks[user], self.band_shares[flow], self.airtimes[flow]
        energy = flow_j_per_mbit(scenario, urllc, *traffic, x, *spending, self.demands.cycles_per_bit[flow])
        yield "energy, against the one reported,", energy, plan.energy_j_per_mbit[flow]
        yield "reported energy", plan.energy_j_per_mbit[flow], energy
        if self.demands.must_offload[flow]:
            yield "local workload, as a share of a flow that must offload,", 1 - x, 0
            yield "local clock", plan.cpu_cycles_per_slot[flow], 0
        elif not urllc:
            yield from self._local_delay_tolerant(flow)
        elif x < 1 or not self.link.always_sends:
            yield from self._local_urllc(flow)
        if plan.ap[flow] == NO_AP or plan.subcarriers[flow] == 0:
            yield "offloading without a link", x, 0

    def _packet_cycles(self, flow: int) -> float:
        return float(self.snapshot.packet_bits[flow] * self.demands.cycles_per_bit[flow])

    def _local_delay_tolerant(self, flow: int) -> Iterator[Bound]:
        clock = self.plan.cpu_cycles_per_slot[flow]
        offered = self.snapshot.rate_pps[flow] * self.scenario.radio.slot_s * self._packet_cycles(flow)
        yield "local workload", (1 - self.plan.offload_probability[flow]) * offered, clock
        yield "local clock", clock, self.demands.max_cycles_per_slot[flow]

    def _local_urllc(self, flow: int) -> Iterator[Bound]:
        scenario, clock, cycles = self.scenario, self.plan.cpu_cycles_per_slot[flow], self._packet_cycles(flow)
        limit, slots = self.demands.max_cycles_per_slot[flow], int(scenario.whole_slots(self.demands.deadline_ms)[flow])
        yield "local clock", clock, cycles if limit == math.inf else limit
        service_slots = max(1, math.ceil(cycles / max(clock, 1e-9) - 1e-9))
        yield "local processing time", service_slots, slots
        if service_slots <= slots:
            # A deep fade outlasts the deadline, so the queue must carry every packet.
            arrivals = self.snapshot.rate_pps[flow] * scenario.radio.slot_s
            tail = local_wait_tail(arrivals, service_slots, slots - service_slots)
            yield "local loss probability", tail, self.demands.loss_probability[flow]
