"""Sources that put users at places and work out their losses there: a path-loss model, or a radio map."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.links import MIN_LOSS_DB
from edgetwin.twin.snapshot import Flags, Floats, Snapshot
from edgetwin.twin.streams import Stream, generator
from edgetwin.twin.world.area import corners_m, places_in
from edgetwin.twin.world.movement import Guide, Straight, Terrain, walk
from edgetwin.twin.world.roster import draw_traffic
from edgetwin.twin.world.source import Source, pick_places, some_of
from edgetwin.twin.world.topology import Topology, distances_m

_MOST_REDRAWS = 500


class Placed(Source):
    topology: Topology

    @abstractmethod
    def drawn_loss_db(self, position_m: Floats, distance_m: Floats, rng: np.random.Generator) -> Floats:
        """With shadowing of its own for every link."""

    @abstractmethod
    def terrain(self, rng: np.random.Generator) -> Terrain:
        """For one episode, in which the shadowing stays where it is."""

    def guide(self, group: str, rng: np.random.Generator) -> Guide:
        """For the users of one entry of `Roster.by_places`."""
        return Straight(self, group, rng)

    def most_users(self, stream: Stream) -> int:
        elsewhere = sum(len(users) for group, users in self.roster.by_places.items() if group)
        return limits.FLOWS if self.topology.region is None else len(self.topology.region) + elsewhere

    @property
    def user_groups(self) -> tuple[str, ...]:
        """Each user's group, or "" without groups, in the order of `anywhere` and of a snapshot's users."""
        return self.roster.group or ("",) * self.roster.count

    def positions_m(self, rng: np.random.Generator) -> Floats:
        position_m = np.empty(((roster := self.roster).count, 2))
        for group, users in roster.by_places.items():
            position_m[users] = self.places_m(group, len(users), rng)
        return position_m

    def places_m(self, group: str, count: int, rng: np.random.Generator) -> Floats:
        """For users of a group that has positions or an area, or with "" for any others."""
        if (fixed_m := self.fixed_m.get(group)) is not None:
            return some_of(fixed_m, count, rng)
        topology, weights = self.topology, self.scenario.users.region_weights
        if group:
            return places_in(corners_m(self.scenario.area_of(group)), topology.ap_position_m, None, count, rng)
        if topology.position_m is not None and topology.region is not None:
            return topology.position_m[pick_places(topology.region, count, weights, rng)]
        if area_m := self.scenario.layout.area_m:
            return places_in(corners_m(area_m), topology.ap_position_m, weights, count, rng)
        choice, area, turn = rng.random((3, count))
        edges = np.cumsum(weights or np.ones(len(self.aps)))
        offset = self.scenario.layout.region_radius_m * np.sqrt(area) * np.exp(2j * np.pi * turn)
        centre_m = topology.ap_position_m[edges.searchsorted(choice * edges[-1], side="right")]
        return centre_m + offset.view(np.float64).reshape(count, 2)

    def distances_m(self, position_m: Floats) -> Floats:
        return np.maximum(distances_m(position_m, self.topology.ap_position_m), self.scenario.channel.min_distance_m)

    def in_reach(self, loss_db: Floats) -> Floats:
        loss_db = np.maximum(loss_db + self.scenario.channel.extra_loss_db, MIN_LOSS_DB)
        return np.where(loss_db > (self.scenario.channel.max_loss_db or np.inf), np.inf, loss_db)

    def anywhere(self, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """Each user's position, distances and losses, covered or not."""
        distance_m = self.distances_m(position_m := self.positions_m(rng))
        return position_m, distance_m, self.in_reach(self.drawn_loss_db(position_m, distance_m, rng))

    def covered(self, loss_db: Floats) -> Flags:
        within = loss_db <= self.scenario.ap.coverage_db(self.aps)
        if (needed := self.scenario.layout.covered_by or 1) == 1:
            return np.asarray(within.any(axis=1))
        masts = np.sort(np.where(within, self.topology.masts, -1))
        return np.count_nonzero(np.diff(masts, prepend=-1), axis=1) >= needed

    def _where_covered(self, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        drawn = self.anywhere(rng)
        if not self.scenario.ap.covers_db:
            return drawn
        movable = {group: users for group, users in self.roster.by_places.items() if group not in self.fixed_m}
        for _ in range(_MOST_REDRAWS):
            covered = self.covered(drawn[-1])
            missing = {group: users[~covered[users]] for group, users in movable.items() if not covered[users].all()}
            if not missing:
                return drawn
            covered = self.covered((again := self.anywhere(rng))[-1])
            for group, users in missing.items():
                found = movable[group][covered[movable[group]]][: len(users)]
                for kept, new in zip(drawn, again, strict=True):
                    kept[users[: len(found)]] = new[found]
        place = f"place in devices.{group}.area_m" if (group := next(iter(missing))) else "place"
        raise InputError(
            f"Next to no {place} is within ap.covers_db of enough APs. Raise it, or lower layout.covered_by."
        )

    def episodes(self, count: int, seed: int, stream: Stream) -> Iterator[Iterable[Snapshot]]:
        steps = self.scenario.mobility.steps
        return (walk(self, generator(seed, stream, index), index, steps) for index in range(count))

    def snapshots(self, count: int, seed: int, stream: Stream) -> Iterator[Snapshot]:
        """A sample of users who have a speed is the steps of one episode after another."""
        if stream == Stream.SAMPLE and self.scenario.mobility.speed_mps:
            return islice(chain.from_iterable(self.episodes(count, seed, stream)), count)
        return super().snapshots(count, seed, stream)

    def draw(self, rng: np.random.Generator, stream: Stream, name: int = 0) -> Snapshot:
        owner = (roster := self.roster).owner
        position_m, distance_m, loss_db = self._where_covered(rng)
        return Snapshot(
            name=name,
            aps=self.aps,
            users=roster.users,
            loss_db=loss_db[owner],
            distance_m=distance_m[owner],
            position_m=position_m[owner],
            **draw_traffic(self.scenario, roster.urllc, roster.group, rng),
        )
