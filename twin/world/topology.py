"""Where the APs and the users are: from a preset's coordinates, or from site and position files."""

from dataclasses import dataclass

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log, suggest
from edgetwin.twin.files.tables import Row, Table
from edgetwin.twin.files.text import ap_name, key_name
from edgetwin.twin.places import Layout
from edgetwin.twin.snapshot import Floats, Ints

_EARTH_RADIUS_M = 6_371_000.0
_FARTHEST_USER_M = 100_000.0
_FARTHEST_SITE_M = 1_000_000.0
_NAMES = ("site_id", "site", "ap", "id", "site_name", "name")
_LATITUDES = ("latitude", "lat", "latitude_deg", "lat_deg")
_LONGITUDES = ("longitude", "lon", "lng", "long", "longitude_deg", "lon_deg")
_HEADINGS = {*_NAMES, *_LATITUDES, *_LONGITUDES, "x_m", "y_m", "x", "y"}


@dataclass(frozen=True, eq=False)
class Topology:
    """Coordinates are metres east and north. Each AP has a region: a disc, or the listed positions nearest to it."""

    aps: tuple[str, ...]
    ap_position_m: Floats
    position_m: Floats | None = None
    region: Ints | None = None


def distances_m(from_m: Floats, to_m: Floats) -> Floats:
    return np.hypot(from_m[:, :1] - to_m[:, 0], from_m[:, 1:] - to_m[:, 1])


class _Points:
    """A file of points, as (longitude, latitude) in degrees or (x, y) in metres."""

    def __init__(self, path: str) -> None:
        self.table = table = Table(path, lambda text: key_name(text) in _HEADINGS, limits.LOADED_FILE_BYTES)
        self.in_degrees = table.find(*_LATITUDES, *_LONGITUDES) is not None
        if not self.in_degrees and table.find("x_m", "x") is None:
            raise table.missing("latitude and longitude, or x_m and y_m")
        names = (_LONGITUDES, _LATITUDES) if self.in_degrees else (("x_m", "x"), ("y_m", "y"))
        self.columns = [table.require(*choices) for choices in names]
        self.rows = list(table)
        self.values = np.array([[table.number(row, column) for column in self.columns] for row in self.rows])
        for axis, bound, cause in ((1, 90, "Are latitude and longitude swapped?"), (0, 360, "Is it in metres?")):
            if self.in_degrees and len(bad := np.flatnonzero(abs(self.values[:, axis]) > bound)):
                message = f"{self.values[bad[0], axis]:g} degrees is off the globe. {cause}"
                raise table.error(message, self.rows[bad[0]], self.columns[axis])
        unitless = not self.in_degrees and table.find("x_m") is None
        if unitless and 0 < np.ptp(self.values, axis=0).max() < 5 and abs(self.values).max() <= 180:
            message = "these look like degrees. Name the columns longitude and latitude, or x_m and y_m for metres."
            raise table.error(message, self.rows[0], self.columns[0])

    def metres(self, origin: Floats) -> Floats:
        """Azimuthal equidistant projection about `origin`, true to a part in 10,000 within 100 km."""
        if not self.in_degrees:
            return self.values
        (lon, lat), (lon0, lat0) = np.radians(self.values.T), np.radians(origin)
        east = np.cos(lat) * np.sin(lon - lon0)
        north = np.cos(lat0) * np.sin(lat) - np.sin(lat0) * np.cos(lat) * np.cos(lon - lon0)
        up = np.sin(lat0) * np.sin(lat) + np.cos(lat0) * np.cos(lat) * np.cos(lon - lon0)
        angle = np.arctan2(np.hypot(east, north), up)
        return _EARTH_RADIUS_M * np.column_stack([east, north]) / np.sinc(angle / np.pi)[:, None]

    def names(self) -> list[str]:
        if (column := self.table.find(*_NAMES)) is None:
            return [f"ap{i}" for i in range(len(self.rows))]
        seen: dict[str, Row] = {}
        for row in self.rows:
            if (earlier := seen.setdefault(ap_name(self.table.name(row, column)), row)) is not row:
                raise self.table.error(f"repeats the site of row {earlier.line}. Rename or remove one.", row, column)
        return list(seen)


