"""Coordinates in a table: degrees or metres, and the way from one to the other."""

import math
import re
from array import array
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.formats.sheet import Fault
from edgetwin.twin.files.grids import DEGREES_CODE, transform
from edgetwin.twin.files.numerals import parse_angle
from edgetwin.twin.files.tables import Row, Table
from edgetwin.twin.files.text import key_name, split_unit
from edgetwin.twin.places import Layout, PositionColumns
from edgetwin.twin.snapshot import Flags, Floats

_EARTH_RADIUS_M = 6_371_000.0
_LATITUDES = ("latitude", "lat", "latitude_deg", "lat_deg", "gps_latitude", "gps_lat")
_LONGITUDES = ("longitude", "lon", "lng", "long", "longitude_deg", "lon_deg", "gps_longitude", "gps_lon", "gps_lng")
_DEGREES, _METRES = (_LONGITUDES, _LATITUDES), (("x_m", "x", "easting"), ("y_m", "y", "northing"))
COORDINATES = frozenset(name for names in (*_DEGREES, *_METRES) for name in names)
LENGTHS_M = {"m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "feet": 0.3048}
_ANGLES_DEG = {"deg": 1.0, "degrees": 1.0, "\u00b0": 1.0, "rad": 180 / math.pi, "radians": 180 / math.pi}
_OTHER_UNITS = ("mi", "miles", "yd", "in", "px", "pixels", "grad", "gon")
_DEGREE_WORDS = (("longitude", "latitude"), ("long", "lat"), ("lon", "lat"), ("lng", "lat"))
_OPENCELLID = "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,averageSignal"


def coordinate_name(heading: str) -> str:
    """'X (km)' gives x, and location.lat gives lat."""
    name = re.sub(r"(?i)^(\w+\.)*(location|position|loc|pos|gps|geo|coords?|coordinates)\.", "", heading)
    if (key := key_name(name)) in COORDINATES:
        return key
    name, unit = split_unit(name, LENGTHS_M | _ANGLES_DEG)
    return key_name(name) if unit in (*LENGTHS_M, *_ANGLES_DEG, *_OTHER_UNITS) else key


class Axes(NamedTuple):
    """The east and the north column of a position, and what turns their unit into degrees or metres."""

    columns: list[int]
    in_degrees: bool
    scales: list[float]
    stated: bool  # Unlike a bare x and y, which may be anything

    def read(self, table: Table, row: Row, axis: int) -> float:
        """NaN where the row has none."""
        column = self.columns[axis]
        if isinstance(text := row.cells[column], Fault):
            return math.nan
        try:
            value = table.optional_number(row, column)
        except InputError:
            if not self.in_degrees or not re.search(r"[^\d.,+-]", text):
                raise
            try:
                return parse_angle(text, ("EW", "NS")[axis])
            except ValueError as error:
                raise table.error(f"{text[:40]!r} {error}.", row, column) from None
        return math.nan if value is None else value * self.scales[axis]

    def read_if_possible(self, table: Table, row: Row) -> tuple[float, float]:
        """For a table that does not depend on its positions."""
        try:
            return self.read(table, row, 0), self.read(table, row, 1)
        except InputError:
            return math.nan, math.nan


def find_axes(table: Table, in_degrees: bool, named: PositionColumns | None = None) -> Axes | None:
    """The columns that are named, or else those with the usual headings. Of two with one name, the first counts."""
    usual, keys = _DEGREES if in_degrees else _METRES, [coordinate_name(heading) for heading in table.headings]
    given = (
        named and ((named.longitude_column, named.latitude_column), (named.x_column, named.y_column))[not in_degrees]
    )
    if given and given[0] and given[1]:
        bare = [key_name(split_unit(heading)[0]) for heading in table.headings]
        columns = [bare.index(key) if key in bare else table.require(key) for key in map(key_name, map(str, given))]
    else:
        columns = [keys.index(found[0]) for names in usual if (found := [name for name in names if name in keys])]
    if len(columns) < 2:
        return None
    right, wrong = (_ANGLES_DEG, LENGTHS_M) if in_degrees else (LENGTHS_M, _ANGLES_DEG)
    units = [table.unit(column, right | wrong) for column in columns]
    for column, unit in zip(columns, units, strict=True):
        if unit in wrong or unit in _OTHER_UNITS:
            raise table.error(f"its unit is {unit}. Give {'degrees' if in_degrees else 'metres'}.", column=column)
    stated = in_degrees or bool(given and given[0]) or units[0] in right or keys[columns[0]] == "easting"
    return Axes(columns, in_degrees, [right.get(unit, 1.0) for unit in units], stated)


def coordinate_pairs(
    table: Table, among: Iterable[int], words: Iterable[tuple[str, str]] | None = None
) -> list[list[int]]:
    """The columns whose headings differ as east and north do: by these words, or as loc_x or ECoord would."""
    by_key, pairs = {table.keys[column]: column for column in among}, []
    for key, column in by_key.items():
        twins = [key.replace(*pair) for pair in words or (*_DEGREE_WORDS, ("east", "north")) if pair[0] in key]
        for at in () if words else re.finditer(r"(?<![a-z])[xe]|[xe](?![a-z])", key):
            twins.append(key[: at.start()] + {"x": "y", "e": "n"}[at[0]] + key[at.end() :])
        pairs += [[column, by_key[twin]] for twin in dict.fromkeys(twins) if twin in by_key]
    return pairs


def off_the_globe(degrees: Floats) -> tuple[int, int, str] | None:
    """The row and axis of the first impossible coordinate, and its likely cause."""
    if not len(bad := np.argwhere(abs(degrees) > (360, 90))):
        return None
    row, axis = bad[-1 if bad[0, 0] == bad[-1, 0] else 0]
    cause = "Are latitude and longitude swapped?"
    if np.nanmax(abs(degrees[row])) > 360:
        cause = "These look like metres: name the columns x_m and y_m. If they are scaled degrees, divide them."
    return row, axis, f"{degrees[row, axis]:g} degrees is off the globe. {cause}"


def look_like_degrees(values: Floats) -> bool:
    return bool(0 < np.ptp(values, axis=0).max() < 5 and abs(values).max() <= 180)


def has_position(points: Floats) -> Flags:
    return np.isfinite(points[:, 0]) & np.isfinite(points[:, 1])


def central(values: Floats) -> Floats:
    """A real point near the middle: a mean would land in the ocean for points astride the date line."""
    return values[abs(values - np.median(values, axis=0)).sum(axis=1).argmin()]


def project_m(degrees: Floats, origin: Floats) -> Floats:
    """Azimuthal equidistant projection of (longitude, latitude), true to a part in 10,000 within 100 km of `origin`."""
    (lon, lat), (lon0, lat0) = np.radians(degrees.T), np.radians(origin)
    east = np.cos(lat) * np.sin(lon - lon0)
    north = np.cos(lat0) * np.sin(lat) - np.sin(lat0) * np.cos(lat) * np.cos(lon - lon0)
    up = np.sin(lat0) * np.sin(lat) + np.cos(lat0) * np.cos(lat) * np.cos(lon - lon0)
    angle = np.arctan2(np.hypot(east, north), up)
    return _EARTH_RADIUS_M * np.column_stack([east, north]) / np.sinc(angle / np.pi)[:, None]


def is_projection(position_m: Floats, degrees: Floats) -> bool:
    """Whether the metres were made of the degrees by `project_m`, about whatever origin."""
    origin = degrees[0].copy()
    for _ in range(20):
        off_m = project_m(degrees, origin) - position_m
        origin += np.degrees(off_m[0] / _EARTH_RADIUS_M) / (np.cos(np.radians(origin[1])), 1)
    return bool(abs(off_m).max() < 1e-5)


class Points:
    """A file of points. `values` holds (longitude, latitude) in degrees or (x, y) in metres.

    `labels` holds the text of the columns that `label_names` asks for, in that order. The points are moved to the frame
    of those `beside` them, where a map grid shows how.
    """

    def __init__(
        self,
        path: str,
        named: PositionColumns | None = None,
        label_names: tuple[str, ...] = (),
        beside: "Points | None" = None,
        optional_names: bool = False,
    ) -> None:
        own = {key_name(name) for key in PositionColumns.model_fields if (name := getattr(named, key, None))}
        wanted = COORDINATES | own | set(label_names)
        self.table = table = Table(path, lambda text: coordinate_name(text) in wanted, limits.LOADED_FILE_BYTES)
        axes = self._axes(named and self._held(named, optional_names))
        self.columns, self.in_degrees, self.grid = axes.columns, axes.in_degrees, table.grid
        self.labels: dict[int, list[str]] = {table.keys.index(name): [] for name in label_names if name in table.keys}
        self.values: Floats = self._read(axes)
        if self.in_degrees and (fault := off_the_globe(self.values)):
            raise table.error(fault[2], self.row(fault[0]), self.columns[fault[1]])
        if not axes.stated and look_like_degrees(self.values):
            message = "these look like degrees. Name the columns longitude and latitude, or x_m and y_m for metres."
            raise table.error(message, self.row(0), self.columns[0])
        if beside and self.frame and beside.frame and self.frame != beside.frame:
            self.values = transform(self.values, self.frame, beside.frame)
            self.in_degrees, self.grid = beside.in_degrees, beside.grid

    def _held(self, named: PositionColumns, optional: bool) -> PositionColumns:
        """The names of a layout are for whichever of its files has them."""
        if not (optional or (isinstance(named, Layout) and named.sites and named.positions)):
            return named
        held, changes = (
            {*self.table.keys, *(key_name(split_unit(h)[0]) for h in self.table.headings)},
            dict[str, None](),
        )
        for pair in (("x_column", "y_column"), ("longitude_column", "latitude_column")):
            if held.isdisjoint(key_name(getattr(named, key) or "?") for key in pair):
                changes |= dict.fromkeys(pair)
        return named.model_copy(update=changes)

    def _axes(self, named: PositionColumns | None) -> Axes:
        table = self.table
        in_metres = bool(table.grid or (named and named.x_column))
        if axes := (None if in_metres else find_axes(table, True, named)) or find_axes(table, False, named):
            return axes
        if len(pairs := coordinate_pairs(table, range(len(table.keys)), _DEGREE_WORDS)) == 1:
            longitude, latitude = (table.headings[column] for column in pairs[0])
            if axes := find_axes(table, True, PositionColumns(longitude_column=longitude, latitude_column=latitude)):
                return axes
        if table.headings[0] in ("GSM", "UMTS", "CDMA", "LTE", "NR") and len(table.headings) == 14:
            raise table.error(f"the header is missing. For OpenCellID, add the first line {_OPENCELLID}")
        keys = "layout.latitude_column and layout.longitude_column, or layout.x_column and layout.y_column"
        raise table.missing(f"latitude and longitude, or x_m and y_m (other headings are named by {keys})")

    def _read(self, axes: Axes) -> Floats:
        table, self._lines, values, unplaced = self.table, array("q"), array("d"), list[tuple[Row, int]]()
        for row in table:
            point = axes.read(table, row, 0), axes.read(table, row, 1)
            if math.isnan(sum(point)):
                unplaced.append((Row(row.line, []), axes.columns[not math.isnan(point[0])]))
                continue
            self._lines.append(row.line)
            values.extend(point)
            for label, texts in self.labels.items():
                texts.append(row.cells[label] and table.name(row, label))
        count = f"{len(unplaced):,} of {len(unplaced) + len(self._lines):,} rows have no position"
        if len(unplaced) >= len(self._lines):
            raise table.error(f"has no value, and {count}. Fill them in.", *unplaced[0])
        if unplaced:
            table.warn(f"{count} and are left out. This is the first.", *unplaced[0])
        return np.array(values).reshape(-1, 2)

    @property
    def frame(self) -> int | None:
        """Its EPSG code. Plain metres have none."""
        return DEGREES_CODE if self.in_degrees else self.grid

    def row(self, index: int) -> Row:
        """For a message about this point."""
        return Row(self._lines[index], [])

    def metres(self, origin: Floats) -> Floats:
        return project_m(self.values, origin) if self.in_degrees else self.values
