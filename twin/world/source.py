"""What every source of snapshots shares."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Floats, Ints, Snapshot
from edgetwin.twin.streams import Stream, generator
from edgetwin.twin.world.roster import Roster, roster_of


def pick_places(region: Ints, count: int, weights: tuple[float, ...] | None, rng: np.random.Generator) -> Ints:
    """Indices of listed places: distinct and uniform, or a region by its weight and then any place in it."""
    if weights is None:
        return rng.choice(len(region), count, replace=False)
    chance = np.array(weights)[region] / np.bincount(region)[region]
    if not chance.any():
        raise InputError("users.region_weights: no region with a weight has a position in it. Change the weights.")
    return rng.choice(len(region), count, p=chance / chance.sum())


def some_of(fixed: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """A group's fixed places, in their order. If it has fewer devices, they are drawn."""
    return fixed if count == len(fixed) else fixed[np.sort(rng.choice(len(fixed), count, replace=False))]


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
    fixed_m: Mapping[str, Floats] = {}  # The places of each group that has positions

    @property
    def counts(self) -> dict[str, int]:
        """The users in each group, or else the three counts of [users]."""
        if not (groups := self.scenario.devices):
            users = self.scenario.users
            return {"urllc": users.urllc, "delay_tolerant": users.delay_tolerant, "dual": users.dual}
        return {name: len(self.fixed_m.get(name, ())) if g.count is None else g.count for name, g in groups.items()}

    @property
    def flows(self) -> int:
        return sum(self.counts.values()) if self.scenario.devices else self.scenario.users.flows

    @property
    def roster(self) -> Roster:
        return roster_of(self.scenario, self.counts)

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

    def with_groups(self, keys: Mapping[str, dict[str, Any]]) -> Self:
        """The same, with some keys of some groups changed."""
        changed = copy.copy(self)
        groups = {name: group.model_copy(update=keys.get(name)) for name, group in self.scenario.devices.items()}
        changed.scenario = self.scenario.model_copy(update={"devices": groups})
        return changed

    def with_counts(self, counts: dict[str, int]) -> Self:
        """With other `counts`. A group never has more devices than fixed places."""
        if not self.scenario.devices:
            return self.under(users=counts)
        most = {name: len(self.fixed_m.get(name, ())) for name, g in self.scenario.devices.items() if g.positions}
        return self.with_groups({name: {"count": min(count, most.get(name, count))} for name, count in counts.items()})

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
