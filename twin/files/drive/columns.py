"""Which column of a drive test plays which part."""

import re
from functools import cached_property
from itertools import islice

from edgetwin.twin import limits
from edgetwin.twin.files.drive import headings
from edgetwin.twin.files.drive.markers import Markers
from edgetwin.twin.files.numerals import EMPTY, is_numeral
from edgetwin.twin.files.points import COORDINATES, DEGREES, METRES, find_pair
from edgetwin.twin.files.tables import Table
from edgetwin.twin.files.text import ap_name, key_name
from edgetwin.twin.files.traffic import check_traffic_units
from edgetwin.twin.places import Measurements


def _open(path: str, settings: Measurements) -> Table:
    named = (*settings.columns, *settings.cell_column, *settings.place_column, *settings.run_column)
    # A bare * matches a row of data as well as it does the header, so it says nothing of where that is.
    patterns = [pattern for pattern in (*named, *headings.TRAFFIC, "x_m", "y_m") if pattern.strip("*?")]

    def wanted(text: str) -> bool:
        if is_numeral(text):
            return text in patterns
        return any(headings.matches(text, p) or headings.matches_a_set(text, p) for p in patterns)

    return Table(path, wanted, limits.LOADED_FILE_BYTES)


class Columns:
    """One file's columns, by index.

    `readings` maps each column of readings to the AP that its heading names. Where the file has cell ids, `cells` maps
    a column of readings to its column of ids instead, and `without_id` lists those that have none.
    """

    def __init__(self, path: str, settings: Measurements) -> None:
        self.table = table = _open(path, settings)
        self.keys = [key_name(heading) for heading in table.headings]
        self._blanks = EMPTY | set(Markers(settings.markers).matched)
        self.index = next((i for i, heading in enumerate(table.headings[:1]) if headings.is_index(heading)), None)
        self.place, self.run = self._named(settings.place_column), self._named(settings.run_column)
        ids, clock = self._named(settings.cell_column), self._named(settings.time_column)
        self.readings = self._readings(settings.columns, taken={*self.place, *self.run, *ids, *clock})
        if len(ids) > len(self.readings) > 0:
            raise table.error(
                f"{len(ids)} columns of cell ids ({self.titles(ids)}) for {len(self.readings)} of readings "
                f"({self.titles(list(self.readings))}). They pair off in order, so name one for each."
            )
        if not ids:
            self._refuse_twins()
        self.cells = dict(zip(self.readings, ids, strict=False))
        self.without_id = list(self.readings)[len(ids) :] if ids else []
        self.readings = {column: ap for column, ap in self.readings.items() if column not in self.without_id}
        self.time = clock or self._clock()
        self.metres, self.degrees = (self._unless_read(find_pair(table, axes)) for axes in (METRES, DEGREES))
        self.service, self.rate, self.bits = map(table.find, headings.TRAFFIC)
        if self.service is None and (self.rate is not None or self.bits is not None):
            raise table.missing("service, which its traffic columns need")
        check_traffic_units(table, self.rate, self.bits)
        table.settle_decimal_mark([*self.readings, *self.metres, *self.degrees])

    @cached_property
    def _sample(self) -> list[list[str]]:
        return [row.cells for row in islice(self.table, 20)]

    def titles(self, columns: list[int]) -> str:
        return ", ".join(self.table.headings[column] for column in columns[:8]) + ", ..." * (len(columns) > 8)

    def unread(self) -> list[int]:
        read = {*self.readings, *self.cells.values(), *self.place, *self.run, *self.time, *self.metres, *self.degrees}
        read |= {column for column in (self.service, self.rate, self.bits) if column is not None}
        return [i for i, heading in enumerate(self.table.headings) if i not in read and not headings.is_index(heading)]

    def _unless_read(self, columns: list[int]) -> list[int]:
        return columns if self.readings.keys().isdisjoint(columns) else []

    def _clock(self) -> list[int]:
        name = next((name for name in headings.TIMES if name in self.keys), "")
        names = ["date", name] if name in ("time", "clock") and "date" in self.keys else [name]
        return self._unless_read([self.keys.index(part) for part in names]) if name else []

    def _matching(self, pattern: str) -> list[int]:
        for match in (headings.matches, headings.matches_a_set):
            if found := [i for i, heading in enumerate(self.table.headings) if match(heading, pattern)]:
                return found
        if pattern == "index" and self.index is not None:
            return [self.index]
        raise self.table.missing(f"matches {pattern!r}")

    def _named(self, patterns: tuple[str, ...]) -> list[int]:
        return list(dict.fromkeys(column for pattern in patterns for column in self._matching(pattern)))

    def _readings(self, patterns: tuple[str, ...], taken: set[int]) -> dict[int, str]:
        table, found = self.table, dict[int, str]()
        whole_array = bool(table.array_name) and patterns == (table.array_name,)
        if table.array_columns and (not patterns or whole_array):
            return dict(enumerate(table.headings[: table.array_columns]))
        for pattern in patterns:
            columns = self._matching(pattern)
            if wild := bool(set(pattern) & set("*?[")):
                columns = [i for i in columns if i not in taken and not headings.is_index(table.headings[i])]
            if pattern == "*":
                columns = [i for i in columns if not headings.is_context(table.headings[i]) or self._holds_dbm(i)]
                columns = [i for i in columns if not self._holds_remarks(i)]
            if not columns or not taken.isdisjoint(columns):
                raise table.error(f"{pattern!r} matches no column of readings, only ids, places or times. Name others.")
            for column in columns:
                found.setdefault(column, ap_name(table.headings[column] if wild else pattern))
        return found

    def _holds_dbm(self, column: int) -> bool:
        """An AP may well be called gateway, but ids, times and speeds are not far below zero."""
        texts = [cells[column] for cells in self._sample if is_numeral(cells[column])]
        return self.keys[column] not in COORDINATES and bool(texts) and all(re.match(r"-\d\d", t) for t in texts)

    def _holds_remarks(self, column: int) -> bool:
        """Words other than markers at the top, and no number anywhere."""
        if all(is_numeral(cells[column]) or cells[column].casefold() in self._blanks for cells in self._sample):
            return False
        return not any(re.match(r"\W?\d", row.cells[column]) for row in self.table)

    def _refuse_twins(self) -> None:
        seen: dict[str, int] = {}
        for column, ap in self.readings.items():
            if seen.setdefault(ap, column) != column:
                raise self.table.error("names the same AP as an earlier column. Keep one.", column=column)
