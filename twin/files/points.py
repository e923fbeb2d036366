"""Coordinates in a table: degrees or metres, and the way from one to the other."""

from array import array

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.tables import Row, Table
from edgetwin.twin.files.text import key_name
from edgetwin.twin.snapshot import Floats

_EARTH_RADIUS_M = 6_371_000.0
_LATITUDES = ("latitude", "lat", "latitude_deg", "lat_deg", "gps_latitude", "gps_lat")
_LONGITUDES = ("longitude", "lon", "lng", "long", "longitude_deg", "lon_deg", "gps_longitude", "gps_lon", "gps_lng")
DEGREES = (_LONGITUDES, _LATITUDES)
METRES = (("x_m", "x"), ("y_m", "y"))
COORDINATES = frozenset(name for names in (*DEGREES, *METRES) for name in names)
_OPENCELLID = "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,averageSignal"


def find_pair(table: Table, axes: tuple[tuple[str, ...], ...]) -> list[int]:
    """The east and north columns, or none unless the table has both. Of two with one name, the first counts."""
    keys = [key_name(heading) for heading in table.headings]
    found = [next((keys.index(name) for name in names if name in keys), None) for names in axes]
    return [] if None in found else [column for column in found if column is not None]


def coordinate(table: Table, row: Row, column: int) -> float:
    """For a table that does not depend on its positions: NaN for whatever is not a number."""
    try:
        value = table.optional_number(row, column)
    except InputError:
        return np.nan
    return np.nan if value is None else value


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


class Points:
    """A file of points. `values` holds (longitude, latitude) in degrees or (x, y) in metres.

    `labels` holds the text of the columns that `label_names` asks for, in that order.
    """

    def __init__(self, path: str, label_names: tuple[str, ...] = ()) -> None:
        wanted = COORDINATES | set(label_names)
        self.table = table = Table(path, lambda text: key_name(text) in wanted, limits.LOADED_FILE_BYTES)
        self.in_degrees = table.find(*_LATITUDES, *_LONGITUDES) is not None
        if not self.in_degrees and table.find(*METRES[0]) is None:
            if table.headings[0] in ("GSM", "UMTS", "CDMA", "LTE", "NR") and len(table.headings) == 14:
                raise table.error(f"the header is missing. For OpenCellID, add the first line {_OPENCELLID}")
            raise table.missing("latitude and longitude, or x_m and y_m")
        self.columns = [table.require(*names) for names in (DEGREES if self.in_degrees else METRES)]
        keys = [key_name(heading) for heading in table.headings]
        self.labels: dict[int, list[str]] = {keys.index(name): [] for name in label_names if name in keys}
        self._lines, values = array("q"), array("d")
        for row in table:
            self._lines.append(row.line)
            values.extend(table.number(row, column) for column in self.columns)
            for column, texts in self.labels.items():
                texts.append(row.cells[column] and table.name(row, column))
        self.values = np.array(values).reshape(-1, 2)
        if self.in_degrees and (fault := off_the_globe(self.values)):
            raise table.error(fault[2], self.row(fault[0]), self.columns[fault[1]])
        if not self.in_degrees and table.find("x_m") is None and look_like_degrees(self.values):
            message = "these look like degrees. Name the columns longitude and latitude, or x_m and y_m for metres."
            raise table.error(message, self.row(0), self.columns[0])
        for column in self.columns:
            table.refuse_unit(column, r"km|cm|mm|ft|feet|mi|rad\w*", "degrees" if self.in_degrees else "metres")

    def row(self, index: int) -> Row:
        """For a message about this point."""
        return Row(self._lines[index], [])

    def metres(self, origin: Floats) -> Floats:
        return project_m(self.values, origin) if self.in_degrees else self.values
