"""A snapshot and its scenario as plain arrays, which is all that the kernels and the actors see."""

from typing import Any, NamedTuple

import numpy as np

from twin.channel import inverse_q
from twin.queues import slowest_service_slots
from twin.scenario import Scenario
from twin.snapshot import NO_AP, Floats, Ints, Snapshot

# Structured arrays and their elements. Compiled code reads their fields as attributes.
Records = Any
Record = Any


def fields(floats: str, integers: str = "") -> np.dtype:
    return np.dtype([(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()])


# As in the paper, URLLC packets are "short" and delay-tolerant ones "long". A service that a user lacks is all zero.
# `short_clock` is in cycles per slot, and infinite where the device is too slow for the deadline.
USER = fields("short_per_slot short_bits short_clock long_bits_per_slot")
# `weight`, `slope` and `undecided` are scratch space for the search on the AP's price: see pricing.py.
AP = fields("subcarriers cycles_per_slot uses_per_subcarrier noise_j_per_mbit weight slope", "whole undecided")
RULES = fields(
    "cycles_per_bit j_per_mbit_at_unit_clock max_j_per_slot max_long_clock snr_loss half_loss inverse_q server_slots",
    "exact",
)


class Problem(NamedTuple):
    users: Records
    aps: Records
    rules: Records
    loss_db: Floats


def _short_clock(scenario: Scenario, per_slot: float, bits: float) -> float:
    """Sized for every packet, because a deep fade outlasts the deadline."""
    urllc = scenario.urllc
    slots = slowest_service_slots(per_slot, scenario.deadline_slots, urllc.loss_probability)
    clock = bits * scenario.device.cycles_per_bit / slots
    return clock if clock <= (urllc.max_cycles_per_slot or np.inf) else np.inf


class Network:
    """What the snapshots of one scenario share, worked out once."""

    def __init__(self, scenario: Scenario, ap_names: tuple[str, ...]) -> None:
        self.scenario, self.ap_names = scenario, ap_names
        radio, device, half_loss = scenario.radio, scenario.device, scenario.urllc.loss_probability / 2
        aps = [
            (
                ap.subcarriers,
                ap.cycles_per_slot(radio),
                ap.subcarrier_hz * radio.slot_s,
                ap.noise_w_per_hz * 1e6,
                0.0,
                0.0,
                ap.whole_subcarriers,
                0,
            )
            for ap in map(scenario.ap.named, ap_names)
        ]
        rules = (
            device.cycles_per_bit,
            device.energy_coefficient * device.cycles_per_bit * 1e6,
            device.max_power_w * radio.slot_s,
            scenario.delay_tolerant.max_cycles_per_slot,
            radio.snr_loss,
            half_loss,
            inverse_q(half_loss),
            scenario.deadline_slots - 1,
            scenario.allocator == "exact",
        )
        self.aps, self.rules = np.array(aps, AP), np.array([rules], RULES)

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
