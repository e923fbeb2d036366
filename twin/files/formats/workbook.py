"""Excel workbooks (xlsx)."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.formats.sheet import Row, Sheet, as_rows
from edgetwin.twin.files.text import open_bytes, zip_archive


def _check_extents(path: Path) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell in its far corner would exhaust the memory."""
    with zip_archive(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as part:
                extent = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', part.read(4096))
            if not extent:
                continue
            columns = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(extent[1])))
            if columns * int(extent[2]) > limits.WORKBOOK_CELLS:
                raise InputError(
                    f"{path}: a sheet reaches to cell {(extent[1] + extent[2]).decode()}, past the limit of "
                    f"{limits.WORKBOOK_CELLS:,} cells. Delete stray cells, or save it as CSV."
                )


def _as_shown(value: Any) -> Any:
    """A workbook stores the name 12 as 12.0."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _rows(sheet: Any) -> Iterator[Row]:
    if sheet.height:
        yield from as_rows(map(_as_shown, values) for values in sheet.iter_rows())


def sheets(path: Path) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    _check_extents(path)
    try:
        with open_bytes(path) as file:
            book = CalamineWorkbook.from_filelike(file)
        return [
            Sheet(partial(_rows, book.get_sheet_by_name(sheet.name)), sheet.name)
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
    except CalamineError as error:
        raise InputError(f"{path}: damaged workbook ({error}). Save it again.") from None