def _nearest(from_m: Floats, to_m: Floats) -> tuple[Ints, Floats]:
    blocks = (distances_m(block, to_m) for block in np.array_split(from_m, 1 + len(from_m) * len(to_m) // 10**7))
    index, distance_m = zip(*((block.argmin(axis=1), block.min(axis=1)) for block in blocks), strict=True)
    return np.concatenate(index), np.concatenate(distance_m)


def _neighbouring_sites(names: list[str], position_m: Floats, layout: Layout) -> Ints:
    count = layout.site_count or len(names)
    if count > len(names):
        raise InputError(f"layout.site_count is {count}, but {layout.sites} has {len(names)} sites. Lower it.")
    if layout.centre_site is None:
        centre = int(distances_m(position_m, np.median(position_m, axis=0)[None]).argmin())
    elif layout.centre_site in names:
        centre = names.index(layout.centre_site)
    else:
        raise InputError(f"layout.centre_site is not in {layout.sites}. {suggest(layout.centre_site, names)}")
    return np.sort(distances_m(position_m, position_m[[centre]])[:, 0].argsort(kind="stable")[:count])


def build_topology(layout: Layout, user_count: int) -> Topology:
    if layout.sites is None:
        return Topology(tuple(f"ap{i}" for i in range(len(layout.aps_m))), np.array(layout.aps_m))
    sites = _Points(layout.sites)
    limits.check_network_size(user_count, layout.site_count or len(sites.rows), layout.sites)
    # A real site near the middle: a mean would land in the ocean for sites astride the date line.
    origin = sites.values[abs(sites.values - np.median(sites.values, axis=0)).sum(axis=1).argmin()]
    names, all_sites_m = sites.names(), sites.metres(origin)
    chosen = _neighbouring_sites(names, all_sites_m, layout)
    aps, ap_position_m = tuple(names[i] for i in chosen), all_sites_m[chosen]
    sites.table.warn_unread((), "subcarrier|cpu|ghz", "Give an AP's own capacity as ap.own.NAME in the scenario.")
    apart_m = np.hypot(*(ap_position_m - np.median(ap_position_m, axis=0)).T)
    if apart_m.max() > _FARTHEST_SITE_M:
        message = f"{apart_m.max() / 1e3:,.0f} km from the middle of the sites. Is a coordinate or a sign missing?"
        log.warning(str(sites.table.error(message, sites.rows[chosen[apart_m.argmax()]])))
    if layout.positions is None:
        return Topology(aps, ap_position_m)

    users = _Points(layout.positions)
    if users.in_degrees != sites.in_degrees:
        raise users.table.error(f"this file and {layout.sites} differ in degrees and metres. Use one for both.")
    position_m = users.metres(origin)
    region, distance_m = _nearest(position_m, ap_position_m)
    stray = np.flatnonzero(_nearest(position_m, all_sites_m)[1] > _FARTHEST_USER_M)
    if len(stray):
        raise users.table.error(
            f"{distance_m[stray[0]] / 1e3:,.0f} km from the nearest site. Are the two coordinates swapped here or in "
            f"{layout.sites}, or is a sign missing?",
            users.rows[stray[0]],
            users.columns[1],
        )
    if user_count > len(position_m):
        raise users.table.error(f"{len(position_m)} positions for {user_count} users. Lower the counts in [users].")
    reach_m = max(layout.region_radius_m, np.sort(distance_m)[user_count - 1])
    kept = distance_m <= reach_m
    if not kept.all():
        log.warning(
            f"Users stand at the {kept.sum()} of {len(kept)} positions within {reach_m:.0f} m of a site. "
            "Raise layout.region_radius_m to take in more."
        )
    return Topology(aps, ap_position_m, position_m[kept], region[kept])
