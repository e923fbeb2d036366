"""CSV in any dialect."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.formats.sheet import Row, Sheet
from edgetwin.twin.files.text import PADDING, open_text

_DELIMITERS = ",;\t|"


def _rows(path: Path, encoding: str, delimiter: str) -> Iterator[Row]:
    with open_text(path, encoding) as file:
        lines = (text.strip() for text in file) if delimiter == " " else file
        line = 0
        try:
            for line, raw in enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), start=1):
                limits.check_columns(len(raw), path)
                if any(cells := [cell.strip(PADDING) for cell in raw]):
                    yield Row(line, cells)
        except csv.Error as error:
            raise InputError(f"{path}, row {line + 1}: {error}. Look for an unclosed quote.") from None


def _has_row_names(lines: list[str], delimiter: str) -> bool:
    """R quotes its headings and row names. Without the quotes, a cell too many may be a decimal comma."""
    if len(lines) < 2 or not all(line.startswith('"') for line in lines):
        return False
    header, *rows = csv.reader(lines, delimiter=delimiter)
    return all(len(row) == len(header) + 1 for row in rows) and any(row[-1] for row in rows)


def sheets(path: Path, encoding: str, head: str) -> list[Sheet]:
    """A reading for each delimiter. `head` is the start of the text."""
    lines = [line.strip() for line in head.splitlines() if line.strip()][:50]
    # Spaces are part of names, so they delimit only lines of numbers that nothing else does (numpy.savetxt).
    spaced = sum(bool(re.fullmatch(r"[^,;\t|]* ([-+\d]|nan|NA)[^,;\t|]*", line)) for line in lines) >= max(
        len(lines) / 2, 1
    )
    return [
        Sheet(partial(_rows, path, encoding, mark), delimiter=mark, numbered_rows=_has_row_names(lines[:5], mark))
        for mark in _DELIMITERS + " " * spaced
    ]
