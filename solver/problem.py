"""A snapshot and its scenario as plain arrays, which is all that the kernels and the actors see."""

from typing import NamedTuple

import numpy as np

from edgetwin.solver.records import Records, dtype_of
from edgetwin.twin.errors import InputError
from edgetwin.twin.physics.channel import inverse_q
from edgetwin.twin.physics.interference import FREE, Channels
from edgetwin.twin.physics.queues import slowest_service_slots
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import NO_AP, Floats, Ints, Snapshot


class User:
    """As in the paper, URLLC packets are "short" and delay-tolerant ones "long". A service that it lacks is all 0."""

    short_per_slot: float  # URLLC packets a slot
    short_bits: float  # Bits in one of them
    short_clock: float  # Cycles a slot that compute them in time; infinite where the device is too slow
    long_bits_per_slot: float  # Delay-tolerant traffic


class Ap:
    subcarriers: float  # How many it can hand out
    cycles_per_slot: float  # The server's speed, S
    max_load: float  # The share of it that may be used
    uses_per_subcarrier: float  # Channel uses in one slot of one subcarrier, W T
    noise_j_per_mbit: float  # The noise density N0, times 10^6
    weight: float  # Scratch for pricing.py: the price of load, in the AP's subcarriers per load limit
    slope: float  # Scratch: how ln(load / subcarriers used) last moved with ln(weight)
    log_price: float  # Scratch for cell/least_power.py: ln(the price of harm)
    whole: int  # 1 if a flow must have a whole number of subcarriers
    channel: int  # Its fixed channel, counted from 0, or FREE
    undecided: int  # Scratch: the place in the cell of the dual-service user to branch on, or -1


class Rules:
    """What holds for every user and AP."""

    cycles_per_bit: float  # k1
    j_per_mbit_at_unit_clock: float  # k0 k1 10^6: computing costs this times (cycles a slot)^2
    max_j_per_slot: float  # A device's power limit, times the slot
    max_long_clock: float  # Cycles a slot that a device may spend on delay-tolerant work
    snr_loss: float  # Phi, a factor of 1 or more on the SNR that URLLC needs
    half_loss: float  # The chance of loss allowed to decoding, and again to the server: epsilon / 2
    inverse_q: float  # The normal quantile of that chance
    server_slots: float  # The deadline, less the slot spent on sending
    report_error_db: float  # The standard deviation of a true loss about the reported one
    outage_j_per_mbit: float  # What an association is taken to cost where it has no allocation
    burst_packets: float  # Long packets that arrive together
    shared_channels: int  # How many channels there are; 0 if no two APs need share one
    exact: int  # 1 for the exact allocator, 0 for the paper's


USER, AP, RULES = dtype_of(User), dtype_of(Ap), dtype_of(Rules)


class Problem(NamedTuple):
    users: Records  # A User for each user, in order of first appearance
    aps: Records  # An Ap for each AP
    rules: Records  # One Rules
    loss_db: Floats  # [users, aps], as reported; infinite out of reach

    @property
    def error_db(self) -> float:
        return float(self.rules["report_error_db"][0])

    @property
    def outage_j_per_mbit(self) -> float:
        return float(self.rules["outage_j_per_mbit"][0])

    @property
    def shared_channels(self) -> int:
        return int(self.rules["shared_channels"][0])

    def with_own_bands(self) -> "Problem":
        """The same network without interference, which is never worse."""
        rules = self.rules.copy()
        rules["shared_channels"] = 0
        return self._replace(rules=rules)

    def with_noise(self, rises: Floats) -> "Problem":
        """Separate cells, each with this multiple of its thermal noise."""
        aps = self.aps.copy()
        aps["noise_j_per_mbit"] *= rises
        return self.with_own_bands()._replace(aps=aps)

    def with_error(self, error_db: float) -> "Problem":
        rules = self.rules.copy()
        rules["report_error_db"] = error_db
        return self._replace(rules=rules)


# A snapshot to associate, and its problem.
Case = tuple[Snapshot, Problem]


def _short_clock(scenario: Scenario, per_slot: float, bits: float) -> float:
    """Sized for every packet, because a deep fade outlasts the deadline."""
    urllc = scenario.urllc
    slots = slowest_service_slots(per_slot, scenario.deadline_slots, urllc.loss_probability)
    clock = bits * scenario.device.cycles_per_bit / slots
    return clock if clock <= scenario.max_cycles_per_slot(urllc=True) else np.inf


def _check_sharing(scenario: Scenario) -> None:
    if scenario.allocator == "paper":
        raise InputError(
            "The paper's allocator has no rule for shared channels. Use allocator=exact, "
            "or give each AP a channel of its own."
        )


class Network:
    """What the snapshots of one scenario share, worked out once."""

    def __init__(self, scenario: Scenario, ap_names: tuple[str, ...]) -> None:
        self.scenario, self.ap_names = scenario, ap_names
        radio, device, half_loss = scenario.radio, scenario.device, scenario.urllc.loss_probability / 2
        channels = Channels.of(scenario, ap_names)
        if channels.shared:
            _check_sharing(scenario)
        fixed = np.where(channels.fixed == FREE, FREE, channels.fixed - channels.numbers.start)
        aps = [
            (
                ap.subcarriers,
                ap.cycles_per_slot(radio),
                ap.max_load,
                ap.subcarrier_hz * radio.slot_s,
                ap.noise_w_per_hz * 1e6,
                0.0,
                0.0,
                0.0,
                ap.whole_subcarriers,
                channel,
                0,
            )
            for ap, channel in zip(map(scenario.ap.named, ap_names), fixed.tolist(), strict=True)
        ]
        rules = (
            device.cycles_per_bit,
            scenario.energy_coefficient * device.cycles_per_bit * 1e6,
            device.max_power_w * radio.slot_s,
            scenario.max_cycles_per_slot(urllc=False),
            radio.snr_loss,
            half_loss,
            inverse_q(half_loss),
            scenario.deadline_slots - 1,
            scenario.channel.report_error_db,
            scenario.outage.cost_j_per_mbit,
            scenario.delay_tolerant.burst_packets,
            len(channels.numbers) if channels.shared else 0,
            scenario.allocator == "exact",
        )
        self.aps, self.rules = np.array(aps, AP), np.array([rules], RULES)

    @property
    def shared_channels(self) -> int:
        return int(self.rules["shared_channels"][0])

    def problem(self, snapshot: Snapshot) -> Problem:
        users = [[0.0, 0.0, 0.0, 0.0] for _ in snapshot.first_flow]
        per_slot = snapshot.rate_pps * self.scenario.radio.slot_s
        columns = (snapshot.owner, snapshot.urllc, per_slot, snapshot.packet_bits)
        for user, urllc, rate, bits in zip(*(column.tolist() for column in columns), strict=True):
            if urllc:
                users[user][:3] = rate, bits, _short_clock(self.scenario, rate, bits)
            else:
                users[user][3] = rate * bits
        loss_db = np.ascontiguousarray(snapshot.loss_db[snapshot.first_flow], dtype=np.float64)
        return Problem(np.array(users).ravel().view(USER), self.aps.view(np.uint8).copy().view(AP), self.rules, loss_db)


def strongest(problem: Problem) -> Ints:
    return problem.loss_db.argmin(axis=1)


def reachable_or_none(problem: Problem, association: Ints) -> Ints:
    """Kernels let a user sit at an AP out of its reach, where it computes alone. Users see that as no AP."""
    return np.where(np.isfinite(problem.loss_db[np.arange(len(association)), association]), association, NO_AP)
