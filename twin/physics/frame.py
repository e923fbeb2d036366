"""The TDD frame of 5G NR, and where configured grants fit in it. Time is in slots."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from edgetwin.twin.snapshot import Floats

SLOT_SYMBOLS = 14


class Frame(NamedTuple):
    pattern: str
    special_symbols: int  # Those of an S slot that go up
    repetitions: int

    @property
    def uplink_symbols(self) -> list[int]:
        """In each slot of the pattern."""
        return [{"D": 0, "S": self.special_symbols, "U": SLOT_SYMBOLS}[letter] for letter in self.pattern]

    @property
    def uplink_share(self) -> float:
        return sum(self.uplink_symbols) / (SLOT_SYMBOLS * len(self.pattern))

    def bundles(self, period: int) -> tuple[tuple[int, ...], ...]:
        """The places in time that a grant of this period can have: each is the offsets of its repetitions."""
        return _bundles(self, period)

    def sending_slots(self, period: int) -> int:
        """From the start of a grant's first repetition to the end of its last, in the worst place."""
        return _longest(self.bundles(period))

    def periods(self, longest: float) -> list[int]:
        """The pattern's even divisions and multiples that have a place. The shortest is given even if it is longer."""
        length = len(self.pattern)
        multiples = range(length, max(int(longest), self.repetitions * length) + 1, length)
        found = [p for p in (*(d for d in range(1, length) if length % d == 0), *multiples) if self.bundles(p)]
        return found[:1] + [period for period in found[1:] if period <= longest]


def _longest(bundles: tuple[tuple[int, ...], ...]) -> int:
    return max((bundle[-1] - bundle[0] + 1 for bundle in bundles), default=0)


@lru_cache(maxsize=4096)
def _bundles(frame: Frame, period: int) -> tuple[tuple[int, ...], ...]:
    length, copies = len(frame.pattern), frame.repetitions
    if period < 1 or (period % length and length % period):
        return ()
    free = [slot for slot in range(period) if set(frame.pattern[slot % length :: period]) == {"U"}]
    twice, taken = free + [slot + period for slot in free], len(free) - len(free) % copies
    # Where a bundle begins decides whether its repetitions straddle downlink slots.
    choices = (
        tuple(tuple(twice[first + i : first + i + copies]) for i in range(0, taken, copies))
        for first in range(frame.pattern.count("U") if copies > 1 else 1)
        if first < len(free)
    )
    return min(choices, key=_longest, default=())


def strip_blocks(widths_blocks: Floats, places: int) -> float:
    """The band that grants of one period need, if each in turn, from the widest, goes to the least full place.

    By Graham's argument, the last on a shared place began no later than an even share of all the others.
    """
    widths = np.sort(widths_blocks)[::-1]
    shared = widths[places] + (widths.sum() - widths[places]) // places if len(widths) > places else 0.0
    return float(max(widths[0], shared))
