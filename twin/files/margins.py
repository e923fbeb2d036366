"""What surrounds the data of a table: titles, the header, a row of units and a footer."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from edgetwin.twin.errors import InputError
from edgetwin.twin.files.formats.sheet import Fault, Row, Sheet
from edgetwin.twin.files.numerals import EMPTY, is_numeral

_SEARCH_ROWS = 50
_UNIT = re.compile(
    r"[\[(].*[\])]|db[µumk]?[a-z]?(/m)?|asu|[mµunpk]?w|watts?|linear|[mµunk]?s|(milli|micro|nano|[mun])?sec(ond)?s?|min(ute)?s?|h"
    r"|hours?|days?|[kmg]?hz|[kcm]?m|met(er|re)s|ft|mi|rad|px|km/h|%|°\w?|deg(rees?)?(_\w+)?|[kmg]?(bits?|bytes?|bps)|[pf]ps"
    r"|\w*/\w*s(ec)?|utc|hh:?mm\S*|mm:ss\S*|yyyy.*|text|string",
    re.IGNORECASE,
)
_CLOSING = re.compile(r"\W|(end|eof|export\w*|generated|created|source|notes?|rows|records|copyright)\b", re.IGNORECASE)


class Header(NamedTuple):
    rank: tuple[int, ...]
    sheet: Sheet
    row: Row
    below: list[Row]


def _is_value(text: str) -> bool:
    return is_numeral(text) or isinstance(text, Fault) or (bool(text) and text.casefold() in EMPTY)


def is_units(cells: list[str]) -> bool:
    words = [cell for cell in cells if cell.casefold() not in EMPTY]
    units = sum(bool(_UNIT.fullmatch(word)) for word in words)
    return 2 * units >= len(words) > 0 and not any(map(is_numeral, words))


def is_data(cells: list[str]) -> bool:
    """Whether a would-be header holds readings. Whole numbers could be the ids of cells."""
    return any(is_numeral(cell) and not cell.removesuffix(".0").isdigit() for cell in cells)


def _first_rows(sheet: Sheet) -> list[Row]:
    """A fault further down may come of the wrong delimiter. If it is real, reading meets it again."""
    rows: list[Row] = []
    with suppress(InputError):
        rows.extend(islice(sheet.rows(), _SEARCH_ROWS))
    return rows


def best_header(sheet: Sheet, wanted: Callable[[str], bool]) -> Header | None:
    """The row with the most wanted headings. Among equals, the first row of words that stands on the data."""
    if not (rows := _first_rows(sheet)):
        return None
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    headers = []
    for i, row in enumerate(rows[:1] if rows[0].line == 0 or sheet.numbered_rows else rows):
        cells, below = row.cells, rows[i + 1 :]
        filled = sum(map(bool, cells)) + (not cells[0])
        under = below[0].cells if below else []
        on_data = len(under) == width and (any(map(_is_value, under)) or is_units(under))
        spans = on_data and filled > max(1, width / 2 - 1) and len(cells) >= width - 1
        words = spans and not any(map(_is_value, cells))
        headers.append(Header((sum(map(wanted, cells)), words, spans, len(cells) > 1, -row.line), sheet, row, below))
    return max(headers, key=lambda header: header.rank)


def above_data(sheet: Sheet, width: int) -> Header | None:
    """For a file whose columns the user names: what lies above its first row of so many cells with a number."""
    rows = _first_rows(sheet)
    fitting = [row for row in rows if row.line and len(row.cells) >= width and not any(row.cells[width:])]
    data = [row for row in fitting if any(map(is_numeral, row.cells))]
    if not data or 2 * len(data) < sum(row.line >= data[0].line for row in rows):
        return None
    units = [row for row in rows if 0 < row.line < data[0].line and is_units(row.cells)]
    return Header((), sheet, Row(data[0].line - 1, []), units[-1:])


def starts_footer(row: Row, last: Row, named: int) -> bool:
    """Whether a row after the data row `last` is a remark, rather than data that lacks cells."""
    first = row.cells[0]
    if not first or _is_value(first) or (len(row.cells) >= named and any(row.cells[1:])):
        return False
    if _CLOSING.match(first) or (len(row.cells) < named and row.line > last.line + 1):
        return True
    if re.match(r"[-+\d]", last.cells[0]) and not first[0].isdigit():
        return True
    # A single name or time may be all that is left of a line, but has no more words than the one above.
    return not any(row.cells[1:]) and len(first.split()) > len(last.cells[0].split())
