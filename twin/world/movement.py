"""Users who walk between random waypoints, through shadowing and line of sight that stay where they are."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from edgetwin.twin.physics.channel import log_distance_loss_db
from edgetwin.twin.snapshot import Floats, Snapshot
from edgetwin.twin.world.source import draw_traffic, flows_of
from edgetwin.twin.world.topology import distances_m

if TYPE_CHECKING:
    from edgetwin.twin.world.simulated import Simulated

_WALKING_MPS, _USUAL_CORRELATION_M = (2.0, 2.0), 50.0
_WAVES, _FEWEST_PLACES = 128, 10
# Waypoints that one user may pass in a step. Only a region no larger than a step's way has more.
_MOST_TURNS = 16


class Field:
    """For each AP, a standard normal at every point of the plane, with a correlation of exp(-distance / range).

    It is a sum of plane waves drawn from that correlation's spectrum, so it needs no grid and no memory of the past.
    """

    def __init__(self, rng: np.random.Generator, aps: int, range_m: float) -> None:
        above = (np.arange(_WAVES) + 1 - rng.random(_WAVES)) / _WAVES
        waves = np.sqrt(above**-2 - 1) / range_m * np.exp(2j * np.pi * rng.random(_WAVES))
        self._waves_per_m = np.array([waves.real, waves.imag])
        self._amplitudes = rng.standard_normal((2 * _WAVES, aps)) / np.sqrt(_WAVES)

    def at(self, position_m: Floats) -> Floats:
        """[places, aps]."""
        phase = position_m @ self._waves_per_m
        return np.hstack([np.cos(phase), np.sin(phase)]) @ self._amplitudes


class _Terrain:
    """One episode's losses, as a function of where the users stand."""

    def __init__(self, source: "Simulated", rng: np.random.Generator) -> None:
        self._source, standard, stated_m = source, source.standard, source.scenario.mobility.correlation_m
        ranges_m = (*standard.shadowing_range_m, standard.sight_range_m) if standard else (_USUAL_CORRELATION_M,)
        self._fields = [Field(rng, len(source.aps), stated_m or range_m) for range_m in ranges_m]
        self._seed = int(rng.integers(2**62))

    def loss_db(self, position_m: Floats, distance_m: Floats) -> Floats:
        source, channel = self._source, self._source.scenario.channel
        if source.path_loss:
            # A user's own model gets the same draws at every step, so each link keeps its shadowing.
            return source.own_loss_db(distance_m, np.random.default_rng(self._seed))
        normals = [field.at(position_m) for field in self._fields]
        if source.standard is None:
            return log_distance_loss_db(distance_m, channel, normals[0])
        from scipy.special import ndtr

        return source.standard.loss_db(distance_m, channel, ndtr(normals[2]), (normals[0], normals[1]))


class _Walkers:
    def __init__(self, source: "Simulated", rng: np.random.Generator) -> None:
        self._source, self._rng, self._mobility = source, rng, source.scenario.mobility
        self.position_m = source.positions_m(rng).copy()
        self._waypoint_m = self.position_m.copy()
        self._speed_mps = rng.uniform(*self._mobility.speed_mps or _WALKING_MPS, len(self.position_m))

    def _choose_waypoints(self, users: np.ndarray) -> None:
        """Drawn as users are placed, but within a trip's length, so that a city does not gather in its middle."""
        draws = math.ceil(_FEWEST_PLACES / len(self.position_m))
        places_m = np.vstack([self._source.positions_m(self._rng) for _ in range(draws)])
        away_m = distances_m(self.position_m[users], places_m)
        ranks = np.where(away_m <= self._mobility.trip_m, -self._rng.random(away_m.shape), away_m)
        self._waypoint_m[users] = places_m[ranks.argmin(axis=1)]

    def advance(self) -> None:
        left_m = self._speed_mps * self._mobility.step_s
        for _ in range(_MOST_TURNS):
            way = self._waypoint_m - self.position_m
            way_m = np.hypot(*way.T)
            gone_m = np.minimum(left_m, way_m)
            self.position_m = self.position_m + way * (gone_m / np.maximum(way_m, 1e-12))[:, None]
            left_m = left_m - gone_m
            if not len(arrived := np.flatnonzero(left_m > 0)):
                return
            self._choose_waypoints(arrived)


def walk(source: "Simulated", rng: np.random.Generator, episode: int, steps: int) -> Iterator[Snapshot]:
    """One episode. Each user keeps its traffic and its speed."""
    scenario = source.scenario
    users, owner, urllc = flows_of(scenario.users)
    traffic, terrain, walkers = draw_traffic(scenario, urllc, rng), _Terrain(source, rng), _Walkers(source, rng)
    for step in range(steps):
        distance_m = source.distances_m(walkers.position_m)
        yield Snapshot(
            name=episode * steps + step,
            episode=episode,
            time_s=round(step * scenario.mobility.step_s, 9),
            aps=source.aps,
            users=users,
            loss_db=source.in_reach(terrain.loss_db(walkers.position_m, distance_m))[owner],
            distance_m=distance_m[owner],
            position_m=walkers.position_m[owner],
            **traffic,
        )
        walkers.advance()
