"""The one way into a table that a user saved: CSV in any dialect, or Parquet, streamed row by row."""

import csv
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.numerals import decimal_mark, parse_number
from edgetwin.twin.files.storage import check_parquet_format
from edgetwin.twin.files.text import check_file, find_encoding, key_name, printable, unguard_formula
from edgetwin.twin.snapshot import Floats

# What spreadsheets, R, pandas and databases write for an empty cell.
_EMPTY = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "-", "\u2013", "\u2014"})
_PADDING = " \t\r\n\u00a0\u202f\u3000\ufeff\u200b\x1a"
_SUMMARIES = frozenset({"total", "totals", "grand_total", "sum", "average", "mean"})
_DELIMITERS = ",;\t|"
_HEADER_SEARCH_ROWS = 50


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table:
    """A header and the rows below it. Rows count from the top of the file, as in a spreadsheet."""

    def __init__(self, path: str | Path, wanted: Callable[[str], bool], max_bytes: int) -> None:
        """`wanted` recognises the headings that the caller reads; the header is the row with the most of them."""
        self.path = Path(path)
        check_file(self.path, max_bytes)
        with self.path.open("rb") as file:
            self._parquet = file.read(4) == b"PAR1"
        self._encoding = "" if self._parquet else find_encoding(self.path)
        candidates = [
            (sum(map(wanted, row.cells)), len(row.cells) > 1, -row.line, delimiter, row)
            for delimiter in _DELIMITERS[: 1 if self._parquet else None]
            for row in self._first_rows(delimiter)
        ]
        if not candidates:
            raise InputError(f"{self.path}: no rows. The file is empty, or its export failed.")
        *_, self._delimiter, self._header = max(candidates, key=lambda candidate: candidate[:3])
        self.headings = self._header.cells
        self._mark = self._find_mark([i for i, heading in enumerate(self.headings) if wanted(heading)])

    def _first_rows(self, delimiter: str) -> list[Row]:
        try:
            return list(islice(self._read(delimiter, strict=False), 1 if self._parquet else _HEADER_SEARCH_ROWS))
        except InputError:
            if delimiter == _DELIMITERS[0]:
                raise
            return []

    def _read(self, delimiter: str, strict: bool = True) -> Iterator[Row]:
        if self._parquet:
            yield from self._read_parquet()
            return
        with self.path.open(encoding=self._encoding, newline="") as file:
            reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True)
            line = 0
            try:
                for line, raw in enumerate(reader, start=1):
                    cells = [cell.strip(_PADDING) for cell in raw]
                    if any(cells):
                        yield Row(line, cells)
            except csv.Error as error:
                if strict or not line:
                    raise InputError(f"{self.path}, row {line + 1}: {error}. Look for an unclosed quote.") from None

    def _read_parquet(self) -> Iterator[Row]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        try:
            with pq.ParquetFile(self.path, pre_buffer=False) as file:
                check_parquet_format(file, self.path)
                names = file.schema_arrow.names
                yield Row(0, [name.strip() for name in names])
                line = 0
                for batch in file.iter_batches(max(100, 100_000 // max(len(names), 1)), use_threads=False):
                    for values in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                        line += 1
                        if any(cells := ["" if value is None else str(value).strip() for value in values]):
                            yield Row(line, cells)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.path}: damaged Parquet file ({error}). Export it again.") from None

    def _find_mark(self, columns: list[int]) -> str | None:
        votes: Counter[str | None] = Counter()
        for row in islice(self._read(self._delimiter), 2000):
            votes.update(decimal_mark(row.cells[i]) for i in columns if i < len(row.cells))
            if votes["."] + votes[","] > 200:
                break
        if votes["."] or votes[","]:
            return "," if votes[","] > votes["."] else "."
        # Semicolons are what a spreadsheet writes where the comma is the decimal mark, so they prove nothing.
        return None if self._delimiter == ";" else "."

    def __iter__(self) -> Iterator[Row]:
        width = len(self.headings)
        named = max(i + 1 for i, heading in enumerate(self.headings) if heading)
        last = None
        for row in self._read(self._delimiter):
            cells = row.cells
            if row.line <= self._header.line or cells == self.headings:
                continue
            if len(cells) < named and cells[0].startswith("#"):
                continue
            if len(cells) < named or any(cells[width:]):
                cause = "a decimal comma or a name that needs quotes" if len(cells) > width else "a cut-off line"
                raise self.error(f"{len(cells)} cells under {named} headings. Look for {cause}.", row)
            yield (last := row)
        if last is None:
            raise self.error("no rows below the header. Check the export.")
        if key_name(last.cells[0]) in _SUMMARIES:
            raise self.error(f"{last.cells[0]!r} looks like a spreadsheet's summary. Remove the row.", last)

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the table has."""
        for name in names:
            found = [i for i, heading in enumerate(self.headings) if key_name(heading) == name]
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
            log.warning(printable(f"{self.path}: not read: {', '.join(names[:8])}. {advice}"))

    def missing(self, what: str) -> InputError:
        found = ", ".join(heading[:40] for heading in self.headings[:12])
        more = ", ..." if len(self.headings) > 12 else ""
        return self.error(f"no column {what}. Add or rename one; the header has: {found}{more}.")

    def name(self, row: Row, column: int) -> str:
        if not (text := row.cells[column]):
            raise self.error("is empty. Fill it in on every row.", row, column)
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
        if text.casefold() in _EMPTY:
            return None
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

    def error(self, message: str, row: Row | None = None, column: int | None = None) -> InputError:
        place: Sequence[object] = (
            self.path,
            *([f"row {row.line}"] if row and row.line else []),
            *([f"column {self.headings[column]}"] if column is not None else []),
        )
        return InputError(f"{', '.join(map(str, place))}: {message}")
