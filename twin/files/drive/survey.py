"""One pass over the rows of a drive test's files, into flat arrays: memory goes with readings, not places x APs."""

import math
from array import array
from collections.abc import Hashable, Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from edgetwin.twin.files.drive.columns import Columns
from edgetwin.twin.files.drive.markers import Markers
from edgetwin.twin.files.drive.quantities import to_loss_db
from edgetwin.twin.files.tables import Row
from edgetwin.twin.files.traffic import read_packet_bits, read_rate_pps, read_service
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Floats, Ints

_UNKNOWN_POINT = (math.nan, math.nan)
_OTHER_PLACES = "Rows of several files are matched by their order; to match them by a column, give it to --place-column"


class Readings(NamedTuple):
    """An entry for each reading."""

    place: Ints
    ap: Ints
    column: Ints
    value: Floats
    loss_db: Floats


class Survey:
    """Places and APs, numbered as they are met. What is known of a place comes from its first row that has it."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.markers = Markers(scenario.measurements.markers)
        self.aps: dict[str, int] = {}
        self.line, self.file = array("q"), array("q")
        self.metres, self.degrees = array("d"), array("d")
        self.times: list[str] = []
        self.runs: list[str] = []
        self.traffic = array("d")  # URLLC or not, rate_pps and packet_bits
        self.readings_without_id = 0
        self.run_of_file: dict[int, int] = {}  # For a file that continues the log of an earlier one
        self.joined = 0  # Its places that are also the earlier one's
        self._places: dict[Hashable, int] = {}
        self._labels: dict[int, str] = {}
        self._files = self._rows_of_first_file = 0

    def read(self, columns: Columns, own_ap: str | None) -> Readings:
        """Add a file. With `own_ap` all its readings are of that AP, at the same places as the other files'."""
        table, settings = columns.table, self._scenario.measurements
        fixed = {} if columns.cells else {column: self._ap(own_ap or ap) for column, ap in columns.readings.items()}
        ap_of_id: dict[Hashable, int | None] = {}
        id_of = {column: itemgetter(*ids) for column, ids in columns.cells.items()}
        places, aps, lines, sources, values = array("i"), array("i"), array("i"), array("i"), array("d")
        for row in table:
            cells, before = row.cells, len(values)
            for column in columns.readings:
                if not cells[column] or (value := self.markers.reading(table, row, column)) is None:
                    continue
                if (ap := fixed.get(column)) is None:
                    if (text := id_of[column](cells)) not in ap_of_id:
                        parts = [self.markers.cell(table, row, part) for part in columns.cells[column]]
                        # In a link table's heading, a leading dash would read as a separator.
                        name = "-".join(map(str, parts))
                        name = f"minus{name[1:]}" if len(parts) > 1 and name.startswith("-") else name
                        ap_of_id[text] = None if None in parts else self._ap(name)
                    if (ap := ap_of_id[text]) is None:
                        self.readings_without_id += 1
                        continue
                aps.append(ap)
                sources.append(column)
                values.append(value)
            count = len(values) - before
            if (place := self._place(columns, row, own_ap is not None, heard=count > 0)) is not None:
                places.extend([place] * count)
                lines.extend([row.line] * count)
        if own_ap and not columns.place:
            self._check_same_length(columns, row.line - table.top_line)
        self._files += 1

        offset_db = settings.offset_db + np.array([settings.own_offset_db.get(name, 0.0) for name in self.aps])
        ap_of, source, measured = np.asarray(aps), np.asarray(sources), np.asarray(values)
        loss_db = to_loss_db(columns, measured, source, np.asarray(lines), offset_db[ap_of])
        return Readings(np.asarray(places), ap_of, source, measured, loss_db)

    def labelled_places(self) -> Iterator[tuple[tuple, int]]:
        """Each place that --place-column names, after its file, its run and its label."""
        return ((key, place) for key, place in self._places.items() if isinstance(key, tuple))

    def _ap(self, name: str) -> int:
        return self.aps.setdefault(name, len(self.aps))

    def _place(self, columns: Columns, row: Row, shared: bool, heard: bool) -> int | None:
        """The row's place. A row with no reading may still give that place's position."""
        table, place = columns.table, len(self.line)
        named = all(row.cells[column] for column in (*columns.place, *columns.run))
        if not heard and not named:
            return None
        run = "-".join([table.name(row, column) for column in columns.run])
        if columns.place:
            key = (0 if shared else self._files, run, *[table.name(row, column) for column in columns.place])
            place = self._places.setdefault(key, place)
        elif shared:
            place = self._places.setdefault(row.line - table.top_line, place)
            self._check_same_place(columns, row, place)
        elif place and (self.line[-1], self.file[-1], self.runs[-1]) == (row.line, self._files, run):
            place -= 1  # The rows of one nested record
        if place == len(self.line):
            self._add_place(row, run)
        self._describe(columns, row, place, heard)
        return place

    def _add_place(self, row: Row, run: str) -> None:
        self.line.append(row.line)
        self.file.append(self._files)
        self.times.append("")
        self.runs.append(run)
        self.metres.extend(_UNKNOWN_POINT)
        self.degrees.extend(_UNKNOWN_POINT)
        self.traffic.extend([math.nan] * 3)

    def _describe(self, columns: Columns, row: Row, place: int, heard: bool) -> None:
        table, scenario = columns.table, self._scenario
        if columns.time and not self.times[place]:
            self.times[place] = columns.time_of(row)
        for points, axes in ((self.metres, columns.metres), (self.degrees, columns.degrees)):
            if axes and math.isnan(points[2 * place] + points[2 * place + 1]):
                points[2 * place], points[2 * place + 1] = axes.read_if_possible(table, row)
        if heard and columns.service is not None and math.isnan(self.traffic[3 * place]):
            urllc = read_service(table, row, columns.service)
            rate_pps = math.nan if columns.rate is None else read_rate_pps(table, row, columns.rate, urllc, scenario)
            bits = read_packet_bits(table, row, columns.bits, urllc, scenario)
            self.traffic[3 * place : 3 * place + 3] = array("d", (urllc, rate_pps, bits))

    def _check_same_place(self, columns: Columns, row: Row, place: int) -> None:
        table = columns.table
        if columns.index is not None and (label := row.cells[columns.index]) != self._labels.setdefault(place, label):
            message = f"is {label!r} here and {self._labels[place]!r} in an earlier file. {_OTHER_PLACES}, here index."
            raise table.error(message, row)
        for points, axes in ((self.metres, columns.metres), (self.degrees, columns.degrees)):
            for axis, value in enumerate(axes.read_if_possible(table, row) if axes and place < len(self.line) else ()):
                if axes and abs(value - points[2 * place + axis]) > 1e-4:
                    message = f"differs from an earlier file. {_OTHER_PLACES}, here {columns.pattern(axes.columns)}."
                    raise table.error(message, row, axes.columns[axis])

    def _check_same_length(self, columns: Columns, rows: int) -> None:
        self._rows_of_first_file = self._rows_of_first_file or rows
        if rows != self._rows_of_first_file:
            raise columns.table.error(
                f"{rows:,} rows, but the first file has {self._rows_of_first_file:,}. {_OTHER_PLACES}."
            )
