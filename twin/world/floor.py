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
_OF_A_GROUP = r"deadline|latency|(^|_)rate|bps|packet|service|^group$|^count$"


def _away_m(points_m: Floats, places_m: Floats) -> Floats:
    """From the box about these places."""
    return np.hypot(*(points_m - np.clip(points_m, places_m.min(axis=0), places_m.max(axis=0))).T)


def walls_of(scenario: Scenario, to_metres: ToMetres, aps_m: Floats | None = None) -> Walls | None:
    """Given the APs, it checks that the walls lie near them."""
    if not (path := scenario.layout.walls):
        return None
    plan = read_walls(path, scenario.channel.carrier_ghz)
    points_m = to_metres(plan.ends.reshape(-1, 2), plan.frame, path)
    if aps_m is not None and (far := (away_m := _away_m(points_m, aps_m)).reshape(-1, 2).max(axis=1) > _FAR_M).any():
        fault = f"{path}: {far.sum():,} of {len(far):,} walls reach up to {away_m.max() / 1e3:,.0f} km from the APs."
        cause = "Are they in millimetres, or in another frame, or are east and north swapped?"
        if far.mean() >= 0.5:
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


def listed_places(scenario: Scenario) -> dict[str, Points]:
    """Of each group that has positions."""
    listed = {}
    for name, group in scenario.devices.items():
        if group.positions and group.count != 0:
            listed[name] = points = Points(group.positions, scenario.layout, optional_names=True)
            points.table.warn_unread((), _OF_A_GROUP, f"Each row is a device of {name}, and has that group's settings.")
            if (group.count or 0) > len(points.values):
                raise points.table.error(
                    f"{len(points.values):,} positions for devices.{name}.count = {group.count:,}. List more, or drop "
                    "the count to have one device at each."
                )
    return listed


def fixed_places_m(
    listed: dict[str, Points], scenario: Scenario, to_metres: ToMetres, places_m: Floats
) -> dict[str, Floats]:
    """`places_m` show where the network is."""
    fixed_m = {name: to_metres(points.values, points.frame, points.table.path) for name, points in listed.items()}
    for name, points in listed.items():
        _check_within(name, points, fixed_m[name], scenario, places_m)
    return fixed_m
