"""An ESRI ASCII grid, as planning tools and GIS export one AP's coverage. It gives a row for each cell."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import chain
from math import isclose, nan
from pathlib import Path

from edgetwin.twin.errors import InputError
from edgetwin.twin.files.formats.sheet import Row, Sheet, array_headings
from edgetwin.twin.files.numerals import is_numeral
from edgetwin.twin.files.text import open_text

START = re.compile(r"(?i)(ncols|nrows)\s+\d+\s+(ncols|nrows)\s")
_SETTING = re.compile(r"(?im)^\s*(n(?:cols|rows)|[xy]llc(?:orner|enter)|cellsize|d[xy]|nodata_value)[ \t]+(\S+)")
# The file names no unit, but no cell is a centimetre wide.
_WIDEST_DEG = 0.01


def _rows(path: Path, encoding: str, said: dict[str, str]) -> Iterator[Row]:
    try:
        grid = {key: float(text.replace(",", ".")) for key, text in said.items()}
        columns, rows = int(grid["ncols"]), int(grid["nrows"])
        dx, dy = (grid.get(key) or grid["cellsize"] for key in ("dx", "dy"))
        west, south = (
            grid[f"{axis}llcenter"] if f"{axis}llcenter" in grid else grid[f"{axis}llcorner"] + step / 2
            for axis, step in (("x", dx), ("y", dy))
        )
    except (KeyError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: an ESRI grid with a faulty header ({error}). Export it again.") from None
    yield Row(0, [*array_headings(1), *(("longitude", "latitude") if dx < _WIDEST_DEG else ("x_m", "y_m"))])
    count, none = 0, grid.get("nodata_value", nan)
    with open_text(path, encoding) as file:
        words = chain.from_iterable(line.split() for line in file if not _SETTING.match(line))
        for count, text in enumerate(words, start=1):
            down, right = divmod(count - 1, max(columns, 1))
            # GDAL writes the header's marker with more digits than the cells'.
            empty = is_numeral(text) and text.isascii() and isclose(float(text.replace(",", ".")), none, rel_tol=1e-6)
            yield Row(count, ["" if empty else text, repr(west + right * dx), repr(south + (rows - 1 - down) * dy)])
    if count != rows * columns:
        raise InputError(f"{path}: an ESRI grid of {rows:,} x {columns:,} cells has {count:,} values. Export it again.")


def read_grid(path: Path, encoding: str, head: str) -> Sheet:
    """`head` is the start of the text."""
    said = {key.lower(): text for key, text in _SETTING.findall(head.replace("\r", "\n"))}
    return Sheet(partial(_rows, path, encoding, said), array_columns=1)
