"""The positions of a drive test's places. They serve only the map, so a fault in them stops nothing."""

import numpy as np

from edgetwin.twin.files.drive.columns import Columns
from edgetwin.twin.files.drive.doubts import Doubt, Report
from edgetwin.twin.files.drive.guessing import position_ways
from edgetwin.twin.files.points import central, look_like_degrees, off_the_globe, project_m
from edgetwin.twin.snapshot import Floats


def _known(points: Floats) -> Floats:
    return points[np.isfinite(points).all(axis=1)]


def _usable_degrees(columns: Columns, degrees: Floats, report: Report) -> Floats | None:
    # Receivers write zeros, or a number off the globe, until they have a fix.
    no_fix = (degrees == 0).all(axis=1) | (abs(degrees) > (360, 90)).any(axis=1)
    if len(_known(degrees[~no_fix])):
        return np.where(no_fix[:, None], np.nan, degrees)
    if columns.degrees:
        fault, pair = off_the_globe(degrees), columns.degrees.columns
        cause = fault[2] if fault else "Write them as 48.8567, or as 48\u00b051'24\"N."
        ways = position_ways(columns, pair, _known(degrees)) if fault and len(_known(degrees)) else {}
        report(Doubt(columns.table.error(f"the positions in {columns.titles(pair)} are not kept. {cause}"), ways))
    return None


def _usable_metres(columns: Columns, metres: Floats, report: Report) -> Floats | None:
    if not (axes := columns.metres):
        return None
    if not len(known := _known(metres)):
        columns.table.warn(f"the positions in {columns.titles(axes.columns)} are not numbers, and are not kept.")
        return None
    ways = position_ways(columns, axes.columns, known)
    # Metres that the user vouches for are doubted only if they all lie within one metre.
    doubtful = len(ways) == 1 and bool(columns.settings.x_column) if axes.stated else True
    if doubtful and look_like_degrees(known) and (known % 0.25).any():
        fate = "but are kept as such" if axes.stated else "and are not kept"
        message = f"the positions in {columns.titles(axes.columns)} may not be metres, {fate}."
        report(Doubt(columns.table.error(message), ways))
        return metres if axes.stated else None
    return metres


def positions(columns: Columns, metres: Floats, degrees: Floats, report: Report) -> tuple[Floats | None, Floats | None]:
    """In metres and in degrees, NaN where unknown. Degrees alone are projected about a central place."""
    position_deg = _usable_degrees(columns, degrees, report)
    if position_deg is None or (columns.metres and columns.metres.stated):
        return _usable_metres(columns, metres, report), position_deg
    return project_m(position_deg, central(_known(position_deg))), position_deg
