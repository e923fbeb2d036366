"""The hall or campus in which users stand."""

import numpy as np

from edgetwin.twin.errors import InputError
from edgetwin.twin.snapshot import Flags, Floats
from edgetwin.twin.world.source import pick_places
from edgetwin.twin.world.topology import distances_m

# Regions are picked from among so many uniform places.
_POOL_PER_USER, _POOL_PER_AP = 8, 64
_MOST_ROUNDS = 10_000


def corners_m(area_m: tuple[tuple[float, float], ...]) -> Floats:
    """Two points are a rectangle's opposite corners, and more are a polygon's in order."""
    if len(area_m) > 2:
        return np.array(area_m)
    (left, bottom), (right, top) = area_m
    return np.array([[left, bottom], [right, bottom], [right, top], [left, top]])


def inside(position_m: Floats, polygon_m: Floats) -> Flags:
    """Whether a ray to the east crosses an odd number of edges."""
    (x0, y0), (x1, y1), x, y = polygon_m.T, np.roll(polygon_m, 1, axis=0).T, position_m[:, :1], position_m[:, 1:]
    spans = (y0 > y) != (y1 > y)
    to_the_east = ((x1 - x0) * (y - y0) > (x - x0) * (y1 - y0)) == (y1 > y0)
    return (spans & to_the_east).sum(axis=1) % 2 == 1


def stay_inside(from_m: Floats, to_m: Floats, polygon_m: Floats) -> Flags:
    """Whether each straight way does."""
    import shapely

    ways = shapely.linestrings(np.stack(np.broadcast_arrays(from_m, to_m), axis=-2))
    return shapely.covers(shapely.Polygon(polygon_m), ways)


def places_in(
    polygon_m: Floats, aps_m: Floats, weights: tuple[float, ...] | None, count: int, rng: np.random.Generator
) -> Floats:
    """Uniform places; or a region by its weight and then any place in it. A region is the part nearest to an AP."""
    pool = _POOL_PER_USER * count + (_POOL_PER_AP * len(aps_m) if weights else 0)
    position_m = np.empty((0, 2))
    for _ in range(_MOST_ROUNDS):
        drawn_m = rng.uniform(polygon_m.min(axis=0), polygon_m.max(axis=0), (pool, 2))
        position_m = np.vstack([position_m, drawn_m[inside(drawn_m, polygon_m)]])
        if weights is None and len(position_m) >= count:
            return position_m[:count]
        if len(position_m) >= pool:
            return position_m[pick_places(distances_m(position_m, aps_m).argmin(axis=1), count, weights, rng)]
    raise InputError("An area_m encloses next to nothing. Give its corners in order around it.")
