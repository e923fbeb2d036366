"""What a log writes where it has no reading, or no cell."""

import re

from edgetwin.twin.errors import InputError
from edgetwin.twin.files.drive.doubts import Doubt
from edgetwin.twin.files.formats.sheet import Fault
from edgetwin.twin.files.numerals import EMPTY, infinity, is_numeral, parse_number
from edgetwin.twin.files.tables import Row, Table
from edgetwin.twin.files.text import ap_name

_HIGHEST_PCI = 1007
# Negative ids, and what Android and modems give for one that they do not know.
_NO_ID = re.compile(r"(?i)-\d+(\.0)?|2147483647(\.0)?|9223372036854775807|unknown|undefined|invalid|not available")


def is_no_id(text: str) -> bool:
    return text.casefold() in EMPTY or bool(_NO_ID.fullmatch(text))


def _parsed(marker: str | float) -> list[str | float]:
    if not isinstance(marker, str):
        return [marker]
    try:
        return [parse_number(marker.strip(), ".")]
    except ValueError:
        parts = [part.strip() for part in marker.split(",")]
    if len(parts) > 1 and any(map(is_numeral, parts)):
        return [value for part in parts if part for value in _parsed(part)]
    return [marker.strip().casefold()]


class Markers:
    """`matched` counts the cells that each named marker has matched."""

    def __init__(self, markers: tuple[str | float, ...]) -> None:
        self._markers = markers
        self.matched = {value: 0 for marker in markers for value in _parsed(marker)}

    def reading(self, table: Table, row: Row, column: int) -> float | None:
        cell = row.cells[column]
        if (text := (cell.shown if isinstance(cell, Fault) else cell).casefold()) in self.matched:
            self.matched[text] += 1
            return None
        try:
            value = table.optional_number(row, column)
        except InputError as error:
            if (value := infinity(text)) is None:
                if isinstance(cell, Fault) or re.search(r"\d", text):
                    raise
                ways = {f"{cell!r} is a marker": {"missing": (*self._markers, cell)}}
                raise Doubt(f"{error} If it marks a missing reading, name it with --missing.", ways) from None
        if value is not None and value in self.matched:
            self.matched[value] += 1
            return None
        return value

    def cell(self, table: Table, row: Row, column: int) -> str | None:
        """The AP that the row names. A marker that could be a real PCI, such as 0, does not hide it."""
        if is_no_id(row.cells[column]):
            return None
        name = ap_name(table.name(row, column))
        marker = float(name) if name.isdecimal() and float(name) > _HIGHEST_PCI else row.cells[column].casefold()
        if marker in self.matched:
            self.matched[marker] += 1
            return None
        return name
