"""A floor plan: walls as the rows of a table, or as the lines and polygons of GeoJSON."""

import math
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log, suggest
from edgetwin.twin.files.formats.records import geojson_features, place_by_crs
from edgetwin.twin.files.grids import DEGREES_CODE
from edgetwin.twin.files.numerals import EMPTY, parse_number
from edgetwin.twin.files.points import LENGTHS_M
from edgetwin.twin.files.tables import Table
from edgetwin.twin.files.text import key_name, printable, split_unit
from edgetwin.twin.physics.walls import MATERIALS, material_loss_db
from edgetwin.twin.snapshot import Floats

_ENDS = ("x1", "y1", "x2", "y2")
_LOSSES = ("loss_db", "loss")
_OTHER_NAMES = {"irr_glass": "coated_glass"}
_UNREAD = r"height|thick|attenu|^z\d?(_m)?$|loss|materi"
_UNREAD_ADVICE = "A wall has only loss_db or material, and reaches the roof."
_MOST_DB = 300.0
# A floor plan in metres is wider than this, and one in degrees is not.
_WIDEST_DEG = 0.5


class FloorPlan(NamedTuple):
    ends: Floats  # [walls, 2 ends, east and north]
    loss_db: Floats
    frame: int | None  # Its EPSG code. Plain metres have none.


class _Wall(NamedTuple):
    where: str
    ends: tuple[float, ...]
    loss_db: float


def _loss_db(where: str, stated_db: float | None, material: str, carrier_ghz: float) -> float:
    """A stated loss wins, so that the material may be any remark."""
    if stated_db is not None:
        if not 0 <= stated_db <= _MOST_DB:
            raise InputError(f"{where}: loss_db is {stated_db:g}. Give what the wall takes, 0 to {_MOST_DB:g} dB.")
        return stated_db
    if material.casefold() in EMPTY:
        raise InputError(f"{where}: the wall has neither loss_db nor a material. Give one.")
    if (name := _OTHER_NAMES.get(key_name(material), key_name(material))) not in MATERIALS:
        raise InputError(f"{where}: unknown material {material[:40]!r}. {suggest(name, MATERIALS)} Or give loss_db.")
    return material_loss_db(name, carrier_ghz)


def _bare(heading: str) -> str:
    """'X1 (mm)' and x_1_m give x1."""
    return key_name(split_unit(heading, LENGTHS_M)[0]).replace("_", "")


def _rows(path: Path, carrier_ghz: float) -> Iterator[_Wall]:
    table = Table(path, lambda heading: _bare(heading) in (*_ENDS, "loss", "material"), limits.LOADED_FILE_BYTES)
    names, columns = list(map(_bare, table.headings)), dict[int, float]()
    for name in _ENDS:
        if name not in names:
            raise table.missing(f"{name}_m")
        if names.count(name) > 1:
            raise table.error(f"{names.count(name)} columns are named {name}. Keep one.")
        if (unit := table.unit(column := names.index(name), LENGTHS_M) or "m") not in LENGTHS_M:
            raise table.error(f"its unit is {unit}. Give metres, or GeoJSON for degrees.", column=column)
        columns[column] = LENGTHS_M[unit]
    loss, material = table.find(*_LOSSES), table.find("material")
    if loss is None and material is None:
        raise table.missing("loss_db or material")
    table.refuse_unit(loss, "(?!db$).+", "dB for the whole wall")
    table.settle_decimal_mark([*columns, *([] if loss is None else [loss])])
    table.warn_unread((loss, material), _UNREAD, _UNREAD_ADVICE)
    for row in table:
        where, ends = f"{path}, row {row.line}", [table.number(row, column) * m for column, m in columns.items()]
        if ends[:2] == ends[2:]:
            raise InputError(f"{where}: the wall has no length, since both its ends are one point. Mend or remove it.")
        named = "" if material is None else row.cells[material]
        yield _Wall(where, tuple(ends), _loss_db(where, table.optional_number(row, loss), named, carrier_ghz))


