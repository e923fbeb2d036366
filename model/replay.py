"""The replay memory: a ring of examples in which the newest replaces the oldest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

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

    def advance(self, first_epoch: int, arrivals: Sequence[Sequence[Arrays]]) -> Batches:
        """For each epoch in turn, store its examples and then draw its batch, without replacement."""
        # Examples are numbered as they arrive. An early batch may hold one that a later arrival overwrites.
        before, numbers = self._added, []
        for epoch, examples in enumerate(arrivals, first_epoch):
            self._added += len(examples)
            held = min(self._added, self._capacity)
            rng = generator(self._seed, Stream.REPLAY, epoch)
            numbers.append(self._added - held + rng.choice(held, min(held, self._batch_size), replace=False))
        new = [example for examples in arrivals for example in examples]
        if new and not self._ring:
            self._ring = {name: np.zeros((self._capacity, *v.shape), v.dtype) for name, v in new[0].items()}
        needed = np.unique(np.concatenate(numbers))
        drawn = {}
        for name, ring in self._ring.items():
            fresh = np.array([example[name] for example in new], ring.dtype).reshape(len(new), *ring.shape[1:])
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
