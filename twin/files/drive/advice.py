"""Layouts that can be recognised, and the command that reads them."""

import re
import shlex
from collections.abc import Iterable
from itertools import islice, pairwise
from typing import Any

from edgetwin.twin.errors import InputError
from edgetwin.twin.files.drive import headings
from edgetwin.twin.files.drive.columns import Columns
from edgetwin.twin.files.numerals import EMPTY
from edgetwin.twin.places import SENT_POWER_NEEDED, Measurements

_SAMPLE_ROWS = 200


def command(settings: Measurements, **changes: Any) -> str:
    """The call of convert for these settings with some changed. Its flags are the keys of [measurements]."""
    changed = settings.model_copy(update=changes)
    words = ["edgetwin", "convert", *changed.files]
    for key in ("columns", "cell_column", "place_column", "run_column", "time_column"):
        if names := getattr(changed, key):
            words += [f"--{key.replace('_', '-')}", ",".join(names)]
    if changed.quantity != "received_power":
        words += ["--quantity", changed.quantity]
    if changed.quantity in SENT_POWER_NEEDED:
        words += ["--tx-power-dbm", "DBM" if changed.tx_power_dbm is None else f"{changed.tx_power_dbm:g}"]
    offsets = [f"{ap}={offset_db:g}" for ap, offset_db in changed.own_offset_db.items()]
    for offset in [f"{changed.offset_db:g}"] * bool(changed.offset_db) + offsets:
        words += ["--offset-db", offset]
    for marker in changed.markers:
        words += ["--missing", marker if isinstance(marker, str) else f"{marker:.12g}"]
    return shlex.join([*words, "--out", "links.csv"])


def _varies(columns: Columns, column: int, rows: int | None = None) -> bool:
    """Whether it holds several ids. A column such as ap3 may hold readings, which have a sign or a fraction."""
    seen = set()
    for row in islice(columns.table, rows):
        text = row.cells[column]
        if text.casefold() not in EMPTY and not re.fullmatch(r"-.*|\d*[.,]\d*[1-9]\d*|.*\de-\d+", text):
            seen.add(text)
            if len(seen) > 1:
                return True
    return False


def _titles(columns: Columns, chosen: Iterable[int]) -> tuple[str, ...]:
    # A comma would split the flag's value.
    return tuple(columns.table.headings[column].replace(",", "?") for column in chosen)


def _pair_off(columns: Columns, readings: list[int], ids: list[int]) -> dict[int, int]:
    titles, pairs = columns.table.headings, dict[int, int]()
    if len(readings) > 1:
        # Neighbours are known by their PCI, and one cell must not have two names.
        ids = sorted(ids, key=lambda column: not re.search("pci|psc", columns.keys[column]))
    for reading in readings:
        rank = headings.rank(titles[reading])
        partners = [column for column in ids if headings.rank(titles[column]) == rank]
        if partners and not set(partners) & set(pairs.values()):
            pairs[reading] = partners[0]
    return pairs


def _place_columns(columns: Columns, reading: int, cell: int) -> list[int]:
    """Columns that stay the same while the cell changes, as in a log with a row for each cell heard."""
    rows = [row.cells for row in islice(columns.table, _SAMPLE_ROWS) if row.cells[reading]]
    changes = [(above, below) for above, below in pairwise(rows) if above[cell] != below[cell]]
    named, receivers = (
        [[columns.keys.index(name)] for name in names if name in columns.keys]
        for names in (headings.PLACES, headings.RECEIVERS)
    )
    for place in filter(None, [*named, columns.time, columns.degrees, columns.metres, *receivers]):
        if sum(all(above[i] == below[i] for i in place) for above, below in changes) > len(rows) / 5:
            return place
    return []


def _by_cell(columns: Columns, readings: list[int], ids: list[int], settings: Measurements) -> str | None:
    """The command for a file whose cells are named in columns of ids."""
    if not (pairs := _pair_off(columns, readings, ids)):
        return None
    place = _titles(columns, _place_columns(columns, *next(iter(pairs.items())))) or settings.place_column
    return command(
        settings, columns=_titles(columns, pairs), cell_column=_titles(columns, pairs.values()), place_column=place
    )


def _id_columns(columns: Columns) -> list[int]:
    return [column for column in columns.unread() if headings.names_cells(columns.table.headings[column])]


def no_columns(columns: Columns, settings: Measurements) -> InputError:
    """For a call that names no columns."""
    titles, unread = columns.table.headings, columns.unread()
    readings = [column for column in unread if headings.names_a_quantity(titles[column])]
    ids = [column for column in _id_columns(columns) if _varies(columns, column)] if readings else []
    ids = ids or [i for i in range(len(titles)) if any(headings.matches(titles[i], p) for p in settings.cell_column)]
    guess = _by_cell(columns, readings, ids, settings) or command(
        settings, columns=_titles(columns, readings) or ("*",)
    )
    return columns.table.error(
        f"name the readings' columns with --columns or measurements.columns. It has {columns.titles(unread)}. "
        f"Try: {guess}"
    )


def _check_pairs(columns: Columns) -> None:
    titles = columns.table.headings
    ranks = {column: headings.rank(titles[column]) for column in (*columns.readings, *columns.without_id)}
    # Ids that are numbered in another way than the readings show nothing.
    if not all(headings.rank(titles[cell]) in ranks.values() for cell in columns.cells.values()):
        return
    if crossed := [(r, cell) for r, cell in columns.cells.items() if ranks[r] != headings.rank(titles[cell])]:
        columns.table.warn(
            f"{titles[crossed[0][0]]} is paired with {titles[crossed[0][1]]}, which looks like another cell's id. "
            "List --columns and --cell-column in the same order."
        )


def check_cell_ids(columns: Columns, settings: Measurements) -> None:
    """Refuse to name APs after a quantity where the file says which cell each reading is from."""
    table, titles, readings = columns.table, columns.table.headings, list(columns.readings)
    if columns.cells:
        _check_pairs(columns)
        if not columns.place and (place := _place_columns(columns, *next(iter(columns.cells.items())))):
            table.warn(
                f"rows that share their {columns.titles(place)} are read as separate places. To join them: "
                f"{command(settings, place_column=_titles(columns, place))}"
            )
        return
    if not (ids := _id_columns(columns)):
        return
    quantities = [column for column in readings if headings.names_a_quantity(titles[column])]
    varying = [column for column in ids if _varies(columns, column, None if quantities else _SAMPLE_ROWS)]
    if mend := _by_cell(columns, quantities, varying, settings):
        unpaired = [column for column in readings if column not in _pair_off(columns, quantities, varying)]
        raise table.error(
            f"the readings are from several cells, named in {columns.titles(varying)}, so a heading such as "
            f"{titles[quantities[0]]} is no AP. "
            + (f"{columns.titles(unpaired)} has no cell id, and cannot be an AP. " if unpaired else "")
            + f"Run: {mend}"
        )
    if varying or (quantities and len(settings.files) == 1):
        table.warn(
            f"not read: {columns.titles(varying or ids)}. If it says which cell a reading is from, name it with "
            "--cell-column. APs are now named by their headings."
        )
