"""The positions of a drive test's places. They serve only the map, so a fault in them stops nothing."""

import numpy as np

from edgetwin.twin.files.drive.columns import Columns
from edgetwin.twin.files.points import central, look_like_degrees, off_the_globe, project_m
from edgetwin.twin.snapshot import Floats


def _known(points: Floats) -> Floats:
    return points[np.isfinite(points).all(axis=1)]


def _usable_degrees(columns: Columns, degrees: Floats) -> Floats | None:
    fault = off_the_globe(degrees)
    # Receivers write zeros, or a number off the globe, until they have a fix.
    no_fix = (degrees == 0).all(axis=1) | (abs(degrees) > (360, 90)).any(axis=1)
    degrees = np.where(no_fix[:, None], np.nan, degrees)
    if len(_known(degrees)):
        return degrees
    if columns.degrees:
        cause = fault[2] if fault else "Write them as decimal degrees."
        columns.table.warn(f"the positions in {columns.titles(columns.degrees)} are not kept. {cause}")
    return None


def _usable_metres(columns: Columns, metres: Floats) -> Floats | None:
    if not columns.metres or not len(known := _known(metres)):
        return None
    unitless = columns.keys[columns.metres[0]] != "x_m"
    other_unit = columns.table.unit(columns.metres[0]) not in ("", "m")
    if unitless and (other_unit or (look_like_degrees(known) and (known % 0.25).any())):
        columns.table.warn(
            f"the positions in {columns.titles(columns.metres)} may not be metres, and are not kept. Name them "
            "longitude and latitude, or x_m and y_m."
        )
        return None
    return metres


def positions(columns: Columns, metres: Floats, degrees: Floats) -> tuple[Floats | None, Floats | None]:
    """In metres and in degrees, NaN where unknown. Degrees alone are projected about a central place."""
    position_deg = _usable_degrees(columns, degrees)
    stated_in_metres = bool(columns.metres) and columns.keys[columns.metres[0]] == "x_m"
    if position_deg is None or stated_in_metres:
        return _usable_metres(columns, metres), position_deg
    return project_m(position_deg, central(_known(position_deg))), position_deg
