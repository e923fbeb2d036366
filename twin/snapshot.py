"""One moment of the network, and an answer to it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from edgetwin.twin.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

URLLC, DELAY_TOLERANT = "urllc", "delay_tolerant"
NO_AP = -1
# What a flow may state for itself, and between which bounds.
OWN_DEMANDS = {"deadline_ms": (1e-6, 1e6), "loss_probability": (1e-30, 0.5), "cycles_per_byte": (1e-6, 1e12)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Snapshot:
    """Flows and their links. A flow is one service of one user; a user with both services has two.

    Arrays have a row per flow. `loss_db` and `distance_m` have a column per AP, and infinite loss means out of reach.
    """

    name: int | str = 0
    """Its name in a link table."""
    aps: tuple[str, ...]
    """The APs' names, in the order of the columns."""
    users: tuple[str, ...]
    """The name of each flow's user."""
    urllc: Flags
    """True for a URLLC flow and false for a delay-tolerant one, of shape (flows,)."""
    rate_pps: Floats
    """Packets a second, of shape (flows,)."""
    packet_bits: Floats
    """The mean size of a packet in bits, of shape (flows,)."""
    loss_db: Floats
    """Path losses in dB, of shape (flows, APs)."""
    distance_m: Floats | None = None
    """Distances in metres, of shape (flows, APs)."""
    position_m: Floats | None = None
    """East and north in metres, of shape (flows, 2)."""
    position_deg: Floats | None = None
    """Longitude and latitude in degrees, of shape (flows, 2)."""
    given_ap: Ints | None = None
    """The index of the AP that serves each flow now, or -1 for none, of shape (flows,)."""
    measured_at: tuple[str, ...] | None = None
    """When each flow's losses were measured, as the log wrote it."""
    episode: int | str = 0
    """The name of the episode that it belongs to."""
    time_s: float | None = None
    """Its time in seconds, where it is a step of an episode."""
    group: tuple[str, ...] | None = None
    """The name of each flow's group of devices, or "" for none. A flow has the settings of `devices.NAME`, if any."""
    deadline_ms: Floats | None = None
    """A URLLC flow's own deadline, of shape (flows,). NaN leaves it to the flow's group or service."""
    loss_probability: Floats | None = None
    """Its own loss target, likewise."""
    cycles_per_byte: Floats | None = None
    """A flow's own work, likewise."""

    @cached_property
    def owner(self) -> Ints:
        """Each flow's user, numbered in order of first appearance, of shape (flows,)."""
        numbers: dict[str, int] = {}
        return np.array([numbers.setdefault(user, len(numbers)) for user in self.users], dtype=np.int64)

    @cached_property
    def first_flow(self) -> Ints:
        """The index of each user's first flow, of shape (users,)."""
        if len(set(self.users)) == len(self.users):
            return np.arange(len(self.users))
        return np.unique(self.owner, return_index=True)[1]

    @property
    def has_own_demands(self) -> bool:
        return any(getattr(self, name) is not None for name in ("group", *OWN_DEMANDS))

    @property
    def services(self) -> list[str]:
        return [URLLC if urllc else DELAY_TOLERANT for urllc in self.urllc]

    def validate(self) -> None:
        """For a snapshot built by hand; those from files and scenarios are checked as they are made."""
        flows = (len(self.users),)
        shapes = dict.fromkeys(("urllc", "rate_pps", "packet_bits"), flows) | {"loss_db": (*flows, len(self.aps))}
        for name, shape in shapes.items():
            value = getattr(self, name)
            if not isinstance(value, np.ndarray) or value.shape != shape or not value.size:
                raise InputError(f"Snapshot.{name} should be a NumPy array of shape {shape}, with at least one value.")
            if name != "urllc" and not ((value > 0) & (np.isfinite(value) | (name == "loss_db"))).all():
                raise InputError(f"Snapshot.{name} should hold numbers above 0.")
        self._validate_own_demands()
        given = self.given_ap
        if given is not None and (np.shape(given) != flows or not np.isin(given, range(NO_AP, len(self.aps))).all()):
            raise InputError(f"Snapshot.given_ap should hold an AP's index, 0 to {len(self.aps) - 1}, for each flow.")
        if self.urllc.dtype != bool or len(set(zip(self.users, self.urllc.tolist(), strict=True))) < len(self.users):
            raise InputError("Snapshot.urllc should be boolean, and a user should have each service at most once.")
        if (self.loss_db != self.loss_db[self.first_flow[self.owner]]).any():
            raise InputError("Snapshot.loss_db should be the same for both flows of a dual-service user.")

    def _validate_own_demands(self) -> None:
        flows, group = len(self.users), self.group
        named = isinstance(group, tuple | list) and len(group) == flows and all(isinstance(name, str) for name in group)
        if group is not None and not named:
            raise InputError(f'Snapshot.group should be a tuple of {flows} names, with "" for a flow in no group.')
        for name, (least, most) in OWN_DEMANDS.items():
            if (own := getattr(self, name)) is None:
                continue
            if not isinstance(own, np.ndarray) or own.shape != (flows,) or own.dtype.kind not in "fiu":
                raise InputError(f"Snapshot.{name} should be a NumPy array of numbers, of shape {(flows,)}.")
            if ((own < least) | (own > most)).any():
                raise InputError(f"Snapshot.{name} should hold numbers from {least:g} to {most:g}, or NaN for none.")


@dataclass(frozen=True, eq=False, kw_only=True)
class Allocation:
    """What each flow is told to do. Every array but `channel` has the shape (flows,)."""

    ap: Ints
    """An index into the snapshot's APs, or -1 where the user computes alone."""
    subcarriers: Floats
    """N, the subcarriers that the flow gets."""
    offload_probability: Floats
    """x, the share of its packets that go to the AP's server."""
    tx_power_w: Floats
    """P, its radiated power in W. On NR, that is while the uplink is on."""
    cpu_cycles_per_slot: Floats
    """C, the device's clock in cycles a slot. A dual-service user's clock is the sum over its two flows."""
    energy_j_per_mbit: Floats
    """What the device spends on the flow, in J/Mbit."""
    channel: Ints | None = None
    """Each AP's channel, of shape (APs,). None gives each AP a band of its own."""
    grant_period_ms: Floats | None = None
    """On NR, the time between a URLLC flow's grants, each of which is `subcarriers` wide. It is 0 without a grant."""
    reserved_subcarriers: float = 0.0
    """The part of every AP's band that is set aside for the network's grants."""
    server_cores: int | None = None
    """The cores that a shared server needs."""
