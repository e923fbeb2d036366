"""What every source of snapshots shares."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.sections import Users
from edgetwin.twin.snapshot import Flags, Ints, Snapshot
from edgetwin.twin.streams import Stream, generator


@cache
def flows_of(users: Users) -> tuple[tuple[str, ...], Ints, Flags]:
    """Each flow's user name, user number and service: URLLC users, delay-tolerant users, then those with both."""
    names = [f"{kind}-{i}" for kind in ("urllc", "delay_tolerant", "dual") for i in range(getattr(users, kind))]
    singles = users.urllc + users.delay_tolerant
    owner = np.concatenate([np.arange(singles), np.repeat(np.arange(singles, users.count), 2)])
    urllc = np.array([True] * users.urllc + [False] * users.delay_tolerant + [True, False] * users.dual)
    return tuple(names[user].replace("_", "-") for user in owner), owner, urllc


def draw_traffic(scenario: Scenario, urllc: Flags, rng: np.random.Generator) -> dict[str, Any]:
    (short_low, short_high), (long_low, long_high) = scenario.urllc.rate_pps, scenario.delay_tolerant.rate_pps
    u = rng.random(len(urllc))
    return {
        "urllc": urllc,
        "rate_pps": np.where(urllc, short_low + (short_high - short_low) * u, long_low + (long_high - long_low) * u),
        "packet_bits": np.where(urllc, scenario.urllc.packet_bits, scenario.delay_tolerant.packet_bits),
    }


def pick_places(region: Ints, count: int, weights: tuple[float, ...] | None, rng: np.random.Generator) -> Ints:
    """Indices of listed places: distinct and uniform, or a region by its weight and then any place in it."""
    if weights is None:
        return rng.choice(len(region), count, replace=False)
    chance = np.array(weights)[region] / np.bincount(region)[region]
    if not chance.any():
        raise InputError("users.region_weights: no region with a weight has a position in it. Change the weights.")
    return rng.choice(len(region), count, p=chance / chance.sum())


def stretch(count: int, stream: Stream, unseen_share: float) -> slice:
    """The stretch of a recording that serves one purpose. Neighbouring rows are alike, so nothing is shuffled."""
    unseen_from = count - max(1, round(count * unseen_share))
    validation_from = unseen_from - max(1, unseen_from // 10)
    if stream == Stream.SAMPLE:
        return slice(0, count)
    if stream == Stream.UNSEEN:
        return slice(unseen_from, count)
    if stream == Stream.VALIDATION:
        return slice(max(validation_from, 0), unseen_from)
    return slice(0, max(validation_from, 0))


class Source(ABC):
    """Draws snapshots. It holds all of its data, so it works on a machine that lacks the files."""

    scenario: Scenario
    aps: tuple[str, ...]

    @abstractmethod
    def draw(self, rng: np.random.Generator, stream: Stream, name: int = 0) -> Snapshot: ...

    def snapshots(self, count: int, seed: int, stream: Stream) -> Iterator[Snapshot]:
        return (self.draw(generator(seed, stream, index), stream, index) for index in range(count))

    def numbered(self, count: int, seed: int, stream: Stream) -> Sequence[Snapshot]:
        """The same as `snapshots` for a comparison, each drawn when it is asked for."""
        return _Numbered(self, count, seed, stream)

    def episodes(self, count: int, seed: int, stream: Stream) -> Iterator[Iterable[Snapshot]]:
        """At most `count`, each as its steps."""
        raise InputError(
            "Users at measured places do not move. Make episodes of a timed drive test with edgetwin convert "
            "--episodes, and give that link table."
        )

    def under(self, **sections: dict[str, Any]) -> Self:
        """The same places with other users or traffic, such as under(users={"urllc": 3})."""
        changed = copy.copy(self)
        updates = {name: getattr(self.scenario, name).model_copy(update=keys) for name, keys in sections.items()}
        changed.scenario = self.scenario.model_copy(update=updates)
        return changed

    def most_users(self, stream: Stream) -> int:
        """How many users one snapshot can hold."""
        return limits.FLOWS


@dataclass(frozen=True, eq=False)
class _Numbered(Sequence[Snapshot]):
    source: Source
    size: int
    seed: int
    stream: Stream

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, index: Any) -> Any:
        number = range(self.size)[index]
        return self.source.draw(generator(self.seed, self.stream, number), self.stream, number)
