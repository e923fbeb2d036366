"""Snapshots from a geometry and a path-loss model."""

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.links import MIN_LOSS_DB
from edgetwin.twin.files.plugins import load_function
from edgetwin.twin.physics.channel import PathLoss, log_distance_loss_db
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Floats, Snapshot
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.source import Source, draw_traffic, flows_of, pick_places
from edgetwin.twin.world.topology import Topology, build_topology, distances_m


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
            return topology.position_m[pick_places(topology.region, count, weights, rng)]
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
        users, owner, urllc = flows_of(self.scenario.users)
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
            **draw_traffic(self.scenario, urllc, rng),
        )
