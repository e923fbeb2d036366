"""A description of a drive test, laid on one file: which column plays which part."""

import re
from collections.abc import Iterable
from functools import cached_property
from itertools import chain, islice

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.drive import headings
from edgetwin.twin.files.drive.markers import Markers
from edgetwin.twin.files.drive.times import unit_in
from edgetwin.twin.files.drive.units import ap_of_heading
from edgetwin.twin.files.formats.sheet import Fault
from edgetwin.twin.files.numerals import EMPTY, is_numeral
from edgetwin.twin.files.points import COORDINATES, Axes, coordinate_name, find_axes
from edgetwin.twin.files.tables import Row, Table
from edgetwin.twin.files.traffic import check_traffic_units
from edgetwin.twin.places import Measurements

NAME_THE_COLUMNS = "Name its columns in their order, as in --header time,cell,rssi."


def _open(path: str, settings: Measurements) -> Table:
    named = (*settings.columns, *settings.cell_column, *settings.place_column, *settings.run_column)
    # A bare * matches a row of data as well as it does the header, so it says nothing of where that is.
    patterns = {part for name in named for part in (name, *name.split("+")) if part.strip("*?")}
    patterns |= {*headings.TRAFFIC, "x_m", "y_m"}

    def wanted(text: str) -> bool:
        if is_numeral(text):
            return text in patterns
        unnamed = not settings.columns and "." in text and headings.names_a_quantity(text)
        return unnamed or any(headings.matching([text], pattern) for pattern in patterns)

    return Table(path, wanted, limits.LOADED_FILE_BYTES, settings.header)


