"""Snapshots from a radio map."""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.points import Points
from edgetwin.twin.maps.frames import in_frame, place_near, sites_near
from edgetwin.twin.maps.radio_map import FittedMap, RadioMap
from edgetwin.twin.maps.stored import load_radio_map
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Floats
from edgetwin.twin.world.area import corners_m, inside
from edgetwin.twin.world.floor import fixed_places_m, listed_places
from edgetwin.twin.world.movement import Field, Guide, Terrain
from edgetwin.twin.world.placed import Placed
from edgetwin.twin.world.source import pick_places
from edgetwin.twin.world.streets import AlongStreets, Streets
from edgetwin.twin.world.topology import Topology, nearest

# Users keep this far inside their cell, in cells, so that rounding never puts one in the next.
_FROM_CENTRE = 0.499


def _with_listed_sites(radio_map: RadioMap, scenario: Scenario) -> RadioMap:
    path = scenario.channel.radio_map
    if not isinstance(radio_map, FittedMap):
        raise InputError(f"{path}: a traced map knows only its own transmitters. Trace the sites, or drop the list.")
    return radio_map.with_sites(sites_near(scenario.layout, radio_map.frame, radio_map.grid.centres_m(), path))


class Mapped(Placed):
    """Users stand on the map's allowed cells. A fitted map holds everywhere, so there an area takes their place."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.channel.radio_map is not None
        self.scenario, layout, path = scenario, scenario.layout, Path(scenario.channel.radio_map)
        self.radio_map = load_radio_map(path)
        if layout.sites:
            self.radio_map = _with_listed_sites(self.radio_map, scenario)
        self.aps, aps_m, grid = self.radio_map.aps, self.radio_map.ap_position_m, self.radio_map.grid
        self.topology, self._streets = Topology(self.aps, aps_m), dict[str, Streets]()
        self.fixed_m = fixed_places_m(listed_places(scenario), scenario, self.metres, grid.centres_m())
        self._check_on_map()
        if scenario.channel.stated_shadowing_db is not None:
            log.warning(f"channel.shadowing_db does nothing, since {path.name} has a spread of its own.")
        if scenario.channel.measured_only and scenario.may_share_channels:
            log.warning("With channel.measured_only, users do not interfere with an AP that was never heard near them.")
        if layout.positions:
            points = Points(layout.positions, layout)
            position_m, near = place_near(points, self.radio_map.frame, grid.centres_m(), path)
            if (count := scenario.roaming_users) > near.sum():
                raise points.table.error(f"{near.sum()} positions for {count} users. List more.")
            region = nearest(position_m[near], aps_m)[0]
            self.topology = replace(self.topology, position_m=position_m[near], region=region)
        elif not (layout.area_m and isinstance(self.radio_map, FittedMap)):
            cells = np.flatnonzero(self.radio_map.allowed)
            cells = cells[inside(grid.centres_m(cells), corners_m(layout.area_m))] if layout.area_m else cells
            if not len(cells):
                raise InputError(f"layout.area_m holds no allowed cell of {path}. Give it in the map's metres.")
            self._streets[""] = Streets(grid, cells, nearest(grid.centres_m(cells), aps_m)[0])
        for name, group in scenario.devices.items():
            if group.area_m and not isinstance(self.radio_map, FittedMap):
                self._streets[name] = self._streets_in(name)

    def metres(self, values: Floats, frame: int | None, path: object) -> Floats:
        """Another file's points on the map."""
        return in_frame(self.radio_map.frame, self.scenario.channel.radio_map, values, frame, path)

    def _check_on_map(self) -> None:
        """A traced map has no losses beyond its grid."""
        for name, fixed_m in self.fixed_m.items():
            if unheard := np.count_nonzero(np.isinf(self.radio_map.at(fixed_m)[0]).all(axis=1)):
                log.warning(
                    f"devices.{name}.positions: at {unheard:,} of {len(fixed_m):,} places, no AP is in reach on "
                    f"{self.scenario.channel.radio_map}. Are they off the map, or inside a building?"
                )

    def _streets_in(self, group: str) -> Streets:
        """The allowed cells that lie wholly in its area."""
        grid, cells = self.radio_map.grid, np.flatnonzero(self.radio_map.allowed)
        polygon_m = corners_m(self.scenario.area_of(group))
        for corner in product((-_FROM_CENTRE, _FROM_CENTRE), repeat=2):
            cells = cells[inside(grid.centres_m(cells) + corner @ grid.steps_m, polygon_m)]
        if not len(cells):
            path = self.scenario.channel.radio_map
            raise InputError(f"devices.{group}.area_m holds no whole allowed cell of {path}. Give it in its metres.")
        return Streets(grid, cells, nearest(grid.centres_m(cells), self.radio_map.ap_position_m)[0])

    def places_m(self, group: str, count: int, rng: np.random.Generator) -> Floats:
        if (streets := self._streets.get(group)) is None:
            return super().places_m(group, count, rng)
        weights = None if group else self.scenario.users.region_weights
        own = pick_places(streets.region, count, weights, rng) if weights else rng.integers(len(streets), size=count)
        return streets.centres_m[own] + rng.uniform(-_FROM_CENTRE, _FROM_CENTRE, (count, 2)) @ streets.grid.steps_m

    def _at(self, position_m: Floats) -> tuple[Floats, Floats]:
        mean_db, spread_db = self.radio_map.at(position_m)
        if self.scenario.channel.measured_only and isinstance(self.radio_map, FittedMap):
            mean_db[self.radio_map.unmeasured(position_m)] = np.inf
        return mean_db, spread_db

    def drawn_loss_db(self, position_m: Floats, distance_m: Floats, rng: np.random.Generator) -> Floats:
        mean_db, spread_db = self._at(position_m)
        return mean_db + spread_db * rng.standard_normal(mean_db.shape)

    def terrain(self, rng: np.random.Generator) -> Terrain:
        if not isinstance(radio_map := self.radio_map, FittedMap):
            return lambda position_m, _: radio_map.at(position_m)[0]
        shadowing = Field(rng, len(self.aps), self.scenario.mobility.correlation_m or radio_map.correlation_m)

        def loss_db(position_m: Floats, _: Floats) -> Floats:
            mean_db, spread_db = self._at(position_m)
            return mean_db + spread_db * shadowing.at(position_m)

        return loss_db

    def guide(self, group: str, rng: np.random.Generator) -> Guide:
        if group not in self._streets:
            return super().guide(group, rng)
        weights = None if group else self.scenario.users.region_weights
        return AlongStreets(self._streets[group], self.scenario.mobility.trip_m, weights, rng)
