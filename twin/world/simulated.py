"""Snapshots from a geometry and a path-loss model."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log, suggest
from edgetwin.twin.files.links import MIN_LOSS_DB
from edgetwin.twin.files.plugins import load_function
from edgetwin.twin.files.text import ap_name
from edgetwin.twin.physics.channel import PathLoss, log_distance_loss_db
from edgetwin.twin.physics.tr38901 import STANDARDS
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.sections import Channel
from edgetwin.twin.snapshot import Floats, Snapshot
from edgetwin.twin.streams import Stream, generator
from edgetwin.twin.world.area import corners_m, places_in
from edgetwin.twin.world.movement import walk
from edgetwin.twin.world.source import Source, draw_traffic, flows_of, pick_places
from edgetwin.twin.world.topology import Topology, build_topology, distances_m

_STANDARD_KEYS = ("carrier_ghz", "ap_height_m", "user_height_m", "line_of_sight")
_TYPICAL_USERS = 1000


class Simulated(Source):
    def __init__(self, scenario: Scenario, path_loss: PathLoss | None = None) -> None:
        self.scenario = scenario
        self.topology = build_topology(scenario.layout, scenario.users.count)
        self.aps = self.topology.aps
        model = scenario.channel.model
        self.standard = None if path_loss else STANDARDS.get(ap_name(model or "").replace("_", "-"))
        self.path_loss = path_loss
        if model and not (path_loss or self.standard):
            if ".py" not in model:
                raise InputError(f"channel.model {model}: not a model or FILE.py:FUNCTION. {suggest(model, STANDARDS)}")
            self.path_loss = load_function(model)
        self._warn_of_ranges()

    def _warn_of_ranges(self) -> None:
        channel, topology = self.scenario.channel, self.topology
        if self.standard is None:
            if unused := [key for key in _STANDARD_KEYS if getattr(channel, key) != Channel.model_fields[key].default]:
                log.warning(f"channel.{unused[0]} does nothing unless channel.model is one of {', '.join(STANDARDS)}.")
            return
        typical = self.under(users={"region_weights": None, "urllc": 0, "dual": 0, "delay_tolerant": _TYPICAL_USERS})
        places_m = typical.positions_m(np.random.default_rng(0)) if topology.position_m is None else topology.position_m
        if remarks := self.standard.out_of_range(self.distances_m(places_m[:_TYPICAL_USERS]), channel):
            log.warning(f"channel.model {channel.model} is used beyond its range: {'; '.join(remarks)}.")

    def most_users(self, stream: Stream) -> int:
        return limits.FLOWS if self.topology.region is None else len(self.topology.region)

    def with_aps(self, ap_position_m: Floats) -> "Simulated":
        """The same users and channel about other APs."""
        moved = self.under(users={"region_weights": None}, layout={"area_m": None})
        moved.topology = Topology(tuple(f"ap{i}" for i in range(len(ap_position_m))), ap_position_m)
        moved.aps = moved.topology.aps
        return moved

    def positions_m(self, rng: np.random.Generator) -> Floats:
        topology, count, weights = self.topology, self.scenario.users.count, self.scenario.users.region_weights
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

    def _loss_db(self, distance_m: Floats, rng: np.random.Generator) -> Floats:
        channel, shape = self.scenario.channel, distance_m.shape
        if self.standard:
            shadow = rng.standard_normal(shape)
            return self.standard.loss_db(distance_m, channel, rng.random(shape), (shadow, shadow))
        if self.path_loss is None:
            return log_distance_loss_db(distance_m, channel, rng.standard_normal(shape))
        return self.own_loss_db(distance_m, rng)

    def own_loss_db(self, distance_m: Floats, rng: np.random.Generator) -> Floats:
        assert self.path_loss is not None
        loss_db = np.array(self.path_loss(distance_m.copy(), rng), dtype=np.float64)
        if loss_db.shape != distance_m.shape or not (loss_db >= MIN_LOSS_DB).all():
            raise InputError("The path-loss model should return a loss of 1 dB or more for each distance.")
        return loss_db

    def episodes(self, count: int, seed: int, stream: Stream) -> Iterator[Iterable[Snapshot]]:
        steps = self.scenario.mobility.steps
        return (walk(self, generator(seed, stream, index), index, steps) for index in range(count))

    def snapshots(self, count: int, seed: int, stream: Stream) -> Iterator[Snapshot]:
        """A sample of users who have a speed is the steps of one episode after another."""
        if stream == Stream.SAMPLE and self.scenario.mobility.speed_mps:
            return islice(chain.from_iterable(self.episodes(count, seed, stream)), count)
        return super().snapshots(count, seed, stream)

    def draw(self, rng: np.random.Generator, stream: Stream, name: int = 0) -> Snapshot:
        users, owner, urllc = flows_of(self.scenario.users)
        position_m = self.positions_m(rng)
        distance_m = self.distances_m(position_m)
        return Snapshot(
            name=name,
            aps=self.aps,
            users=users,
            loss_db=self.in_reach(self._loss_db(distance_m, rng))[owner],
            distance_m=distance_m[owner],
            position_m=position_m[owner],
            **draw_traffic(self.scenario, urllc, rng),
        )