def _outlines(where: str, geometry: Any) -> Iterator[list[tuple[float, float]]]:
    """The corners of each line, and of each ring of each polygon."""
    import shapely

    try:
        with np.errstate(invalid="ignore"):
            parts = [shapely.geometry.shape(geometry)]
    except (shapely.errors.ShapelyError, AttributeError, LookupError, TypeError, ValueError, OverflowError):
        raise InputError(f"{where}: its geometry is no whole GeoJSON line or polygon. Export it again.") from None
    for part in parts:
        if not np.isfinite(shapely.get_coordinates(part)).all() or part.is_empty:
            raise InputError(f"{where}: a coordinate is missing, or is no number. Export it again.")
        if hasattr(part, "geoms"):
            parts += part.geoms
        elif part.geom_type == "Point":
            raise InputError(f"{where}: a Point is no wall. Export lines and polygons only.")
        elif not part.length:
            raise InputError(f"{where}: the wall has no length, since all its corners are one point. Remove it.")
        elif part.geom_type == "LineString":
            yield shapely.get_coordinates(part).tolist()
        elif all(ring.is_simple for ring in shapely.get_rings(part)):
            yield from (shapely.get_coordinates(ring).tolist() for ring in shapely.get_rings(part))
        else:
            raise InputError(f"{where}: the polygon crosses itself. Give its corners in order around it.")


def _features(path: Path, features: list[Any], carrier_ghz: float) -> Iterator[_Wall]:
    unread: dict[str, None] = {}
    for number, feature in enumerate(features, start=1):
        where = f"{path}, feature {number}"
        if not isinstance(feature, dict) or not isinstance(properties := feature.get("properties") or {}, dict):
            raise InputError(f"{where}: not a GeoJSON feature. Export it again.")
        values = {key_name(key): "" if value is None else str(value).strip() for key, value in properties.items()}
        unread |= dict.fromkeys(key for key in values if key.startswith(("height", "thick", "attenu")))
        text = next((values[key] for key in _LOSSES if key in values), "")
        try:
            stated_db = None if text.casefold() in EMPTY else parse_number(text, None, False)
        except ValueError as error:
            raise InputError(f"{where}: loss_db {text[:40]!r} {error}.") from None
        outlines = list(_outlines(where, feature.get("geometry")))
        loss_db = _loss_db(where, stated_db, values.get("material", ""), carrier_ghz)
        # Drawing programs often repeat a corner.
        yield from (_Wall(where, (*a, *b), loss_db) for corners in outlines for a, b in pairwise(corners) if a != b)
    if unread:
        log.warning(printable(f"{path}: not read: {', '.join(list(unread)[:8])}. {_UNREAD_ADVICE}"))


def _collected(path: Path, found: Iterator[_Wall]) -> list[_Wall]:
    walls, seen, repeated = list[_Wall](), set[frozenset[tuple[float, ...]]](), list[str]()
    for wall in found:
        if len(walls) == limits.WALLS:
            raise InputError(
                f"{path}: it is past the limit of {limits.WALLS:,} straight walls. Simplify curves, and leave out what "
                "takes little."
            )
        if (ends := frozenset((wall.ends[:2], wall.ends[2:]))) in seen:
            repeated.append(wall.where)
        seen.add(ends)
        walls.append(wall)
    if not walls:
        raise InputError(f"{path}: no walls. Check the export, or drop layout.walls.")
    if repeated:
        log.warning(f"{repeated[0]}: a wall lies on an earlier one, and both count. In all, {len(repeated):,} do.")
    return walls


def read_walls(file: str, carrier_ghz: float) -> FloorPlan:
    """GeoJSON is in degrees by its standard, but a drawing of a floor is often exported in its own metres."""
    geojson = geojson_features(path := Path(file))
    walls = _collected(path, _features(path, geojson[0], carrier_ghz) if geojson else _rows(path, carrier_ghz))
    points, frame = np.array([wall.ends for wall in walls]).reshape(-1, 2), None
    if geojson and geojson[1]:
        records = [{"longitude": east, "latitude": north} for east, north in points.tolist()]
        frame = place_by_crs(path, records, geojson[1])
        keys = ("x_m", "y_m") if frame else ("longitude", "latitude")
        points = np.array([[record[key] for key in keys] for record in records])
    on_globe = (abs(points) <= (180, 90)).all() and math.hypot(*np.ptp(points, axis=0)) < _WIDEST_DEG
    if geojson and not frame and on_globe:
        frame = DEGREES_CODE
    elif on_globe:
        raise InputError(f"{path}: these look like degrees. Give the table metres, or give GeoJSON.")
    return FloorPlan(points.reshape(-1, 2, 2), np.array([wall.loss_db for wall in walls]), frame)
