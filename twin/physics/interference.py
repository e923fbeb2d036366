"""Uplink interference between APs on one channel.

A flow of another cell spreads evenly over the AP's band, and so adds to its noise density.

That interference fades, and comes and goes. At a fading order of M the chance of a deep fade grows as the M-th power of
the noise, so a plan must allow for more than the mean. The link model's `interference_margin` and `duty_exponent`
together bound the noise's M-norm, and docs/explanation/hardware.md shows that this is safe. At M = 1 both are 1.
"""

from typing import NamedTuple

import numpy as np

from edgetwin.twin.errors import InputError
from edgetwin.twin.physics.link import LinkModel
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


def heard_over_noise(snapshot: Snapshot, allocation: Allocation, scenario: Scenario, channel: Ints) -> Floats:
    """[flows, aps]: a flow's mean density at another cell's AP while it transmits, over that AP's thermal noise."""
    aps, reserved = [scenario.ap.named(name) for name in snapshot.aps], allocation.reserved_subcarriers
    noise_w = np.array([ap.noise_w_per_hz * (ap.subcarriers - reserved) * ap.subcarrier_hz for ap in aps])
    own = allocation.ap[:, None]
    interferes = (own != NO_AP) & (own != np.arange(len(aps))) & (channel[own] == channel)
    return interferes * allocation.tx_power_w[:, None] * 10 ** (-snapshot.loss_db / 10) / noise_w


def noise_rises(snapshot: Snapshot, allocation: Allocation, scenario: Scenario, channel: Ints) -> Floats:
    """Each AP's noise and interference together, as a plan must count them, over its thermal noise."""
    link = LinkModel.of(scenario)
    counted = np.maximum(link.duties(snapshot, allocation), 0) ** link.duty_exponent(snapshot.aps)
    return 1 + counted @ heard_over_noise(snapshot, allocation, scenario, channel)


def urllc_noise_rises(snapshot: Snapshot, allocation: Allocation, scenario: Scenario, channel: Ints) -> Floats:
    """The same for URLLC. A narrow grant meets one flow of each other cell, at its full density, or else none.

    So a cell counts with a norm of its flows' densities, each weighted by its share of the band, or with the loudest.
    """
    link, aps = LinkModel.of(scenario), [scenario.ap.named(name) for name in snapshot.aps]
    if link.reserves_grants:
        return np.ones(len(aps))
    if not (order := np.array([link.peak_order(ap) for ap in aps])).any():
        return noise_rises(snapshot, allocation, scenario, channel)
    share = np.clip(allocation.subcarriers[:, None] / [ap.subcarriers for ap in aps], 1e-300, 1)
    density, rises = heard_over_noise(snapshot, allocation, scenario, channel) / share, np.ones(len(aps))
    for m in np.unique(allocation.ap):
        here = allocation.ap == m
        loudest = np.maximum(density[here].max(axis=0), 1e-300)
        rises += loudest * np.minimum(np.sum(share[here] * (density[here] / loudest) ** order, axis=0), 1) ** (
            1 / order
        )
    return rises
