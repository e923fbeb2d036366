"""Users who walk between random waypoints, through shadowing and line of sight that stay where they are."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Protocol

import numpy as np

from edgetwin.twin.snapshot import Floats, Ints, Snapshot
from edgetwin.twin.world.area import corners_m, stay_inside
from edgetwin.twin.world.roster import draw_traffic
from edgetwin.twin.world.topology import distances_m

if TYPE_CHECKING:
    from edgetwin.twin.world.placed import Placed

# One episode's losses, from the users' positions and their distances to the APs.
Terrain = Callable[[Floats, Floats], Floats]

_WALKING_MPS = 2.0, 2.0
_WAVES, _FEWEST_PLACES = 128, 10
# Trips that one user may end in a step. Only a region no larger than a step's way has more.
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


class Guide(Protocol):
    shortest_m: float  # Between two waypoints of one trip

    def waypoints_m(self, users: Ints, position_m: Floats) -> Floats:
        """The next for each of these users, given where all stand."""


class Straight:
    """Waypoints are drawn as users are placed, but within a trip, so that a city does not gather in its middle."""

    shortest_m = math.inf

    def __init__(self, source: "Placed", group: str, rng: np.random.Generator) -> None:
        self._source, self._group, self._rng = source, group, rng
        # Only a polygon can have a corner to cut. Users without groups may cut it, as stored episodes did.
        area_m = source.scenario.area_of(group) if source.scenario.devices else ()
        self._polygon_m = corners_m(area_m) if len(area_m) > 3 else None

    def waypoints_m(self, users: Ints, position_m: Floats) -> Floats:
        draws = math.ceil(_FEWEST_PLACES / len(position_m))
        places_m = np.vstack([self._source.places_m(self._group, len(position_m), self._rng) for _ in range(draws)])
        away_m = distances_m(from_m := position_m[users], places_m)
        ranks = np.where(away_m <= self._source.scenario.mobility.trip_m, -self._rng.random(away_m.shape), away_m)
        if self._polygon_m is None:
            return places_m[ranks.argmin(axis=1)]
        best_m = places_m[ranks.argsort(axis=1)[:, :_FEWEST_PLACES]]
        reached = stay_inside(from_m[:, None], best_m, self._polygon_m)
        return np.where(
            reached.any(axis=1, keepdims=True), best_m[np.arange(len(users)), reached.argmax(axis=1)], from_m
        )


class _Walkers:
    def __init__(self, source: "Placed", rng: np.random.Generator) -> None:
        moving = {group: users for group, users in source.roster.by_places.items() if group not in source.fixed_m}
        self._guides = [(users, source.guide(group, rng)) for group, users in moving.items()]
        self._mobility = source.scenario.mobility
        self.position_m = source.positions_m(rng)
        self._waypoint_m = self.position_m.copy()
        self._speed_mps = rng.uniform(*self._mobility.speed_mps or _WALKING_MPS, len(self.position_m))
        self._speed_mps[np.isin(source.user_groups, list(source.fixed_m))] = 0.0

    def advance(self) -> None:
        left_m = self._speed_mps * self._mobility.step_s
        shortest_m = min((guide.shortest_m for _, guide in self._guides), default=math.inf)
        for _ in range(_MOST_TURNS + int(left_m.max() / shortest_m)):
            way = self._waypoint_m - self.position_m
            way_m = np.hypot(*way.T)
            gone_m = np.minimum(left_m, way_m)
            self.position_m = self.position_m + way * (gone_m / np.maximum(way_m, 1e-12))[:, None]
            left_m = left_m - gone_m
            if not left_m.any():
                return
            for users, guide in self._guides:
                if len(arrived := np.flatnonzero(left_m[users] > 0)):
                    self._waypoint_m[users[arrived]] = guide.waypoints_m(arrived, self.position_m[users])


def walk(source: "Placed", rng: np.random.Generator, episode: int, steps: int) -> Iterator[Snapshot]:
    """One episode. Each user keeps its traffic and its speed."""
    scenario, roster = source.scenario, source.roster
    traffic, owner = draw_traffic(scenario, roster.urllc, roster.group, rng), roster.owner
    terrain, walkers = source.terrain(rng), _Walkers(source, rng)
    for step in range(steps):
        distance_m = source.distances_m(walkers.position_m)
        yield Snapshot(
            name=episode * steps + step,
            episode=episode,
            time_s=round(step * scenario.mobility.step_s, 9),
            aps=source.aps,
            users=roster.users,
            loss_db=source.in_reach(terrain(walkers.position_m, distance_m))[owner],
            distance_m=distance_m[owner],
            position_m=walkers.position_m[owner],
            **traffic,
        )
        walkers.advance()
