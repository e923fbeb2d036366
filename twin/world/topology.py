"""Where the APs and the users are: from a preset's coordinates, or from site and position files."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log, suggest
from edgetwin.twin.files.grids import DEGREES_CODE, transform
from edgetwin.twin.files.points import Points, central, project_m
from edgetwin.twin.files.sites import ONE_SPOT_M, Sites
from edgetwin.twin.places import Layout
from edgetwin.twin.snapshot import Floats, Ints

_FAR_M = 100_000.0
_FARTHEST_SITE_M = 1_000_000.0
_NEAR_USERS_M = 2_000.0


@dataclass(frozen=True, eq=False)
class Topology:
    """Coordinates are metres east and north. Each AP has a region: a disc, or the listed positions nearest to it."""

    aps: tuple[str, ...]
    ap_position_m: Floats
    position_m: Floats | None = None
    region: Ints | None = None
    cells: dict[str, int] = field(default_factory=dict)  # The AP of each id in the site list, such as a sector's
    frame: int | None = None  # The EPSG code of the site list
    origin_deg: Floats | None = None  # Where its degrees become (0, 0)

    def metres(self, values: Floats, frame: int | None, path: object) -> Floats:
        """Another file's points, whose EPSG code is `frame`, in the APs' metres."""
        if frame and self.frame and frame != self.frame:
            values, frame = transform(values, frame, self.frame), self.frame
        if frame == DEGREES_CODE and self.origin_deg is None:
            raise InputError(
                f"{path}: this file is in degrees and the APs in metres, so they share no origin. Give it metres, or "
                "give a site list in degrees."
            )
        if frame != DEGREES_CODE and self.origin_deg is not None:
            raise InputError(
                f"{path}: this file is in metres and the site list in degrees, so they share no origin. Give both in "
                "metres, or both in degrees."
            )
        return values if self.origin_deg is None else project_m(values, self.origin_deg)

    @cached_property
    def site_of(self) -> dict[str, int]:
        """By every name that a log may have for it."""
        return self.cells | {name: site for site, name in enumerate(self.aps)}

    @cached_property
    def masts(self) -> Ints:
        return masts_of(self.ap_position_m)


def distances_m(from_m: Floats, to_m: Floats) -> Floats:
    return np.hypot(from_m[:, :1] - to_m[:, 0], from_m[:, 1:] - to_m[:, 1])


def masts_of(aps_m: Floats) -> Ints:
    """For each AP, the first that stands on its spot. One with no position stands alone."""
    return ((distances_m(aps_m, aps_m) <= ONE_SPOT_M) | np.eye(len(aps_m), dtype=bool)).argmax(axis=1)


def nearest(from_m: Floats, to_m: Floats) -> tuple[Ints, Floats]:
    if len(from_m) * len(to_m) <= 10**7:
        distance_m = distances_m(from_m, to_m)
        return distance_m.argmin(axis=1), distance_m.min(axis=1)
    from scipy.spatial import KDTree

    distance_m, index = KDTree(to_m).query(from_m)
    return index, distance_m


def _near_users(users: Points, sites: Sites, origin: Floats) -> Ints:
    """The rows of the positions that are not in another part of the country."""
    if users.in_degrees != sites.in_degrees:
        raise users.table.error(f"this file and {sites.table.path} differ in degrees and metres. Use one for both.")
    distance_m = nearest(users.metres(origin), sites.metres(origin))[1]
    far = np.flatnonzero(distance_m > _FAR_M)
    if not len(far):
        return np.arange(len(distance_m))
    fault = f"{distance_m[far[0]] / 1e3:,.0f} km from the nearest site."
    if len(far) == len(distance_m):
        cause = f"Are the two coordinates swapped here or in {sites.table.path}, or is a sign missing?"
        raise users.table.error(f"{fault} {cause}", users.row(far[0]), users.columns[1])
    count = f"{len(far):,} of {len(distance_m):,} positions are over {_FAR_M / 1e3:.0f} km away and are left out."
    users.table.warn(f"{fault} {count}", users.row(far[0]))
    return np.flatnonzero(distance_m <= _FAR_M)


def _near_sites(sites_m: Floats, users_m: Floats, layout: Layout) -> Ints:
    """Of a country-wide list, the part about the users. Of any other list, all."""
    distance_m = nearest(sites_m, users_m)[1]
    country_wide = np.median(distance_m) > _FAR_M or len(sites_m) > limits.APS
    if not country_wide or (layout.centre_site and layout.site_count):
        return np.arange(len(sites_m))
    enough_m = np.sort(distance_m)[: layout.site_count or 1][-1]
    reach_m = max(_NEAR_USERS_M, layout.region_radius_m, enough_m)
    near = np.flatnonzero(distance_m <= reach_m)
    if len(near) < len(sites_m):
        log.warning(
            f"{layout.sites}: only the {len(near):,} of {len(sites_m):,} sites within "
            f"{reach_m / 1e3:.3g} km of a position are used."
        )
    return near


def _masts(sites: Sites, layout: Layout) -> Ints:
    rows = np.arange(len(sites.values))
    mast = sites.masts() if layout.merge_sectors else rows
    if (count := np.sum(mast == rows)) < len(rows):
        sites.table.warn(
            f"its {len(rows):,} rows stand on {count:,} masts, and the sectors of a mast are one site, since they "
            "share their shadowing. To keep them apart, set layout.merge_sectors=false."
        )
    return mast


def _neighbours(sites: Sites, mast: Ints, rows: Ints, all_sites_m: Floats, layout: Layout) -> Ints:
    """Of these rows, the `site_count` nearest to the centre."""
    count, position_m = layout.site_count or len(rows), all_sites_m[rows]
    if count > len(rows):
        raise InputError(f"layout.site_count is {count}, but {layout.sites} has {len(rows)} sites. Lower it.")
    if layout.centre_site is None:
        centre = rows[distances_m(position_m, np.median(position_m, axis=0)[None]).argmin()]
    elif (named := sites.row_named(layout.centre_site)) is not None:
        centre = mast[named]
    elif layout.centre_site in (numbers := numbered(mast, rows)):
        centre = rows[numbers.index(layout.centre_site)]
    else:
        names = next(iter(sites.labels.values()), numbers)
        raise InputError(f"layout.centre_site is not in {layout.sites}. {suggest(layout.centre_site, names)}")
    return rows[np.sort(distances_m(position_m, all_sites_m[[centre]])[:, 0].argsort(kind="stable")[:count])]


def numbered(mast: Ints, rows: Ints) -> list[str]:
    return [f"ap{number}" for number in np.searchsorted(np.unique(mast), rows)]


def _warn_of_outliers(sites: Sites, chosen: Ints, position_m: Floats) -> None:
    apart_m = np.hypot(*(position_m - np.median(position_m, axis=0)).T)
    far = chosen[apart_m > np.clip(20 * np.median(apart_m), _FAR_M, _FARTHEST_SITE_M)]
    if len(far):
        lines = ", ".join(str(sites.row(row).line) for row in far[:8]) + ", ..." * (len(far) > 8)
        sites.table.warn(
            f"{len(far):,} of {len(chosen):,} sites lie far from the rest, up to {apart_m.max() / 1e3:,.0f} km "
            f"(row{'s' * (len(far) > 1)} {lines}). Is a coordinate or a sign missing? "
            "layout.site_count leaves them out."
        )


def _regions(users: Points, position_m: Floats, aps_m: Floats, layout: Layout, count: int) -> tuple[Floats, Ints]:
    """The positions in use, and the nearest AP of each."""
    if count > len(position_m):
        raise users.table.error(f"{len(position_m)} positions for {count} users. Lower the counts of users.")
    region, distance_m = nearest(position_m, aps_m)
    reach_m = max(layout.region_radius_m, np.sort(distance_m)[count - 1])
    kept = distance_m <= reach_m
    if not kept.all():
        log.warning(
            f"Users stand at the {kept.sum()} of {len(kept)} positions within {reach_m:.0f} m of a site. "
            "Raise layout.region_radius_m to take in more."
        )
    if (on_site := np.sum(distance_m < 1)) > kept.sum() / 2:
        users.table.warn(
            f"{on_site:,} of {kept.sum():,} positions are within 1 m of a site, so they look like the masts' own. "
            "Without --positions, users are spread about the sites."
        )
    return position_m[kept], region[kept]


def build_topology(layout: Layout, user_count: int) -> Topology:
    if layout.sites is None:
        return Topology(tuple(f"ap{i}" for i in range(len(layout.aps_m))), np.array(layout.aps_m))
    sites = Sites(layout.sites, layout)
    sites.table.warn_unread((), "subcarrier|cpu|ghz", "Give an AP's own capacity as ap.own.NAME in the scenario.")
    origin, mast = sites.origin(layout.centre_site), _masts(sites, layout)
    rows = np.unique(mast)
    users = None if layout.positions is None else Points(layout.positions, layout, beside=sites)
    if users is not None:
        near_users = _near_users(users, sites, origin)
        near_sites = _near_sites(sites.metres(origin)[rows], users.metres(origin)[near_users], layout)
        if len(near_sites) < len(rows):
            rows = rows[near_sites]
            origin = central(sites.values[rows])
    if layout.site_count is None and len(rows) > limits.APS:
        raise sites.table.error(
            f"{len(rows):,} sites is past the limit of {limits.APS:,}. Split the network into districts, or choose a "
            "part with --positions, or with layout.site_count and layout.centre_site."
        )
    limits.check_network_size(user_count, layout.site_count or len(rows), layout.sites)
    all_sites_m = sites.metres(origin)
    chosen = _neighbours(sites, mast, rows, all_sites_m, layout)
    aps, aps_m = tuple(sites.names(chosen) or numbered(mast, chosen)), all_sites_m[chosen]
    _warn_of_outliers(sites, chosen, aps_m)
    origin_deg = origin if sites.in_degrees else None
    topology = Topology(aps, aps_m, cells=sites.cells(mast, chosen), frame=sites.frame, origin_deg=origin_deg)
    if users is None:
        return topology
    position_m, region = _regions(users, users.metres(origin)[near_users], aps_m, layout, user_count)
    return replace(topology, position_m=position_m, region=region)
