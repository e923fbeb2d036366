"""Uplink interference between APs on one channel.

A flow of another cell spreads evenly over the AP's band, and so adds to its noise density.

That interference fades, and comes and goes. With M antennas the chance of a deep fade grows as the M-th power of the
noise, so a plan must allow for more than the mean. `fading_margin` and `duty_exponent` together bound the noise's
M-norm by Minkowski's inequality, and docs/explanation/hardware.md shows that this is safe. With one antenna both are 1.
"""

import math
from typing import NamedTuple

import numpy as np

from edgetwin.twin.errors import InputError
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import NO_AP, Allocation, Flags, Floats, Ints, Snapshot

FREE = -1


class Channels(NamedTuple):
    """What the scenario says about the channels of one network."""

    numbers: range
    fixed: Ints  # Each AP's channel, or FREE
    up: Flags  # An AP that is down needs no channel

    @classmethod
    def of(cls, scenario: Scenario, aps: tuple[str, ...]) -> "Channels":
        """They count from 0, or from 1 where an AP is fixed to the last of those."""
        stated = [scenario.ap.fixed_channel(name) for name in aps]
        fixed = np.array([FREE if channel is None else channel for channel in stated])
        highest = int(fixed.max())
        count = scenario.radio.channels or max(len(aps), highest + 1)
        first = int(highest == count and 0 not in stated)
        if highest >= first + count:
            raise InputError(
                f"ap.own.{aps[fixed.argmax()]}.channel is {highest}, but radio.channels is {count}. "
                f"Number them from 0 to {count - 1}, or from 1 to {count}."
            )
        return cls(range(first, first + count), fixed, np.array([not scenario.ap.is_down(name) for name in aps]))

    @property
    def shared(self) -> bool:
        taken = self.fixed[self.up & (self.fixed != FREE)].tolist()
        return len(self.numbers) < int(self.up.sum()) or len(set(taken)) < len(taken)

    def misplaced(self, channel: Ints | None) -> int:
        """How many APs lack a channel that the scenario allows them."""
        if channel is None:
            return int(np.sum(self.fixed == FREE))
        known = (channel >= self.numbers.start) & (channel < self.numbers.stop)
        return int(np.sum(~known | ((self.fixed != FREE) & (self.fixed != channel))))

    def forced(self) -> Ints | None:
        """Each AP's channel, unless there is a choice that matters."""
        free, taken = self.fixed == FREE, set(self.fixed[self.up].tolist())
        if len(self.numbers) == 1:
            return np.full(len(free), self.numbers[0])
        unused = [number for number in self.numbers[: 2 * len(free)] if number not in taken]
        channel = np.where(free, self.numbers[0], self.fixed)
        if len(unused) < free.sum() and len(unused) < (free := free & self.up).sum():
            return None
        channel[free] = unused[: free.sum()]
        return channel


def fading_margin(antennas: int) -> float:
    """The factor on the noise that URLLC allows for on shared channels: the M-norm of a Rayleigh interferer's gain."""
    return math.factorial(antennas) ** (1 / antennas)


def duty_exponent(scenario: Scenario, aps: tuple[str, ...]) -> float:
    """A flow that sends in the share d of the slots is planned for as if it did so in d to this power."""
    return 1 / max((scenario.ap.named(name).antennas for name in aps if not scenario.ap.is_down(name)), default=1)


def duties(snapshot: Snapshot, allocation: Allocation, scenario: Scenario) -> Floats:
    """The share of slots in which each flow transmits."""
    packets_per_slot = snapshot.rate_pps * scenario.radio.slot_s
    return np.where(snapshot.urllc, packets_per_slot * allocation.offload_probability, 1.0)


def heard_over_noise(snapshot: Snapshot, allocation: Allocation, scenario: Scenario, channel: Ints) -> Floats:
    """[flows, aps]: a flow's mean density at another cell's AP while it transmits, over that AP's thermal noise."""
    aps = [scenario.ap.named(name) for name in snapshot.aps]
    noise_w = np.array([ap.noise_w_per_hz * ap.subcarriers * ap.subcarrier_hz for ap in aps])
    own = allocation.ap[:, None]
    interferes = (own != NO_AP) & (own != np.arange(len(aps))) & (channel[own] == channel)
    return interferes * allocation.tx_power_w[:, None] * 10 ** (-snapshot.loss_db / 10) / noise_w


def noise_rises(snapshot: Snapshot, allocation: Allocation, scenario: Scenario, channel: Ints) -> Floats:
    """Each AP's noise and interference together, as a plan must count them, over its thermal noise."""
    counted = np.maximum(duties(snapshot, allocation, scenario), 0) ** duty_exponent(scenario, snapshot.aps)
    return 1 + counted @ heard_over_noise(snapshot, allocation, scenario, channel)
