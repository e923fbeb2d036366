"""What it costs to leave the present association."""

import sys
from typing import NamedTuple

import numpy as np

from edgetwin.twin.snapshot import NO_AP, Floats, Ints, Snapshot


class Stay(NamedTuple):
    present: Ints  # Each user's AP now. One that has just joined has NO_AP, and chooses freely.
    price_j_per_mbit: float  # Of one handover
    most: int = sys.maxsize  # Handovers allowed

    @classmethod
    def of(cls, snapshot: Snapshot, price_j_per_mbit: float, most: int = sys.maxsize) -> "Stay":
        assert snapshot.given_ap is not None
        return cls(snapshot.given_ap[snapshot.first_flow], price_j_per_mbit, most)

    def kept(self, newcomers: Ints) -> Ints:
        """The association without a handover. Users that have just joined take their APs from `newcomers`."""
        return np.where(self.present == NO_AP, newcomers, self.present)

    def away(self, users: Ints, aps: Ints) -> Ints:
        """1 where that user, on that AP, has been handed over."""
        return ((self.present[users] != NO_AP) & (self.present[users] != aps)).astype(np.int64)

    def moved(self, association: Ints) -> Ints:
        """The users that it hands over."""
        return np.flatnonzero((self.present != NO_AP) & (self.present != association))

    def toll_j_per_mbit(self, association: Ints) -> float:
        handovers = len(self.moved(association))
        return self.price_j_per_mbit * handovers if handovers <= self.most else np.inf

    def change_tolls(self, association: Ints, changes: Ints) -> Floats:
        """What each row of (user, its new AP, another user or -1, that one's new AP) adds to the toll."""
        k, target, other, third = changes.T
        added = self.away(k, target) - self.away(k, association[k])
        added += (other >= 0) * (self.away(other, third) - self.away(other, association[other]))
        return np.where(len(self.moved(association)) + added <= self.most, self.price_j_per_mbit * added, np.inf)
