"""Snapshots from a geometry and a path-loss model."""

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
from edgetwin.twin.snapshot import Floats
from edgetwin.twin.world.floor import fixed_places_m, listed_places, walls_of
from edgetwin.twin.world.movement import Field, Terrain
from edgetwin.twin.world.placed import Placed
from edgetwin.twin.world.topology import Topology, build_topology

_STANDARD_KEYS = ("carrier_ghz", "ap_height_m", "user_height_m", "line_of_sight")
_TYPICAL_USERS = 1000
_USUAL_CORRELATION_M = 50.0


class Simulated(Placed):
    def __init__(self, scenario: Scenario, path_loss: PathLoss | None = None) -> None:
        self.scenario = scenario
        self.topology = build_topology(scenario.layout, max(scenario.roaming_users, 1))
        self.aps, aps_m = self.topology.aps, self.topology.ap_position_m
        self.fixed_m = fixed_places_m(listed_places(scenario), scenario, self.topology.metres, aps_m)
        self.walls = walls_of(scenario, self.topology.metres, aps_m)
        if self.walls:
            limits.check_walls(sum(self.counts.values()) * len(aps_m), len(self.walls.loss_db), scenario.layout.walls)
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
            keys = _STANDARD_KEYS[1:] if self.walls else _STANDARD_KEYS  # Materials depend on the carrier
            if unused := [key for key in keys if getattr(channel, key) != Channel.model_fields[key].default]:
                log.warning(f"channel.{unused[0]} does nothing unless channel.model is one of {', '.join(STANDARDS)}.")
            return
        if (places_m := topology.position_m) is None:
            places_m = self.under(users={"region_weights": None}).places_m("", _TYPICAL_USERS, np.random.default_rng(0))
        if remarks := self.standard.out_of_range(self.distances_m(places_m[:_TYPICAL_USERS]), channel):
            log.warning(f"channel.model {channel.model} is used beyond its range: {'; '.join(remarks)}.")

    def with_aps(self, ap_position_m: Floats) -> "Simulated":
        """The same users and channel about other APs, with no walls, areas or fixed places."""
        moved = self.under(users={"region_weights": None}, layout={"area_m": None}, ap={"covers_db": None})
        loose = {name: {"count": count, "positions": None, "area_m": None} for name, count in self.counts.items()}
        moved = moved.with_groups(loose)
        moved.fixed_m, moved.walls = {}, None
        moved.topology = Topology(tuple(f"ap{i}" for i in range(len(ap_position_m))), ap_position_m)
        moved.aps = moved.topology.aps
        return moved

    def _through_walls(self, loss_db: Floats, position_m: Floats) -> Floats:
        return loss_db + self.walls.crossed_db(position_m, self.topology.ap_position_m) if self.walls else loss_db

    def drawn_loss_db(self, position_m: Floats, distance_m: Floats, rng: np.random.Generator) -> Floats:
        return self._through_walls(self._open_loss_db(distance_m, rng), position_m)

    def _open_loss_db(self, distance_m: Floats, rng: np.random.Generator) -> Floats:
        channel, shape = self.scenario.channel, distance_m.shape
        if self.standard:
            shadow = rng.standard_normal(shape)
            return self.standard.loss_db(distance_m, channel, rng.random(shape), (shadow, shadow))
        if self.path_loss is None:
            return log_distance_loss_db(distance_m, channel, rng.standard_normal(shape))
        return self._own_loss_db(distance_m, rng)

    def _own_loss_db(self, distance_m: Floats, rng: np.random.Generator) -> Floats:
        assert self.path_loss is not None
        loss_db = np.array(self.path_loss(distance_m.copy(), rng), dtype=np.float64)
        if loss_db.shape != distance_m.shape or not (loss_db >= MIN_LOSS_DB).all():
            raise InputError("The path-loss model should return a loss of 1 dB or more for each distance.")
        return loss_db

    def terrain(self, rng: np.random.Generator) -> Terrain:
        standard, channel, stated_m = self.standard, self.scenario.channel, self.scenario.mobility.correlation_m
        ranges_m = (*standard.shadowing_range_m, standard.sight_range_m) if standard else (_USUAL_CORRELATION_M,)
        fields, seed = [Field(rng, len(self.aps), stated_m or range_m) for range_m in ranges_m], rng.integers(2**62)

        def loss_db(position_m: Floats, distance_m: Floats) -> Floats:
            if self.path_loss:
                # A user's own model gets the same draws at every step, so each link keeps its shadowing.
                return self._own_loss_db(distance_m, np.random.default_rng(seed))
            normals = [field.at(position_m) for field in fields]
            if standard is None:
                return log_distance_loss_db(distance_m, channel, normals[0])
            from scipy.special import ndtr

            return standard.loss_db(distance_m, channel, ndtr(normals[2]), (normals[0], normals[1]))

        return lambda position_m, distance_m: self._through_walls(loss_db(position_m, distance_m), position_m)