class Columns:
    """One file's columns, by index.

    `readings` maps each column of readings to the AP that its heading names. Where the file has cell ids, `cells` maps
    a column of readings to the columns of its id instead, and `without_id` lists those that have none.
    """

    def __init__(self, path: str, settings: Measurements) -> None:
        self.table = table = _open(path, settings)
        self.settings, self.keys = settings, table.keys
        self.index = next((i for i, heading in enumerate(table.headings[:1]) if headings.is_index(heading)), None)
        self.place, self.run, clock = (
            list(chain(*self._named(names)))
            for names in (settings.place_column, settings.run_column, settings.time_column)
        )
        self.ids = ids = self._named(settings.cell_column)
        named_axes = [
            self._axes(False) if settings.x_column else None,
            self._axes(True) if settings.latitude_column else None,
        ]
        position = [axes.columns for axes in named_axes if axes]
        self.readings = self._readings(taken={*self.place, *self.run, *clock, *chain(*ids, *position)})
        if len(ids) > len(self.readings) > 0:
            raise table.error(
                f"{len(ids)} columns of cell ids ({self.titles(chain(*ids))}) for {len(self.readings)} of readings "
                f"({self.titles(self.readings)}). They pair off in order, so name one for each. For an id of "
                "several columns, write A+B."
            )
        if not ids:
            self._refuse_twins()
        self.cells = dict(zip(self.readings, ids, strict=False))
        self.without_id = list(self.readings)[len(ids) :] if ids else []
        self.readings = {column: ap for column, ap in self.readings.items() if column not in self.without_id}
        self.time = clock or self._clock()
        self.metres, self.degrees = named_axes if position else (self._usual_axes(False), self._usual_axes(True))
        self.position = [column for axes in (self.degrees, self.metres) if axes for column in axes.columns]
        self.service, self.rate, self.bits = map(table.find, headings.TRAFFIC)
        if self.service is None and (self.rate is not None or self.bits is not None):
            raise table.missing("service, which its traffic columns need")
        check_traffic_units(table, self.rate, self.bits)
        table.settle_decimal_mark([*self.readings, *self.position])

    @cached_property
    def sample(self) -> list[list[str]]:
        return [row.cells for row in islice(self.table, 200)]

    def titles(self, columns: Iterable[int], most: int = 8) -> str:
        titles = [self.table.headings[column] for column in columns]
        return ", ".join(titles[:most]) + f" and {len(titles) - most:,} more" * (len(titles) > most)

    def time_of(self, row: Row) -> str:
        return " ".join([row.cells[column] for column in self.time]).strip()

    @property
    def time_unit(self) -> str:
        """As the headings state it."""
        return " ".join(filter(None, [self.table.unit(i) or unit_in(self.table.headings[i]) for i in self.time]))

    def pattern(self, columns: Iterable[int]) -> str:
        """One value of these columns, as a flag names it. A comma would split the flag's value."""
        return "+".join(self.table.headings[column].replace(",", "?") for column in columns)

    def roles(self) -> dict[str, list[int]]:
        return {
            "reading": list(self.readings),
            "cell": list(dict.fromkeys(chain(*self.ids))),
            "place": self.place,
            "device": self.run,
            "time": self.time,
            "position": self.position,
            "traffic": [column for column in (self.service, self.rate, self.bits) if column is not None],
        }

    def unread(self) -> list[int]:
        read = set(chain(*self.roles().values()))
        return [i for i, heading in enumerate(self.table.headings) if i not in read and not headings.is_index(heading)]

    def _axes(self, in_degrees: bool) -> Axes | None:
        return find_axes(self.table, in_degrees, self.settings)

    def _usual_axes(self, in_degrees: bool) -> Axes | None:
        """They serve only the map, so a fault in them stops nothing."""
        try:
            axes = self._axes(in_degrees)
        except InputError as error:
            self.table.warn(f"the positions are not kept. {error}")
            return None
        return axes if axes and self.readings.keys().isdisjoint(axes.columns) else None

    def _clock(self) -> list[int]:
        """time_s is our own heading. After it, one that has no unit to it comes first."""
        names = [headings.time_name(heading) for heading in self.table.headings]
        usual = [(self.keys, ("time_s", *headings.TIMES)), (names, (*headings.TIMES, *headings.TIMES_LAST))]
        found = [own.index(name) for own, wanted in usual for name in wanted if name in own]
        found = [column for column in found if column not in self.readings][:1]
        dated = found and self.keys[found[0]] in ("time", "clock") and "date" in self.keys
        return [self.keys.index("date"), *found] if dated else found

    def _matching(self, pattern: str) -> list[int]:
        if found := headings.matching(self.table.headings, pattern):
            return found
        if pattern == "index" and self.index is not None:
            return [self.index]
        raise self.table.missing(f"matches {pattern!r}", NAME_THE_COLUMNS)

    def _named(self, patterns: tuple[str, ...]) -> list[tuple[int, ...]]:
        """Each value that they name, as its columns. In A*+B*, the matches pair off in order."""
        values: list[tuple[int, ...]] = []
        for pattern in patterns:
            whole = "+" not in pattern or headings.matching(self.table.headings, pattern)
            parts = [self._matching(part.strip()) for part in ([pattern] if whole else pattern.split("+"))]
            if any(len(part) not in (1, count) for count in [max(map(len, parts))] for part in parts):
                raise self.table.error(f"the parts of {pattern!r} match different numbers of columns. List each.")
            values += [tuple(part[i % len(part)] for part in parts) for i in range(max(map(len, parts)))]
        return list(dict.fromkeys(values))

    def _readings(self, taken: set[int]) -> dict[int, str]:
        table, patterns, found = self.table, self.settings.columns, dict[int, str]()
        whole_array = bool(table.array_name) and patterns == (table.array_name,)
        if table.array_columns and (not patterns or whole_array):
            return {i: table.headings[i] for i in range(table.array_columns) if i not in taken}
        for pattern in patterns:
            columns = self._matching(pattern)
            if wild := bool(set(pattern) & set("*?[")):
                columns = [i for i in columns if i not in taken and not headings.is_index(table.headings[i])]
            if pattern == "*":
                columns = [i for i in columns if not headings.is_context(table.headings[i]) or self._holds_dbm(i)]
                columns = [i for i in columns if not self._holds_remarks(i)]
                columns = [i for i in columns if table.headings[i] not in table.nested] or columns
            if not columns or not taken.isdisjoint(columns):
                raise table.error(f"{pattern!r} matches no column of readings, only ids, places or times. Name others.")
            if wild and any(re.match(r"-\d", table.headings[i]) and is_numeral(table.headings[i]) for i in columns):
                raise table.missing("of readings", NAME_THE_COLUMNS)
            for column in columns:
                found.setdefault(column, ap_of_heading(table.headings[column] if wild else pattern, self.settings))
        return found

    def _holds_dbm(self, column: int) -> bool:
        """An AP may well be called gateway, but ids, times and speeds are not far below zero."""
        texts = [cells[column] for cells in self.sample[:20] if is_numeral(cells[column])]
        coordinate = coordinate_name(self.table.headings[column]) in COORDINATES
        return not coordinate and bool(texts) and all(re.match(r"-\d\d", text) for text in texts)

    def _holds_remarks(self, column: int) -> bool:
        """Words other than markers at the top, and no number anywhere."""
        blanks = EMPTY | set(Markers(self.settings.markers).matched)
        top = [cells[column] for cells in self.sample[:20]]
        if all(is_numeral(text) or isinstance(text, Fault) or text.casefold() in blanks for text in top):
            return False
        return not any(re.match(r"\W?\d", row.cells[column]) for row in self.table)

    def _refuse_twins(self) -> None:
        seen: dict[str, int] = {}
        for column, ap in self.readings.items():
            if seen.setdefault(ap, column) != column:
                raise self.table.error("names the same AP as an earlier column. Keep one.", column=column)
