"""JSON Lines with flat records, and GeoJSON points."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.formats.sheet import Row, Sheet, cell_text
from edgetwin.twin.files.text import PADDING, check_file, key_name, open_text, printable

Records = Iterator[tuple[int, dict[str, Any]]]
_GEOMETRY = ("longitude", "latitude")


def _point(path: Path, number: int, feature: Any) -> dict[str, Any]:
    """A feature as a record. Its geometry overrules properties of the same names."""
    try:
        geometry: Any = feature["geometry"] or {"type": "Point", "coordinates": [None, None]}
        kind, point = geometry["type"], geometry.get("coordinates")
        if kind == "MultiPoint" and len(point) == 1:
            kind, point = "Point", point[0]
        if kind != "Point":
            raise InputError(f"{path}, row {number}: a GeoJSON {kind}, not a Point. Export points, such as centroids.")
        own = {key: value for key, value in (feature.get("properties") or {}).items() if key_name(key) not in _GEOMETRY}
        # A feature's own id is often only its number, so it names the point only if nothing else does.
        return own | {"feature_id": feature.get("id"), "longitude": point[0], "latitude": point[1]}
    except (KeyError, TypeError, IndexError, AttributeError):
        raise InputError(f"{path}, row {number}: not a GeoJSON feature with a point. Export it again.") from None


def _lines(path: Path, encoding: str) -> Records:
    with open_text(path, encoding) as file:
        for line, text in enumerate(file, start=1):
            if not (text := text.strip(f"{PADDING}\x1e")):
                continue
            try:
                record = json.loads(text)
            except ValueError:
                record = None
            if not isinstance(record, dict):
                raise InputError(f"{path}, row {line}: not one JSON record. Look for a cut-off line.")
            yield line, _point(path, line, record) if record.get("type") == "Feature" else record


def _features(path: Path, encoding: str) -> list[dict[str, Any]]:
    check_file(path, limits.LOADED_FILE_BYTES)
    try:
        with open_text(path, encoding) as file:
            document = json.loads(file.read().strip(PADDING))
    except ValueError as error:
        raise InputError(f"{path}: neither JSON Lines nor GeoJSON ({error}). Look for a cut-off line.") from None
    features = [document] if document.get("type") == "Feature" else document.get("features")
    if not isinstance(features, list):
        raise InputError(f"{path}: this is a JSON document. Write a flat record on each line (JSON Lines), or CSV.")
    return [_point(path, number, feature) for number, feature in enumerate(features, start=1)]


def _starts_with_a_record(path: Path, encoding: str) -> bool:
    try:
        _, first = next(_lines(path, encoding))
    except InputError:
        return False
    return "features" not in first and not all(isinstance(value, dict | list) for value in first.values())


def _rows(headings: list[str], records: Callable[[], Records]) -> Iterator[Row]:
    yield Row(0, [cell_text(heading) for heading in headings])
    for line, record in records():
        if any(cells := [cell_text(record.get(heading)) for heading in headings]):
            yield Row(line, cells)


def read_json(path: Path, encoding: str) -> Sheet:
    """Records may leave keys out, so a first pass collects the headings."""
    records: Callable[[], Records]
    if _starts_with_a_record(path, encoding):
        records = partial(_lines, path, encoding)
    else:
        records = partial(enumerate, _features(path, encoding), 1)
    nested: dict[str, bool] = {}
    for _, record in records():
        for key, value in record.items():
            if value is not None or key != "feature_id":
                nested[key] = nested.get(key, False) or isinstance(value, dict | list)
    if unread := [key for key in nested if nested[key]]:
        log.warning(
            printable(f"{path}: not read: {', '.join(unread[:8])}. Flatten nested values if they should count.")
        )
    if len(unread) == len(nested):
        raise InputError(f"{path}: no rows. The file has no points or flat records.")
    return Sheet(partial(_rows, [key for key in nested if not nested[key]], records))
