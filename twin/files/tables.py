"""The one way into a table that a user saved, in any format, row by row."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.formats.detect import open_sheets
from edgetwin.twin.files.formats.sheet import Fault, Row, Sheet, array_headings
from edgetwin.twin.files.margins import Header, above_data, best_header, is_data, is_units, starts_footer
from edgetwin.twin.files.numerals import EMPTY, decimal_mark, is_numeral, parse_number
from edgetwin.twin.files.text import key_name, printable, split_unit, unguard_formula
from edgetwin.twin.snapshot import Floats

_SUMMARIES = frozenset({"total", "totals", "grand_total", "sum", "average", "mean"})
# These could also be a user's name, so they count only below a column of numbers.
_STATISTICS = frozenset({"avg", "median", "min", "minimum", "max", "maximum", "std", "stdev", "count"})


class Table:
    """A header and the rows below it. Rows count from the top of the file, as in a spreadsheet.

    The first `array_columns` columns had no headings, and are called ap0, ap1 and so on.
    """

    def __init__(
        self, path: str | Path, wanted: Callable[[str], bool], max_bytes: int, header: Sequence[str] = ()
    ) -> None:
        """`wanted` recognises the headings that the caller reads; the header is the row with the most of them.

        `header` names the columns of a file that does not.
        """
        self.path = Path(path)
        sheets = open_sheets(self.path, wanted, max_bytes)
        _, self._sheet, self._header, below = self._given(sheets, header) if header else self._found(sheets, wanted)
        self.array_name, self.array_columns = self._sheet.name, 0 if header else self._sheet.array_columns
        self.nested, self.grid = self._sheet.nested, self._sheet.grid
        self.headings = cells = self._header.cells
        self.units: list[str] = []
        self.top_line = self._header.line  # The last line above the data
        if header:
            self.headings = list(header)
        elif self._sheet.numbered_rows:
            self.headings = ["", *cells]
        elif self.top_line and is_data(cells) and all(is_numeral(cell) or cell.casefold() in EMPTY for cell in cells):
            self.headings, self.array_columns, self.top_line = array_headings(len(cells)), len(cells), self.top_line - 1
        elif self.top_line and re.match("[#%]( |$)", cells[0]) and below:
            # numpy.savetxt writes its header as a comment.
            self.headings = cells[1:] if len(cells) > len(below[0].cells) else [cells[0][2:] or cells[0], *cells[1:]]
        if below and not self.array_columns and is_units(below[0].cells):
            self.units, self.top_line = below[0].cells, below[0].line
        elif below and set(below[0].cells) <= {"", "-"}:
            self.units = below[0].cells  # Or else a row with no reading, which is still a row
        for fault in (heading for heading in self.headings if isinstance(heading, Fault)):
            self.warn(f"a column has no heading, since {fault}.")
        self.keys = [key_name(heading) for heading in self.headings]
        self._footer_told = False
        self.settle_decimal_mark([i for i, heading in enumerate(self.headings) if wanted(heading)])

    def _given(self, sheets: list[Sheet], header: Sequence[str]) -> Header:
        for sheet in sheets:
            if found := above_data(sheet, len(header)):
                return found
        width = len(self._found(sheets, bool).row.cells)
        raise self.error(f"--header names {len(header)} columns, but the rows have {width}. Name each, in order.")

    def _found(self, sheets: list[Sheet], wanted: Callable[[str], bool]) -> Header:
        headers = [header for sheet in sheets if (header := best_header(sheet, wanted))]
        if not headers:
            for sheet in sheets[:1]:
                next(sheet.rows(), None)  # Raises the fault, if one hid the rows
            raise InputError(f"{self.path}: no rows. The file is empty, or its export failed.")
        # The row of a header tells delimiters apart, but says nothing of which sheet is meant.
        best = max(headers, key=lambda header: header.rank if header.sheet.delimiter else header.rank[:3])
        if rivals := [h.sheet.name for h in headers if h.sheet.name != best.sheet.name and h.rank[0] == best.rank[0]]:
            self.warn(f"only sheet {best.sheet.name} is read, not {', '.join(rivals)}. Give each a file of its own.")
        return best

    def settle_decimal_mark(self, columns: Sequence[int]) -> None:
        """From the first numbers in these columns."""
        votes: Counter[str | None] = Counter()
        for row in islice(self._sheet.rows(), 2000):
            votes.update(decimal_mark(row.cells[i]) for i in columns if i < len(row.cells) and row.cells[i])
            if votes["."] + votes[","] > 200:
                break
        # Semicolons are what a spreadsheet writes where the comma is the decimal mark, so they prove nothing.
        self._mark = None if self._sheet.delimiter == ";" else "."
        if votes["."] or votes[","]:
            self._mark = "," if votes[","] > votes["."] else "."

    def __iter__(self) -> Iterator[Row]:
        width = len(self.headings)
        named = max(i + 1 for i, heading in enumerate(self.headings) if heading)
        first, last, footer = None, None, list[Row]()
        for row in self._sheet.rows():
            cells = row.cells
            if row.line <= self.top_line or cells == self.headings or cells == self.units:
                continue
            if len(cells) < named and cells[0].startswith("#"):
                continue
            if footer and (len(cells) < named or not (any(cells[1:]) or is_numeral(cells[0]))):
                footer.append(row)
                continue
            if last and not (len(cells) == width > 1 and cells[-1]) and starts_footer(row, last, named):
                footer.append(row)
                continue
            # What looked like a footer has data after it, and must pass as data itself.
            for last in [*footer, row] if footer else (row,):
                if (count := len(last.cells)) < named or (count > width and any(last.cells[width:])):
                    cause = "a decimal comma or a name that needs quotes" if count > width else "a cut-off line"
                    raise self.error(f"{count} cells under {named} headings. Look for {cause}.", last)
                yield last
            first = first or row
            footer.clear()
        self._check_end(first, last, footer)

    def _check_end(self, first: Row | None, last: Row | None, footer: list[Row]) -> None:
        if first is None or last is None:
            raise self.error("no rows below the header. Check the export.")
        label = key_name(last.cells[0])
        if label in _SUMMARIES or (label in _STATISTICS and re.match(r"[-+\d]", first.cells[0])):
            raise self.error(f"{last.cells[0]!r} looks like a spreadsheet's summary. Remove the row.", last)
        if footer and not self._footer_told:
            self._footer_told = True
            self.warn(f"from {footer[0].cells[0][:40]!r} on, the file is taken for a footer and left out.", footer[0])

    def unit(self, column: int, endings: Container[str] = ()) -> str:
        """In lower case: from the row of units, or else from the end of the heading. See `split_unit`."""
        stated = self.units[column].strip("[]() ") if column < len(self.units) else ""
        return split_unit(self.headings[column] if stated.casefold() in EMPTY else f"({stated})", endings)[1]

    def refuse_unit(self, column: int | None, wrong: str, right: str) -> None:
        """Refuse a column whose stated unit matches the pattern `wrong`."""
        if column is not None and re.fullmatch(wrong, unit := self.unit(column)):
            raise self.error(f"its unit is {unit}. Convert it to {right}.", column=column)

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the table has."""
        for name in names:
            found = [i for i, key in enumerate(self.keys) if key == name]
            if len(found) > 1:
                raise self.error(f"{len(found)} columns are named {name}. Keep one.", self._header)
            if found:
                return found[0]
        return None

    def require(self, *names: str) -> int:
        if (column := self.find(*names)) is None:
            raise self.missing(names[0])
        return column

    def warn_unread(self, read: Iterable[int | None], lookalike: str, advice: str) -> None:
        """Extra columns are fine, but one whose heading matches `lookalike` was probably meant to count."""
        used = set(read)
        names = [h for i, h in enumerate(self.headings) if i not in used and re.search(lookalike, key_name(h))]
        if names:
            self.warn(f"not read: {', '.join(names[:8])}. {advice}")

    def missing(self, what: str, mend: str = "Add a first row that names the columns.") -> InputError:
        if self.array_columns or is_data(self.headings):
            return self.error(f"no column {what}: the header is missing. {mend}")
        found = ", ".join(heading[:40] for heading in self.headings[:12])
        more = ", ..." if len(self.headings) > 12 else ""
        return self.error(f"no column {what}. Add or rename one; the header has: {found}{more}.")

    def name(self, row: Row, column: int) -> str:
        if not (text := row.cells[column]):
            raise self.error("is empty. Fill it in on every row.", row, column)
        if isinstance(text, Fault):
            raise self.error(f"{text}.", row, column)
        if not text.isascii() and text.isdecimal():
            text = unicodedata.normalize("NFKC", text)  # Full-width digits
        # A spreadsheet may have saved the name 12 as 12.0.
        return text[:-2] if text.endswith((".0", ",0")) and text[:-2].isdigit() else unguard_formula(text)

    def optional_number(self, row: Row, column: int | None, whole: bool = False) -> float | None:
        if column is None:
            return None
        text = row.cells[column]
        if self._mark == "." and "_" not in text:
            try:
                if math.isfinite(value := float(text)):
                    return value
            except ValueError:
                pass
        if text.casefold() in EMPTY:
            return None
        if isinstance(text, Fault):
            raise self.error(f"{text}.", row, column)
        try:
            return parse_number(text, self._mark, whole)
        except ValueError as error:
            raise self.error(f"{text[:40]!r} {error}.", row, column) from None

    def block(self, rows: Sequence[Row], columns: Sequence[int], read: Callable[[Row, int], float]) -> Floats:
        """Many cells at once. Where one is not a plain finite number, `read` takes its whole row."""
        values = np.empty((len(rows), len(columns)))
        for i, row in enumerate(rows):
            texts = [row.cells[column] for column in columns]
            try:
                numbers = list(map(float, texts))
                plain = self._mark == "." and math.isfinite(sum(numbers)) and "_" not in "".join(texts)
            except ValueError:
                plain = False
            values[i] = numbers if plain else [read(row, column) for column in columns]
        return values

    def number(self, row: Row, column: int) -> float:
        if (value := self.optional_number(row, column)) is None:
            raise self.error("has no value. Give a number, or remove the row.", row, column)
        return value

    def warn(self, message: str, row: Row | None = None, column: int | None = None) -> None:
        log.warning(printable(str(self.error(message, row, column))))

    def error(self, message: str, row: Row | None = None, column: int | None = None) -> InputError:
        place: Sequence[object] = (
            self.path,
            *([f"row {row.line}"] if row and row.line else []),
            *([f"column {self.headings[column]}"] if column is not None else []),
        )
        return InputError(f"{', '.join(map(str, place))}: {message}")
