"""Fill in what a description lacks, from the headings. A guess is only ever suggested, never used."""

import re

import numpy as np

from edgetwin.twin.files.drive import headings
from edgetwin.twin.files.drive.columns import NAME_THE_COLUMNS, Columns
from edgetwin.twin.files.drive.doubts import Changes, Doubt, Report
from edgetwin.twin.files.drive.markers import is_no_id
from edgetwin.twin.files.margins import is_data
from edgetwin.twin.files.numerals import EMPTY
from edgetwin.twin.files.points import Axes, coordinate_pairs, look_like_degrees
from edgetwin.twin.files.tables import Row
from edgetwin.twin.snapshot import Floats

_BEST_FIRST = ("rsrp", "rscp", "loss", "gain", "lev", "rss")
_OF_A_MAST = re.compile(r"cell|site|(^|_)(bs|ap|[eg]nb|mast|tower|gw|gateway)_|acc|vel|speed|gyro|mag|err|std")


def holds_ids(texts: list[str]) -> bool:
    """A column such as ap3 may hold readings, which have a sign or a fraction."""
    filled = [text for text in texts if text.casefold() not in EMPTY and text != "-1"]
    return bool(filled) and not any(re.fullmatch(r"-.*|\d*[.,]\d{0,9}[1-9]\d*|.*\de-\d+", text) for text in filled)


def check_undecoded(logs: list[Columns], report: Report) -> None:
    """Name an id that stands for any neighbour. Simulators count their cells from 0, but a network's ids are long."""
    first, ids = logs[0], dict[str, set[str]]()
    for log in logs:
        for column in log.roles()["cell"]:
            ids.setdefault(headings.stem(log.table.headings[column]), set()).update(row[column] for row in log.sample)
    for stem, texts in ids.items():
        blanks = {text for text in texts if re.fullmatch(headings.UNDECODED, text)}
        real = min((len(text) for text in texts - blanks if not is_no_id(text)), default=0) > 3
        if blanks and real and re.fullmatch(headings.DECODED, stem):
            message = f"{min(blanks)} is read as a cell's {stem}, but phones write it for neighbours. Use the PCI."
            pcis = [i for i, title in enumerate(first.table.headings) if headings.stem(title) == "pci"]
            ways = {"": {"cell_column": patterns(first, pcis)}} if len(pcis) == len(first.cells) else {}
            report(Doubt(f"{first.settings.source}: {message}", ways))


def _count_ids(columns: Columns, column: int) -> int:
    """None, one, or 2 for several."""
    seen = set()
    for row in columns.table:
        if (text := row.cells[column]) and text not in seen and holds_ids([text]):
            seen.add(text)
            if len(seen) > 1:
                break
    return len(seen)


def patterns(columns: Columns, chosen: list[int]) -> tuple[str, ...]:
    """For --columns: the headings, or a wildcard for many that takes no other column."""
    names = tuple(columns.pattern([column]) for column in chosen)
    short = re.sub(r"[\d(].*", "", names[0]) + "*"
    fits = len(chosen) > 2 and short != "*" and headings.matching(columns.table.headings, short) == chosen
    return (short,) if fits else names


def _of_one_kind(columns: Columns, readings: list[int]) -> list[int]:
    """RSRP and RSSI of one cell are not two APs. RSRP is the better, since it holds no interference."""
    kind = {i: next((n for n, word in enumerate(_BEST_FIRST) if word in columns.keys[i]), 9) for i in readings}
    least = min(kind.values(), default=0)
    best = [column for column in readings if kind[column] == least]
    ranks = {column: headings.rank(columns.table.headings[column]) for column in readings}
    return [column for column in readings if column in best or ranks[column] not in map(ranks.get, best)]


def _pair_off(columns: Columns, readings: list[int], ids: list[int]) -> dict[int, int]:
    titles, pairs = columns.table.headings, dict[int, int]()

    def doubts(column: int) -> tuple[bool, int, bool]:
        """Neighbours are known by their PCI, and one cell must not have two names."""
        stem, gaps = headings.stem(titles[column]), sum(is_no_id(cells[column]) for cells in columns.sample)
        return not re.search("cell|ci|psc|bssid", stem), gaps * (len(readings) == 1), not re.search("pci|psc", stem)

    ids = sorted(ids, key=doubts)
    # In a nested record, an id belongs to the reading beside it.
    owner = [title.split(".")[0] for title in titles]
    for reading in sorted(readings, key=lambda reading: all(owner[i] != owner[reading] for i in ids)):
        partners = [column for column in ids if headings.rank(titles[column]) == headings.rank(titles[reading])]
        partners = [column for column in partners if owner[column] == owner[reading]] or partners
        if partners and not set(partners) & set(pairs.values()):
            pairs[reading] = partners[0]
    return pairs


def _by_cell(columns: Columns, pairs: dict[int, int]) -> Changes:
    return {"columns": patterns(columns, list(pairs)), "cell_column": patterns(columns, list(pairs.values()))}


def _id_columns(columns: Columns) -> list[int]:
    return [column for column in columns.unread() if headings.names_cells(columns.table.headings[column])]


