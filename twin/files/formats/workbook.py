"""Excel workbooks (xlsx)."""

import re
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import chain, repeat
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import ZipFile

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.formats.sheet import Fault, Row, Sheet, as_rows
from edgetwin.twin.files.text import open_bytes, zip_archive

_NOT_COMPUTED = "a formula with no stored result. Open the workbook in a spreadsheet program and save it"


def _column_name(column: int) -> str:
    return _column_name((column - 1) // 26) + chr(65 + (column - 1) % 26) if column else ""


@lru_cache(maxsize=2**14)
def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters[:4].upper())))


class _Scan:
    """What python-calamine does not tell of a sheet: its size before it is loaded, and its cells without a value."""

    def __init__(self, path: Path, archive: ZipFile, part: str) -> None:
        self.faults: dict[int, dict[int, Fault]] = {}  # By row and column, from 1
        self.width = self._row = self._column = 0
        self._path, self._kind, self._texts, self._into = path, "", dict[str, str](), ""
        self._results = set[bool]()
        self._zeros: list[tuple[int, int]] = []
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text
        with archive.open(part) as file:
            parser.ParseFile(file)
        # XlsxWriter stores 0 for every formula, and asks for them to be computed on opening.
        if self._results == {False} and re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")):
            for zero in self._zeros:
                self._row, self._column = zero
                self._add("formula", _NOT_COMPUTED)

    def _move_to(self, name: str) -> None:
        if letters := name.rstrip("0123456789"):
            self._column, self._row = _column_number(letters), int(name[len(letters) :] or self._row)

    def _check_extent(self, columns: int) -> None:
        """A sheet is loaded as a full rectangle, so one stray cell in its far corner would exhaust the memory."""
        if columns * self._row > limits.WORKBOOK_CELLS:
            raise InputError(
                f"{self._path}: a sheet reaches to cell {_column_name(columns)}{self._row}, past the limit of "
                f"{limits.WORKBOOK_CELLS:,} cells. Delete stray cells, or save it as CSV."
            )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._into = tag = tag.rpartition(":")[2]
        if tag in ("f", "v", "is"):
            self._texts[tag] = ""
        elif tag == "c":
            self._column, self._kind, self._texts = self._column + 1, attributes.get("t", ""), {}
            self._move_to(attributes.get("r", ""))
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif tag == "dimension":
            self._move_to(attributes.get("ref", "").rpartition(":")[2].replace("$", ""))
            self._check_extent(self._column)
            self._row = 0

    def _text(self, text: str) -> None:
        if self._into == "v":
            self._texts["v"] += text

    def _end(self, tag: str) -> None:
        self._into, texts = "", self._texts
        if tag.rpartition(":")[2] != "c" or not texts:
            return
        self.width = max(self.width, self._column)
        self._check_extent(self.width)
        value = texts.get("v")
        if self._kind == "e":
            self._add(value or "#VALUE!", f"the error {value or '#VALUE!'}. Mend or clear the cell")
        elif "f" in texts and not (value or "is" in texts or (value == "" and self._kind == "str")):
            self._add("formula", _NOT_COMPUTED)
        elif "f" in texts:
            self._results.add(value != "0")
            self._zeros += [(self._row, self._column)] * (value == "0")

    def _add(self, shown: str, cause: str) -> None:
        fault = Fault(f"cell {_column_name(self._column)}{self._row} holds {cause}")
        fault.shown, self.faults.setdefault(self._row, {})[self._column] = shown, fault


def _parts(archive: ZipFile) -> dict[str, str]:
    """Each sheet's file in the archive, by the sheet's name."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    files = {name.lower(): name for name in archive.namelist()}
    targets = {link.get("Id"): re.sub(r"^/?(xl/)?", "xl/", link.get("Target", "").lower()) for link in links}
    return {
        sheet.attrib["name"]: files.get(targets[link], "")
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id")
    }


def _as_shown(value: Any) -> Any:
    """A workbook stores the name 12 as 12.0."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _records(sheet: Any, scan: _Scan) -> Iterator[list[Any]]:
    """Empty columns at the left are left out."""
    left, last = sheet.start[1] if sheet.height else scan.width, sheet.end[0] + 1 if sheet.height else 0
    skipped = min([left, *(min(columns) - 1 for columns in scan.faults.values())])
    rows: Iterator[list[Any]] = chain(
        sheet.iter_rows() if sheet.height else (), repeat([], max(scan.faults, default=0) - last)
    )
    for line, values in enumerate(rows, start=1):
        cells = [*[""] * (left - skipped), *map(_as_shown, values)]
        cells += [""] * (scan.width - skipped - len(cells))
        for column, fault in scan.faults.get(line, {}).items():
            cells[column - 1 - skipped] = fault
        yield cells


def _rows(sheet: Any, scan: _Scan) -> Iterator[Row]:
    return as_rows(_records(sheet, scan))


def sheets(path: Path) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        with open_bytes(path) as file:
            book = CalamineWorkbook.from_filelike(file)
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
        with zip_archive(path) as archive:
            parts = _parts(archive)
            scans = {name: _Scan(path, archive, parts[name]) for name in names}
        return [Sheet(partial(_rows, book.get_sheet_by_name(name), scans[name]), name) for name in names]
    except InputError:
        raise
    except (CalamineError, expat.ExpatError, ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(f"{path}: damaged workbook ({error}). Save it again.") from None
