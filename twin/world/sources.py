"""Where snapshots come from: a simulated geometry, a drive test, or a recorded link table."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, suggest
from edgetwin.twin.files.links import MIN_LOSS_DB, LinkTable
from edgetwin.twin.files.measurements import read_drive_test
from edgetwin.twin.files.plugins import load_function
from edgetwin.twin.files.text import ap_name, check_file
from edgetwin.twin.physics.channel import PathLoss, log_distance_loss_db
from edgetwin.twin.scenario import Scenario, Users
from edgetwin.twin.snapshot import Flags, Floats, Ints, Snapshot
from edgetwin.twin.streams import Stream, generator
from edgetwin.twin.world.topology import Topology, build_topology, distances_m


def check_own_aps(scenario: Scenario, aps: tuple[str, ...], origin: str = "") -> None:
    for name in scenario.ap.own.keys() - set(map(ap_name, aps)):
        raise InputError(f"ap.own.{name}{origin}: there is no such AP. {suggest(name, aps)}")


@cache
def _flows(users: Users) -> tuple[tuple[str, ...], Ints, Flags]:
    """Each flow's user name, user number and service: URLLC users, delay-tolerant users, then those with both."""
    names = [f"{kind}-{i}" for kind in ("urllc", "delay_tolerant", "dual") for i in range(getattr(users, kind))]
    singles = users.urllc + users.delay_tolerant
    owner = np.concatenate([np.arange(singles), np.repeat(np.arange(singles, users.count), 2)])
    urllc = np.array([True] * users.urllc + [False] * users.delay_tolerant + [True, False] * users.dual)
    return tuple(names[user].replace("_", "-") for user in owner), owner, urllc


def _traffic(scenario: Scenario, urllc: Flags, rng: np.random.Generator) -> dict[str, Any]:
    (short_low, short_high), (long_low, long_high) = scenario.urllc.rate_pps, scenario.delay_tolerant.rate_pps
    u = rng.random(len(urllc))
    return {
        "urllc": urllc,
        "rate_pps": np.where(urllc, short_low + (short_high - short_low) * u, long_low + (long_high - long_low) * u),
        "packet_bits": np.where(urllc, scenario.urllc.packet_bits, scenario.delay_tolerant.packet_bits),
    }


def _pick_places(region: Ints, count: int, weights: tuple[float, ...] | None, rng: np.random.Generator) -> Ints:
    """Indices of listed places: distinct and uniform, or a region by its weight and then any place in it."""
    if weights is None:
        return rng.choice(len(region), count, replace=False)
    chance = np.array(weights)[region] / np.bincount(region)[region]
    if not chance.any():
        raise InputError("users.region_weights: no region with a weight has a position in it. Change the weights.")
    return rng.choice(len(region), count, p=chance / chance.sum())


def _part(count: int, stream: Stream, unseen_share: float) -> slice:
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

    def under(self, **sections: dict[str, Any]) -> Self:
        """The same places with other users or traffic, such as under(users={"urllc": 3})."""
        changed = copy.copy(self)
        updates = {name: getattr(self.scenario, name).model_copy(update=keys) for name, keys in sections.items()}
        changed.scenario = self.scenario.model_copy(update=updates)
        return changed

    def most_users(self, stream: Stream) -> int:
        """How many users one snapshot can hold."""
        return limits.FLOWS


class Simulated(Source):
    def __init__(self, scenario: Scenario, path_loss: PathLoss | None = None) -> None:
        self.scenario = scenario
        self.topology = build_topology(scenario.layout, scenario.users.count)
        self.aps = self.topology.aps
        self._path_loss = path_loss or (load_function(scenario.channel.model) if scenario.channel.model else None)

    def most_users(self, stream: Stream) -> int:
        return limits.FLOWS if self.topology.region is None else len(self.topology.region)

    def with_aps(self, ap_position_m: Floats) -> "Simulated":
        """The same users and channel about other APs."""
        moved = self.under(users={"region_weights": None})
        moved.topology = Topology(tuple(f"ap{i}" for i in range(len(ap_position_m))), ap_position_m)
        moved.aps = moved.topology.aps
        return moved

    def _positions_m(self, rng: np.random.Generator) -> Floats:
        topology, count, weights = self.topology, self.scenario.users.count, self.scenario.users.region_weights
        if topology.position_m is not None and topology.region is not None:
            return topology.position_m[_pick_places(topology.region, count, weights, rng)]
        choice, area, turn = rng.random((3, count))
        edges = np.cumsum(weights or np.ones(len(self.aps)))
        offset = self.scenario.layout.region_radius_m * np.sqrt(area) * np.exp(2j * np.pi * turn)
        centre_m = topology.ap_position_m[edges.searchsorted(choice * edges[-1], side="right")]
        return centre_m + offset.view(np.float64).reshape(count, 2)

    def _loss_db(self, distance_m: Floats, rng: np.random.Generator) -> Floats:
        channel = self.scenario.channel
        if self._path_loss is None:
            loss_db = np.maximum(log_distance_loss_db(distance_m, rng, channel), MIN_LOSS_DB)
        else:
            loss_db = np.array(self._path_loss(distance_m.copy(), rng), dtype=np.float64)
            if loss_db.shape != distance_m.shape or not (loss_db >= MIN_LOSS_DB).all():
                raise InputError("The path-loss model should return a loss of 1 dB or more for each distance.")
        if channel.max_loss_db is not None:
            loss_db[loss_db > channel.max_loss_db] = np.inf
        return loss_db

    def draw(self, rng: np.random.Generator, stream: Stream, name: int = 0) -> Snapshot:
        users, owner, urllc = _flows(self.scenario.users)
        position_m = self._positions_m(rng)
        distance_m = np.maximum(
            distances_m(position_m, self.topology.ap_position_m), self.scenario.channel.min_distance_m
        )
        return Snapshot(
            name=name,
            aps=self.aps,
            users=users,
            loss_db=self._loss_db(distance_m, rng)[owner],
            distance_m=distance_m[owner],
            position_m=position_m[owner],
            **_traffic(self.scenario, urllc, rng),
        )


