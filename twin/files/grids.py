"""National map grids, named by their EPSG codes. pyproj is imported only for a file that names one."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.text import key_name, printable
from edgetwin.twin.snapshot import Floats

DEGREES_CODE = 4326
# A national grid is true to a part in 1,000 or so. Web Mercator stretches Europe by half.
_TRUE_TO_SCALE = 0.005


def _unit_m(code: int) -> float:
    from pyproj import CRS

    system = CRS.from_epsg(code)
    return system.axis_info[0].unit_conversion_factor if system.is_projected else 1.0


def transform(points: Floats, source: int, target: int) -> Floats:
    """East comes first, and grids are in metres, whatever their own order and unit."""
    from pyproj import Transformer

    moved = Transformer.from_crs(source, target, always_xy=True).transform(*(points / _unit_m(source)).T)
    return np.column_stack(moved) * _unit_m(target)


def place_on_grid(path: Path, records: list[dict[str, Any]], named: str) -> int | None:
    """Give GeoJSON points x_m and y_m if the grid `named` is true to scale, and return its code. Else give degrees."""
    from pyproj import CRS, Geod
    from pyproj.exceptions import ProjError

    placed, numbers = [], []
    for record in records:
        with suppress(TypeError, ValueError):
            numbers.append((float(record["longitude"]), float(record["latitude"])))
            placed.append(record)
    points = np.reshape(numbers, (-1, 2))
    # A compound name has the grid first and the heights second. WKT has its own code last, after those of its parts.
    codes, on_globe = re.findall(r"(?i)EPSG.*?\D(\d{4,6})\b", named), (abs(points) <= (180, 90)).all()
    try:
        code = int(codes[-1 if "[" in named else 0]) if codes else 0
        projected, points = CRS.from_epsg(code).is_projected, points * _unit_m(code)
        degrees = transform(points, code, DEGREES_CODE)
    except ProjError:
        if not on_globe:
            raise InputError(f"{path}: its grid {named[:120]} has no known EPSG code. Export it in WGS 84.") from None
        code, projected = 0, True
    if projected and on_globe:
        log.warning(printable(f"{path}: its points look like degrees, and are read so in spite of its crs."))
        return None
    if projected:
        corners = transform(np.median(points, axis=0) + np.array([[0, 0], [1, 0], [0, 1]]), code, DEGREES_CODE)
        sides_m = [Geod(ellps="WGS84").inv(*corners[0], *corner)[2] for corner in corners[1:]]
        projected = np.allclose(sides_m, 1, atol=_TRUE_TO_SCALE)
    for record, point in zip(placed, (points if projected else degrees).tolist(), strict=True):
        record["longitude"], record["latitude"] = point
    for record in records if projected else ():
        point = record.pop("longitude"), record.pop("latitude")
        for key in [key for key in record if key_name(key) in ("x_m", "y_m")]:
            del record[key]
        record["x_m"], record["y_m"] = point
    return code if projected else None