def no_columns(columns: Columns) -> Doubt:
    """For a description that names no readings."""
    table, unread = columns.table, columns.unread()
    if is_data(table.headings):
        return Doubt(table.missing("is named", f"Its first row is {columns.titles(unread)}. {NAME_THE_COLUMNS}"))
    if not unread:
        return Doubt(table.error("it has no readings. If it gives the positions of a log, name that log beside it."))
    readings = [i for i in unread if headings.names_a_quantity(table.headings[i])]
    readings = _of_one_kind(
        columns, [i for i in readings if any(row.cells[i].casefold() not in EMPTY for row in table)]
    )
    message = f"name the readings' columns with --columns or measurements.columns. It has {columns.titles(unread, 40)}."
    if not readings and any(re.search(r"pci|cell.?id", key) for key in columns.keys):
        return Doubt(table.error(f"{message} Name the cell ids with --cell-column."))
    return Doubt(table.error(message), {"": {"columns": patterns(columns, readings) if readings else ("*",)}})


def check_cell_ids(columns: Columns, report: Report) -> None:
    """Refuse to name APs after a quantity where the file says which cell each reading is from."""
    table, titles = columns.table, columns.table.headings
    if columns.cells:
        ranks = {column: headings.rank(titles[column]) for column in (*columns.readings, *columns.without_id)}
        own = {reading: headings.rank(titles[cell[-1]]) for reading, cell in columns.cells.items()}
        # Ids that are numbered in another way than the readings show nothing.
        if all(rank in ranks.values() for rank in own.values()):
            for reading in [reading for reading in own if own[reading] != ranks[reading]][:1]:
                table.warn(
                    f"{titles[reading]} is paired with {columns.pattern(columns.cells[reading])}, which looks like "
                    "another cell's id. List --columns and --cell-column in the same order."
                )
        return
    ids = _id_columns(columns)
    quantities = [column for column in columns.readings if headings.names_a_quantity(titles[column])]
    counts = {column: _count_ids(columns, column) for column in ids}
    varying, best = [column for column in ids if counts[column] > 1], _of_one_kind(columns, quantities)
    pairs = _pair_off(columns, best, [column for column in ids if counts[column]])
    if several := _pair_off(columns, best, varying):
        pairs |= several
        unpaired = [column for column in columns.readings if column not in pairs]
        message = (
            f"the readings are from several cells, named in {columns.titles(varying)}, so a heading such as "
            f"{titles[quantities[0]]} is no AP."
            + (f" {columns.titles(unpaired)} has no cell id, and cannot be an AP." if unpaired else "")
        )
        raise Doubt(table.error(message), {"": _by_cell(columns, pairs)})
    if not ids and len(columns.readings) == len(quantities) == len(columns.settings.files) == 1:
        others = columns.titles([i for i in columns.unread() if not headings.is_context(titles[i])], 40)
        mend = f"If one of {others} is the cell, name it with --cell-column" if others else "If there are more, log it"
        message = f"it has no cell id, so every reading is taken for one AP, named {titles[quantities[0]]}. {mend}."
        report(Doubt(table.error(message)))
    if varying or (ids and quantities and len(columns.settings.files) == 1):
        message = (
            f"not read: {columns.titles(varying or ids)}. If it says which cell a reading is from, name it with "
            "--cell-column. APs are now named by their headings."
        )
        report(Doubt(table.error(message), {"": _by_cell(columns, pairs)} if pairs else {}))


def position_ways(columns: Columns, pair: list[int], points: Floats) -> dict[str, Changes]:
    """How two columns with these values could be the position."""
    east, north = (columns.pattern([column]) for column in pair)
    none = dict.fromkeys(("x_column", "y_column", "longitude_column", "latitude_column"))
    said = bool(re.search("lat", columns.keys[pair[1]])) and abs(points).max() <= 360
    ways = {}
    if said or look_like_degrees(points):
        longitude, latitude = (north, east) if abs(points[:, 1]).max() > 90 else (east, north)
        ways[f"{longitude} is the longitude and {latitude} the latitude"] = none | {
            "longitude_column": longitude,
            "latitude_column": latitude,
        }
    if not said and not (ways and np.ptp(points, axis=0).max() < 1):
        ways[f"{east} and {north} are the position in metres"] = none | {"x_column": east, "y_column": north}
    return ways


def _could_be_readings(points: Floats) -> bool:
    """APs may be called east and north too. Their readings vary more than degrees do."""
    return bool(abs(points).max() < 1 or (abs(points).max() < 250 and not 0 < np.ptp(points, axis=0).max() < 0.1))


def check_position(columns: Columns, report: Report) -> None:
    """Name a pair of columns that could be the position of a file that has none."""
    starred = columns.readings if columns.settings.columns == ("*",) else ()
    free = [column for column in (*columns.unread(), *starred) if not _OF_A_MAST.search(columns.keys[column])]
    found = []
    for pair in () if columns.position else coordinate_pairs(columns.table, free):
        axes = Axes(pair, True, [1.0, 1.0], True)
        points = np.array([axes.read_if_possible(columns.table, Row(0, cells)) for cells in columns.sample])
        points = np.unique(points[np.isfinite(points).all(axis=1) & points.any(axis=1)], axis=0)
        if len(points) and (pair[0] not in starred or not _could_be_readings(points)):
            found.append((pair, points))
    if found:
        pair, points = max(found, key=lambda option: len(option[1]))
        message = (
            f"no position is read, but {columns.titles(pair)} look like one. Name them with --x-column and --y-column, "
            "or --longitude-column and --latitude-column."
        )
        report(Doubt(columns.table.error(message), position_ways(columns, pair, points)))
