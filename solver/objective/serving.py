"""The APs that serve the users now, and what it costs to leave them."""

import sys
from typing import NamedTuple

import numpy as np

from edgetwin.twin.snapshot import NO_AP, Flags, Floats, Ints, Snapshot


class Serving(NamedTuple):
    ap: Ints  # Each user's. One that has just joined has NO_AP, and chooses freely.
    price_j_per_mbit: float  # Of one handover
    most: int = sys.maxsize  # Handovers allowed

    @classmethod
    def of(cls, snapshot: Snapshot, price_j_per_mbit: float, most: int = sys.maxsize) -> "Serving":
        assert snapshot.given_ap is not None
        return cls(snapshot.given_ap[snapshot.first_flow], price_j_per_mbit, most)

    def kept(self, newcomers: Ints) -> Ints:
        """The association without a handover. Users that have just joined take their APs from `newcomers`."""
        return np.where(self.ap == NO_AP, newcomers, self.ap)

    def away(self, associations: Ints) -> Flags:
        """[..., users]: who has been handed over."""
        return (self.ap != NO_AP) & (self.ap != associations)

    def moved(self, association: Ints) -> Ints:
        return np.flatnonzero(self.away(association))

    def costs_j_per_mbit(self, associations: Ints) -> Floats:
        """Of the handovers of each row; infinite past the limit."""
        handovers = self.away(associations).sum(axis=-1)
        return np.where(handovers <= self.most, self.price_j_per_mbit * handovers, np.inf)
