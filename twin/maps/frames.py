"""Bring sites and positions into the metres of a map."""

from typing import NamedTuple

import numpy as np

from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.grids import DEGREES_CODE, transform
from edgetwin.twin.files.points import Points, central, is_projection, project_m
from edgetwin.twin.files.sites import Sites
from edgetwin.twin.places import Layout
from edgetwin.twin.snapshot import Flags, Floats
from edgetwin.twin.world.topology import Topology, numbered

# Sites count up to this far from a map, or up to its own width.
_NEAR_M = 3_000.0
# Metres and degrees describe the same places if they agree to this share of the area's width.
_AGREEMENT = 0.02


def _complex(points_m: Floats) -> np.ndarray:
    return points_m[:, 0] + 1j * points_m[:, 1]


class Frame(NamedTuple):
    """Where longitude and latitude lie on a map: projected about an origin, then turned and shifted."""

    longitude: float
    latitude: float
    turn_real: float = 1.0
    turn_imaginary: float = 0.0
    east_m: float = 0.0
    north_m: float = 0.0
    own_metres: bool = False  # The user stated them, so other files can be given in them too

    @classmethod
    def between(cls, degrees: Floats, position_m: Floats) -> "Frame | None":
        """None where the two do not describe the same places."""
        origin = central(degrees)
        basis = np.column_stack([_complex(project_m(degrees, origin)), np.ones(len(degrees))])
        turn, shift = np.linalg.lstsq(basis, _complex(position_m))[0]
        own = not is_projection(position_m, degrees)
        frame = cls(origin[0], origin[1], turn.real, turn.imag, shift.real, shift.imag, own)
        off_m = np.median(np.hypot(*(frame.metres(degrees) - position_m).T))
        return frame if off_m <= _AGREEMENT * np.ptp(position_m, axis=0).max() else None

    def metres(self, degrees: Floats) -> Floats:
        turned = _complex(project_m(degrees, np.array(self[:2]))) * complex(self.turn_real, self.turn_imaginary)
        return np.column_stack([turned.real + self.east_m, turned.imag + self.north_m])


def in_frame(frame: Frame | None, of: object, values: Floats, code: int | None, path: object) -> Floats:
    """The points of the file `path`, whose EPSG code is `code`, in the metres of the file `of`."""
    if frame and code:
        return frame.metres(values if code == DEGREES_CODE else transform(values, code, DEGREES_CODE))
    if code == DEGREES_CODE:
        raise InputError(
            f"{path}: this file is in degrees and {of} in metres, so they share no origin. Give this file x_m and y_m, "
            "or the readings longitude and latitude."
        )
    if frame and not frame.own_metres:
        raise InputError(
            f"{path}: this file is in metres and {of} was placed by degrees, so they share no origin. Give this file "
            "longitude and latitude."
        )
    return values


def place_near(points: Points, frame: Frame | None, places_m: Floats, of: object) -> tuple[Floats, Flags]:
    """The points in the frame of these places, which come from the file `of`, and which of them lie near."""
    points_m = in_frame(frame, of, points.values, points.frame, points.table.path)
    low_m, high_m = places_m.min(axis=0), places_m.max(axis=0)
    away_m = np.hypot(*(points_m - np.clip(points_m, low_m, high_m)).T)
    near = away_m <= max(_NEAR_M, (high_m - low_m).max())
    if not near.any():
        raise points.table.error(
            f"its nearest point is {away_m.min() / 1e3:,.1f} km from {of}, so they seem to be in different frames. "
            "Give both in degrees or in one grid, and check that east and north are not swapped."
        )
    if not near.all():
        log.warning(f"{points.table.path}: {np.sum(~near):,} of {len(near):,} rows lie far from {of} and are left out.")
    return points_m, near


class SiteList(NamedTuple):
    """Azimuths run clockwise from the map's north."""

    masts: Topology
    azimuth_rad: dict[str, float]  # By each id that names one row
    lone_azimuth_rad: Floats  # For each mast; NaN unless it has a single sector


def sites_near(layout: Layout, frame: Frame | None, places_m: Floats, of: object) -> SiteList:
    assert layout.sites is not None
    sites = Sites(layout.sites, layout)
    sites_m, near = place_near(sites, frame, places_m, of)
    mast = sites.masts() if layout.merge_sectors else np.arange(len(near))
    rows, sectors = np.unique(mast[near], return_counts=True)
    masts = Topology(tuple(sites.names(rows) or numbered(mast, rows)), sites_m[rows], cells=sites.cells(mast, rows))
    turn_rad = np.angle(complex(frame.turn_real, frame.turn_imaginary)) if frame and sites.frame else 0.0
    azimuth_rad, own = np.radians(sites.azimuths_deg()) - turn_rad, np.flatnonzero(near)
    by_id = {name: float(azimuth_rad[own[at]]) for name, at in sites.cells(np.arange(len(near)), own).items()}
    return SiteList(masts, by_id, np.where(sectors == 1, azimuth_rad[rows], np.nan))