class Measured(Source):
    """Users stand at measured places. A place's region is its strongest AP."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._test = read_drive_test(scenario)
        self.aps = self._test.aps
        self._region = self._test.loss_db.argmin(axis=1)

    def _rows(self, stream: Stream) -> Ints:
        return np.arange(len(self._region))[_part(len(self._region), stream, self.scenario.data.unseen_share)]

    def most_users(self, stream: Stream) -> int:
        rows = self._rows(stream)
        return len(rows) if self._test.urllc is None else int(np.bincount(self._test.urllc[rows], minlength=2).min())

    def _pick(self, rows: Ints, count: int, stream: Stream, rng: np.random.Generator) -> Ints:
        if len(rows) < count:
            raise InputError(
                f"{self.scenario.measurements.file}: its {stream.name.lower()} part has {len(rows)} rows for {count} "
                "users. Measure more, or lower the counts in [users]."
            )
        return (
            rows[_pick_places(self._region[rows], count, self.scenario.users.region_weights, rng)]
            if count
            else rows[:0]
        )

    def draw(self, rng: np.random.Generator, stream: Stream, name: int = 0) -> Snapshot:
        counts, rows, measured = self.scenario.users, self._rows(stream), self._test.urllc
        users, owner, urllc = _flows(counts)
        if measured is None:
            return self._snapshot(name, users, self._pick(rows, counts.count, stream, rng)[owner], urllc, rng)
        if counts.dual:
            raise InputError("users.dual: measured rows that name a service carry that one only. Set it to 0.")
        short = self._pick(rows[measured[rows]], counts.urllc, stream, rng)
        long = self._pick(rows[~measured[rows]], counts.delay_tolerant, stream, rng)
        return self._snapshot(name, users, np.concatenate([short, long]), urllc, rng)

    def in_order(self, seed: int) -> Iterator[Snapshot]:
        """Consecutive rows make a snapshot, whose users are named after them. The last reaches back to be full."""
        size, test = self.scenario.users.count, self._test
        _, owner, urllc = _flows(self.scenario.users)
        for name, start in enumerate(range(0, len(test.line), size)):
            end = min(start + size, len(test.line))
            rows = np.arange(max(end - size, 0), end)
            if test.urllc is None:
                rows, services = rows[owner[owner < len(rows)]], urllc[owner < len(rows)]
            else:
                services = test.urllc[rows]
            users = tuple(f"row-{line}" for line in test.line[rows])
            yield self._snapshot(name, users, rows, services, generator(seed, Stream.SAMPLE, name))

    def _snapshot(
        self, name: int, users: tuple[str, ...], rows: Ints, urllc: Flags, rng: np.random.Generator
    ) -> Snapshot:
        traffic = _traffic(self.scenario, urllc, rng)
        for key in ("rate_pps", "packet_bits"):
            if (measured := getattr(self._test, key)) is not None:
                traffic[key] = measured[rows]
        loss_db, position_m = self._test.loss_db[rows], self._test.position_m
        position_m = None if position_m is None else position_m[rows]
        return Snapshot(name=name, aps=self.aps, users=users, loss_db=loss_db, position_m=position_m, **traffic)


class Recorded(Source):
    """Whole snapshots of a link table, as they are."""

    def __init__(self, scenario: Scenario, path: str) -> None:
        self.scenario = scenario
        check_file(Path(path), limits.LOADED_FILE_BYTES)
        table = LinkTable(path, scenario)
        self.aps, self.all = table.aps, list(table)

    def _of(self, stream: Stream) -> range:
        if part := range(len(self.all))[_part(len(self.all), stream, self.scenario.data.unseen_share)]:
            return part
        raise InputError(
            f"{self.scenario.data.links}: {len(self.all)} snapshots leave none for {stream.name.lower()}. "
            "Record more, or lower data.unseen_share."
        )

    def draw(self, rng: np.random.Generator, stream: Stream, name: int = 0) -> Snapshot:
        part = self._of(stream)
        return replace(self.all[part[rng.integers(len(part))]], name=name)

    def snapshots(self, count: int, seed: int, stream: Stream) -> Iterator[Snapshot]:
        """At most `count`: a snapshot met twice would make intervals look narrower than they are."""
        part = self._of(stream)
        return (self.all[index] for index in part[:count])


def open_source(scenario: Scenario, path_loss: PathLoss | None = None) -> Source:
    """Read the scenario's files and check that its settings fit the APs that they define."""
    source: Source
    if path_loss and (recorded := scenario.data.links or scenario.measurements.file):
        raise InputError(f"{recorded} gives the losses, so a path-loss model would do nothing. Drop one of them.")
    if scenario.data.links:
        source = Recorded(scenario, scenario.data.links)
    elif scenario.measurements.file:
        source = Measured(scenario)
    else:
        source = Simulated(scenario, path_loss)
    limits.check_network_size(scenario.users.flows, len(source.aps), "users")
    check_own_aps(scenario, source.aps)
    weights = {"users.region_weights": scenario.users.region_weights}
    weights |= {f"drift.changes at epoch {c.at_epoch}": c.region_weights for c in scenario.drift.changes}
    for key, values in weights.items():
        if values is not None and len(values) != len(source.aps):
            raise InputError(f"{key}: {len(values)} region weights for {len(source.aps)} APs. Give one for each AP.")
    return source
