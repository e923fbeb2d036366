"""The replay memory: a ring of examples in which the newest replaces the oldest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgetwin.model.earlier import widened
from edgetwin.model.features import Arrays, part
from edgetwin.twin.snapshot import Ints
from edgetwin.twin.streams import Stream, generator


class Batches(NamedTuple):
    """One batch for each epoch of a round, as indices into `examples`, so that an example travels once."""

    first_epoch: int
    examples: Arrays
    indices: list[Ints]


class Replay:
    def __init__(self, capacity: int, batch_size: int, seed: int) -> None:
        self._capacity, self._batch_size, self._seed = capacity, batch_size, seed
        self._ring: Arrays = {}
        self._added = 0

    def advance(self, first_epoch: int, counts: Sequence[int], arrivals: Arrays) -> Batches:
        """For each epoch in turn, store its count of the arrivals and draw its batch, without replacement."""
        # Examples are numbered as they arrive. An early batch may hold one that a later arrival overwrites.
        before, numbers = self._added, []
        for epoch, count in enumerate(counts, first_epoch):
            self._added += count
            held = min(self._added, self._capacity)
            rng = generator(self._seed, Stream.REPLAY, epoch)
            numbers.append(self._added - held + rng.choice(held, min(held, self._batch_size), replace=False))
        if not self._ring:
            self._ring = {name: np.zeros((self._capacity, *v.shape[1:]), v.dtype) for name, v in arrivals.items()}
        self._ring |= {name: widened(self._ring[name], (self._capacity, *v.shape[1:])) for name, v in arrivals.items()}
        needed = np.unique(np.concatenate(numbers))
        drawn = {}
        for name, ring in self._ring.items():
            fresh = arrivals.get(name, ring[:0])
            drawn[name] = np.concatenate(
                [ring[needed[needed < before] % self._capacity], fresh[needed[needed >= before] - before]]
            )
            ring[np.arange(before, self._added)[-self._capacity :] % self._capacity] = fresh[-self._capacity :]
        return Batches(first_epoch, drawn, [needed.searchsorted(batch) for batch in numbers])

    def state(self) -> Arrays:
        return {"added": np.array([self._added]), **{f"ring.{name}": v.copy() for name, v in self._ring.items()}}

    def restore(self, state: Arrays) -> None:
        self._added = int(state["added"][0]) if state else 0
        self._ring = {name: value.copy() for name, value in part(state, "ring").items()}
