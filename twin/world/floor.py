"""What a scenario's files put on the floor, in the APs' metres: walls, and the fixed places of groups."""

from collections.abc import Callable

import numpy as np

from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.points import Points
from edgetwin.twin.files.walls import read_walls
from edgetwin.twin.physics.walls import Walls
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Floats
from edgetwin.twin.world.area import corners_m

# From a file's coordinates, their EPSG code if they have one, and its name, to the APs' metres.
ToMetres = Callable[[Floats, int | None, object], Floats]

# What is drawn on an area's edge may be rounded to just outside it.
_EDGE_M = 0.05
_FAR_M = 10_000.0


def _away_m(points_m: Floats, places_m: Floats) -> Floats:
    """From the box about these places."""
    return np.hypot(*(points_m - np.clip(points_m, places_m.min(axis=0), places_m.max(axis=0))).T)


def walls_of(scenario: Scenario, to_metres: ToMetres, aps_m: Floats) -> Walls | None:
    if not (path := scenario.layout.walls):
        return None
    plan = read_walls(path, scenario.channel.carrier_ghz)
    points_m = to_metres(plan.ends.reshape(-1, 2), plan.frame, path)
    far = (away_m := _away_m(points_m, aps_m)).reshape(-1, 2).max(axis=1) > _FAR_M
    if far.any():
        fault = f"{path}: {far.sum():,} of {len(far):,} walls reach up to {away_m.max() / 1e3:,.0f} km from the APs."
        cause = "Are they in millimetres, or in another frame, or are east and north swapped?"
        if far.all():
            raise InputError(f"{fault} {cause}")
        log.warning(f"{fault} {cause}")
    return Walls(points_m.reshape(-1, 2, 2), plan.loss_db)


def check_areas(scenario: Scenario) -> None:
    """It is not left to the settings, so that a policy that was stored with such an area still opens."""
    areas = {f"devices.{name}.area_m": group.area_m for name, group in scenario.devices.items() if group.area_m}
    whole = scenario.layout.area_m or ()
    if not areas and len(whole) < 4:
        return
    import shapely

    for key, area_m in ({"layout.area_m": whole} if whole else {}).items() | areas.items():
        if not shapely.LinearRing(corners_m(area_m)).is_simple:
            raise InputError(f"{key} crosses itself. Give its corners in order around it.")
    for key, area_m in areas.items() if whole else ():
        own = shapely.Polygon(corners_m(area_m))
        if share := own.difference(shapely.Polygon(corners_m(whole)).buffer(_EDGE_M)).area / own.area:
            raise InputError(f"{key}: {100 * share:.3g}% of it lies outside layout.area_m. Move it, or widen that.")


def _check_within(name: str, points: Points, position_m: Floats, scenario: Scenario, places_m: Floats) -> None:
    if area_m := scenario.layout.area_m:
        import shapely

        away_m, most_m = shapely.distance(shapely.Polygon(corners_m(area_m)), shapely.points(position_m)), _EDGE_M
        what = "layout.area_m. Move it, or widen the area"
    else:
        away_m, most_m = _away_m(position_m, places_m), _FAR_M
        what = "the network. Give both in one frame, and check that east and north are not swapped"
    if len(outside := np.flatnonzero(away_m > most_m)):
        count = f"{len(outside):,} of the {len(away_m):,} places of devices.{name}"
        fault = f"this is the first of {count} that lie outside: it is {away_m[outside[0]]:,.1f} m from {what}."
        raise points.table.error(fault, points.row(outside[0]))


def fixed_places_m(scenario: Scenario, to_metres: ToMetres, places_m: Floats) -> dict[str, Floats]:
    """For each group that has positions. `places_m` show where the network is."""
    fixed_m = {}
    for name, group in scenario.devices.items():
        if group.positions and group.count != 0:
            points = Points(group.positions, scenario.layout, optional_names=True)
            points.table.warn_unread(
                (), "deadline|latency|rate|mbps|packet|service|group|count", f"Set that for all of devices.{name}."
            )
            fixed_m[name] = position_m = to_metres(points.values, points.frame, group.positions)
            _check_within(name, points, position_m, scenario, places_m)
            if (group.count or 0) > len(position_m):
                raise points.table.error(
                    f"{len(position_m):,} positions for devices.{name}.count = {group.count:,}. List more, or drop the "
                    "count to have one device at each."
                )
    return fixed_m
