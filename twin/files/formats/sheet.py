"""What every format gives."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from edgetwin.twin.files.text import PADDING


class Row(NamedTuple):
    line: int
    cells: list[str]


class Fault(str):
    """A workbook's cell that has no value, and is not empty either. As text it says which cell, and why."""

    shown = ""  # Such as #REF!


class Sheet(NamedTuple):
    """One way to read a file: text with one delimiter, a sheet of a workbook, or its only table.

    `rows` leaves out empty rows. Where the format names its columns, they come first, as line 0. The rows of
    one nested record share its line.
    """

    rows: Callable[[], Iterator[Row]]
    name: str = ""
    delimiter: str = ""
    numbered_rows: bool = False  # R's write.table gives its row names no heading
    array_columns: int = 0  # The first columns are those of an array called `name`
    nested: frozenset[str] = frozenset()  # The headings of values inside a record's objects
    grid: int | None = None  # The EPSG code of the map grid that the file names


def array_headings(count: int) -> list[str]:
    return [f"ap{column}" for column in range(count)]


def cell_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, Fault):
        return value
    if isinstance(value, bytes):
        value = value.decode("utf-8", "backslashreplace")
    return str(value).strip(PADDING)


def as_rows(records: Iterable[Iterable[Any]], first_line: int = 1) -> Iterator[Row]:
    for line, values in enumerate(records, start=first_line):
        if any(cells := [cell_text(value) for value in values]):
            yield Row(line, cells)
