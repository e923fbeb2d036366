"""JSON Lines and GeoJSON points. A nested value is a column such as location.latitude."""

import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.formats.sheet import Row, Sheet, cell_text
from edgetwin.twin.files.grids import place_on_grid
from edgetwin.twin.files.text import PADDING, check_file, find_encoding, first_bytes, key_name, open_text, printable

Record = dict[str, Any]
Records = Iterator[tuple[int, Record]]
_GEOMETRY = ("longitude", "latitude")


def _parsed(text: str, where: object) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise limits.too_deep(where) from None
    except json.JSONDecodeError:
        raise
    except ValueError:
        raise InputError(f"{where}: a number has thousands of digits. Look for a missing comma.") from None


def _point(path: Path, number: int, feature: Any) -> Record:
    """A feature as a record. Its geometry overrules properties of the same names."""
    try:
        geometry: Any = feature["geometry"] or {"type": "Point", "coordinates": []}
        kind, point = geometry["type"], geometry.get("coordinates")
        if kind == "MultiPoint" and len(point) == 1:
            kind, point = "Point", point[0]
        if kind != "Point":
            raise InputError(f"{path}, row {number}: a GeoJSON {kind}, not a Point. Export points, such as centroids.")
        own = {key: value for key, value in (feature.get("properties") or {}).items() if key_name(key) not in _GEOMETRY}
        east, north = (point[0], point[1]) if point else (None, None)
        # A feature's own id is often only its number, so it names the point only if nothing else does.
        return own | {"feature_id": feature.get("id"), "longitude": east, "latitude": north}
    except (KeyError, TypeError, IndexError, AttributeError):
        raise InputError(f"{path}, row {number}: not a GeoJSON feature with a point. Export it again.") from None


def _lines(path: Path, encoding: str) -> Records:
    with open_text(path, encoding) as file:
        for line, text in enumerate(file, start=1):
            if not (text := text.strip(f"{PADDING}\x1e")):
                continue
            try:
                record = _parsed(text, f"{path}, row {line}")
            except json.JSONDecodeError:
                record = None
            if not isinstance(record, dict):
                raise InputError(f"{path}, row {line}: not one JSON record. Look for a cut-off line.")
            yield line, _point(path, line, record) if record.get("type") == "Feature" else record


def _document(path: Path, encoding: str) -> tuple[list[Any], Any]:
    """The features, and the crs."""
    check_file(path, limits.LOADED_FILE_BYTES)
    try:
        with open_text(path, encoding) as file:
            document = _parsed(file.read().strip(PADDING), path)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: neither JSON Lines nor GeoJSON ({error}). Look for a cut-off line.") from None
    features = [document] if document.get("type") == "Feature" else document.get("features")
    if not isinstance(features, list):
        raise InputError(f"{path}: this is a JSON document. Write a record on each line (JSON Lines), or CSV.")
    return features, document.get("crs")


def place_by_crs(path: Path, points: list[Record], crs: Any) -> int | None:
    """Their grid, if they are left in its metres. GeoJSON of 2008 names one; RFC 7946 has only degrees."""
    named = json.dumps(crs or "CRS84")
    return None if re.search(r"CRS:?84|EPSG\D+4326\b", named) else place_on_grid(path, points, named)


def _features(path: Path, encoding: str) -> tuple[list[Record], int | None]:
    features, crs = _document(path, encoding)
    points = [_point(path, number, feature) for number, feature in enumerate(features, start=1)]
    return points, place_by_crs(path, points, crs)


def geojson_features(path: Path) -> tuple[list[Any], Any] | None:
    """The features of any geometry, and the crs. None if the file is no GeoJSON document."""
    head = first_bytes(path).replace(b"\0", b"")
    if not re.match(rb'(?s)\W{0,99}\{.*"(features|geometry)"\s*:', head):
        return None
    return _document(path, find_encoding(path))


def _is_json_lines(path: Path, encoding: str) -> bool:
    with open_text(path, encoding) as file:
        first, *others = islice(filter(None, (text.strip(f"{PADDING}\x1e") for text in file)), 2)
    try:
        values = _parsed(first, path).values()
    except json.JSONDecodeError:
        return False
    return bool(others) or not all(isinstance(value, dict) for value in values)


def _flat(path: Path, record: Record, prefix: str = "", level: int = 1) -> Record:
    """Lists stay, with the objects in them made flat."""
    if level > limits.NESTING_LEVELS:
        raise limits.too_deep(path)
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flat(path, value, f"{prefix}{key}.", level + 1)
        elif isinstance(value, list):
            flat[prefix + key] = [_flat(path, v, f"{prefix}{key}.", level + 1) for v in value if isinstance(v, dict)]
        else:
            flat[prefix + key] = value
    return flat


def _rows(path: Path, headings: list[str], listed: str | None, records: Callable[[], Records]) -> Iterator[Row]:
    """A record gives a row for each item of its list `listed`."""
    yield Row(0, [cell_text(heading) for heading in headings])
    for line, record in records():
        flat = _flat(path, record)
        items = flat.get(listed) if listed else None
        for item in items if items and isinstance(items, list) else [{}]:
            values = map((flat | item).get, headings)
            if any(cells := ["" if isinstance(value, list) else cell_text(value) for value in values]):
                yield Row(line, cells)


def read_json(path: Path, encoding: str, wanted: Callable[[str], bool], document: bool) -> Sheet:
    """Records may leave keys out, so a first pass collects the headings."""
    records: Callable[[], Records] = partial(_lines, path, encoding)
    grid = None
    if document or not _is_json_lines(path, encoding):
        points, grid = _features(path, encoding)
        records = partial(enumerate, points, 1)
    plain, lists, top = dict[str, None](), dict[str, dict[str, None]](), set[str]()
    for _, record in records():
        top.update(record)
        for key, value in _flat(path, record).items():
            if isinstance(value, list):
                lists.setdefault(key, {}).update((name, None) for item in value for name in item)
            elif value is not None or key != "feature_id":
                plain[key] = None
        limits.check_columns(len(plain) + sum(map(len, lists.values())), path)
    # A list multiplies the rows, so it is read only if it is asked for.
    asked = {key: count for key, names in lists.items() if (count := sum(map(wanted, names)))}
    listed = max(asked, key=asked.__getitem__, default=None)
    if unread := [key for key in lists if key != listed]:
        log.warning(printable(f"{path}: not read: {', '.join(unread[:8])}. Only one list of objects can give rows."))
    if not (headings := [key for key in plain | (lists[listed] if listed else {}) if key not in lists]):
        raise InputError(f"{path}: no rows. The file has no points or records.")
    return Sheet(partial(_rows, path, headings, listed, records), nested=frozenset(headings) - top, grid=grid)
