"""Whether the description tells cells and places apart, tested on every row of every file.

One cell id with two masts or carriers, or one place with two devices, is the sign of a column that is missing.
"""

import re
from array import array
from collections.abc import Hashable

import numpy as np

from edgetwin.twin.files.drive import headings
from edgetwin.twin.files.drive.columns import Columns
from edgetwin.twin.files.drive.doubts import Changes, Doubt, Report
from edgetwin.twin.files.drive.guessing import holds_ids
from edgetwin.twin.files.drive.markers import is_no_id
from edgetwin.twin.snapshot import Ints

_KNOWN = (*headings.DEVICES, *headings.CELL_PARTS, headings.BEAMS)
_MEASURES = re.compile(r"rsrq|snr|sinr|cqi|qual|rate|speed|mcs|ping|count|^(ta|asu|bars|seq\w*|repeat|rep|trial)$")
_MOST_UNKNOWN = 12
_CELL, _PLACE, _TIME, _POSITION = "the cell", "the place", "the time", "the position"  # No stem has a space


def _groups(*labels: Ints) -> Ints:
    """Numbers the combinations that occur."""
    group = np.zeros(len(labels[0]), np.int64)
    for label in labels:
        group = np.unique(group * (int(label.max(initial=0)) + 2) + label + 1, return_inverse=True)[1]
    return group


def _count(*labels: Ints) -> int:
    return int(_groups(*labels).max(initial=-1)) + 1


def _candidates(columns: Columns) -> dict[str, list[list[int]]]:
    """The columns that could tell more, by their stem: for each column of readings, those that go with it."""
    titles, families = columns.table.headings, dict[str, list[int]]()
    for column in columns.unread():
        if not (headings.names_a_quantity(titles[column]) or _MEASURES.search(headings.stem(titles[column]))):
            families.setdefault(headings.stem(titles[column]), []).append(column)
    unknown = [stem for stem in families if not re.fullmatch("|".join(_KNOWN), stem)]
    unknown.sort(key=lambda stem: not holds_ids([cells[families[stem][0]] for cells in columns.sample]))
    ranks, found = [headings.rank(titles[reading]) for reading in columns.cells] or [headings.NO_RANK], {}
    for stem in (stem for stem in families if stem not in unknown[_MOST_UNKNOWN:]):
        # A cell takes the column of its own rank, or else the one with no rank, unless that is another cell's id.
        by_rank = {headings.rank(titles[column]): column for column in reversed(families[stem])}
        shared = None if headings.names_cells(stem) else by_rank.get(headings.NO_RANK)
        own = [by_rank.get(rank, shared) for rank in ranks]
        if None not in own:
            found[stem] = [[column] for column in own if column is not None]
    return found | {
        key: [own] * len(ranks) for key, own in ((_TIME, columns.time), (_POSITION, columns.position)) if own
    }


def _labels(logs: list[Columns], stems: list[str]) -> dict[str, Ints]:
    """For each reading, a number for its cell, for its place and for its value in each column, or -1 for none."""
    numbers = {key: dict[Hashable, int]() for key in (_PLACE, _CELL, *stems)}
    found = {key: array("i") for key in numbers}
    for file, log in enumerate(logs if stems else ()):
        candidates, slots = _candidates(log), []
        for slot, (reading, ids) in enumerate(log.cells.items() or [(None, ())]):
            parts = {key: candidates[key][slot] if key in candidates else [] for key in stems} | {_CELL: list(ids)}
            slots.append((reading, ids, [(own, numbers[key], found[key]) for key, own in parts.items()]))
        for row in log.table:
            cells, places = row.cells, numbers[_PLACE]
            where = hash((file, "" if log.place else row.line, *[cells[i] for i in (*log.run, *log.place)]))
            for reading, ids, labels in slots:
                if reading is None or (cells[reading] and not any(is_no_id(cells[i]) for i in ids)):
                    found[_PLACE].append(places.setdefault(where, len(places)))
                    for own, known, values in labels:
                        text = cells[own[0]] if len(own) == 1 else "".join([f"{cells[i]}\0" for i in own if cells[i]])
                        if (number := known.get(text)) is None:
                            number = known[text] = -1 if is_no_id(text) else len(known)
                        values.append(number)
    numbered = {key: np.asarray(values) for key, values in found.items()}
    for stem in (stem for stem in stems if re.fullmatch(headings.DECODED, stem)):
        blanks = [number for text, number in numbers[stem].items() if re.fullmatch(headings.UNDECODED, str(text))]
        blank, link = np.isin(numbered[stem], blanks), _groups(numbered[_PLACE], numbered[_CELL])
        # It is a real id if one place hears the same cell id both with it and with another.
        if np.isin(link[blank], link[~blank & (numbered[stem] >= 0)]).sum() <= blank.sum() / 4:
            numbered[stem] = np.where(blank, -1, numbered[stem])
    return numbered


class Identities:
    def __init__(self, logs: list[Columns]) -> None:
        self._first = first = logs[0]
        self._columns = _candidates(first) if first.cells or first.place else {}
        if first.place and not self._columns.keys() - {_TIME}:
            self._columns = {}  # Nothing to test, so the pass is saved
        self._labels = _labels(logs, list(self._columns))
        self._cell, self._place = self._labels.pop(_CELL), self._labels.pop(_PLACE)
        self._link = _groups(self._place, self._cell)
        self._unknown = [stem for stem in self._labels if stem not in (*self._like(*_KNOWN), _TIME, _POSITION)]
        # Whether the readings of one cell at one place are of different beams.
        self.has_beams = any(self._splits(self._link, stem) for stem in self._like(headings.BEAMS))

    def _like(self, *patterns: str) -> list[str]:
        return [stem for pattern in patterns for stem in self._labels if re.fullmatch(pattern, stem)]

    def _splits(self, group: Ints, stem: str) -> tuple[int, int] | None:
        """How many groups there are without the column and with it, if that differs."""
        filled = self._labels[stem] >= 0
        before, after = _count(group[filled]), _count(group[filled], self._labels[stem][filled])
        return (before, after) if after > before else None

    def _title(self, stem: str) -> str:
        return self._first.pattern(self._columns[stem][0])

    def _as_device(self, stem: str) -> Changes:
        return {"run_column": (*self._first.settings.run_column, self._title(stem))}

    def _as_cell(self, stem: str) -> Changes:
        pairs = zip(self._columns[stem], self._first.cells.values(), strict=True)
        return {"cell_column": tuple(self._first.pattern([*own, *ids]) for own, ids in pairs)}

    def _doubt(self, message: str, ways: dict[str, Changes]) -> Doubt:
        return Doubt(self._first.table.error(message), ways)

    def _separate_rows(self) -> Doubt | None:
        """A log with a row for each cell heard has a column that stays the same while the cell changes."""
        first, rows = self._first, len(self._cell)
        if first.place or _count(self._place) < rows:
            return None
        stems = {first.keys[own[0][0]]: stem for stem, own in self._columns.items() if " " not in stem}
        named, receivers = ([stems[k] for k in keys if k in stems] for keys in (headings.PLACES, headings.RECEIVERS))
        for stem in (stem for stem in (*named, _TIME, _POSITION, *receivers, *self._unknown) if stem in self._labels):
            label, sure = self._labels[stem], stem in (*named, _TIME)
            places, guessed = _count(label), stem not in (*named, _TIME, _POSITION, *receivers)
            together = np.count_nonzero(np.diff(label)) < 1.2 * places
            if _count(label, self._cell) - places > (places if sure else rows) / 5 and (together or not guessed):
                message = f"rows that share their {self._title(stem)} are read as separate places. See --place-column."
                condition = f"{self._title(stem)} names the place" if guessed else ""
                return self._doubt(message, {condition: {"place_column": (self._title(stem),)}})
        return None

    def _merged_devices(self) -> Doubt | None:
        first = self._first
        by_time = first.place == first.time and _POSITION in self._labels
        for stem in (*self._like(*headings.DEVICES), *[_POSITION] * by_time) if first.place else ():
            counts = self._splits(self._place, stem)
            # A receiver that moves may log a new position within one second.
            if counts and (stem != _POSITION or (counts[1] > 1.2 * counts[0] and _count(self._link) < len(self._link))):
                message = (
                    f"rows of one place are merged whatever their {self._title(stem)}, which makes {counts[0]:,} "
                    f"places of {counts[1]:,}. To keep devices apart, use --run-column."
                )
                by_position = {"place_column": (first.pattern([*first.place, *first.position]),)}
                if stem == _POSITION:
                    return self._unknown_column() or self._doubt(message, {"": by_position})
                return self._doubt(message, {"": self._as_device(stem)})
        return None

    def _merged_cells(self) -> Doubt | None:
        for stem in self._like(*headings.CELL_PARTS) if self._first.cells else ():
            if not (counts := self._splits(self._cell, stem)):
                continue
            title, ways = self._title(stem), {"": self._as_cell(stem)}
            # A scanner may take one carrier at a time, so a carrier in a column of its own is the cell's own.
            own = stem in self._like(headings.CARRIERS) and len(np.unique(self._columns[stem])) == len(
                self._first.cells
            )
            if empty := np.count_nonzero(self._labels[stem] < 0):
                ways = {f"the {empty:,} readings with no {title} may be left out": ways[""], "one id is one cell": {}}
            elif not own and _count(self._link) > _count(self._place) and not self._splits(self._place, stem):
                ways = {f"{title} holds for every cell heard": ways[""], f"{title} is the serving cell's alone": {}}
            message = (
                f"readings of one cell id are merged whatever their {title}, which makes {counts[0]:,} cells of "
                f"{counts[1]:,}. To keep them apart, give --cell-column both, as A+B."
            )
            return self._doubt(message, ways)
        return None

    def _unknown_column(self) -> Doubt | None:
        """One whose heading says nothing, but which parts repeated readings, or changes along with the cell."""
        first, rows, links, handovers = self._first, len(self._cell), _count(self._link), np.diff(self._cell) != 0
        # Where neighbours are listed, a column may change with the cell only because it marks the serving one.
        serving_only = len(first.settings.files) == 1 and _count(self._place) == rows > 2 * handovers.sum() + 1
        for stem in self._unknown:
            title, label, column = self._title(stem), self._labels[stem], self._columns[stem][0][0]
            few = (label >= 0).all() and 2 * _count(label) <= max(rows, 4)
            if not few or first.keys[column] in headings.PLACES or not holds_ids([row[column] for row in first.sample]):
                continue
            if 2 * (_count(self._link, label) - links) > rows - links > 0 and not self.has_beams:
                sign = f"readings of one cell at one place are merged, though they differ in {title}"
            elif serving_only and self._splits(self._cell, stem) and handovers[np.diff(label) != 0].mean() > 0.5:
                sign = f"one cell id comes with several values of {title}, which changes when the cell does"
            else:
                continue
            mend = "If it names the device, give it to --run-column; if the mast or the carrier, to --cell-column A+B"
            return self._doubt(f"{sign}. {mend}.", {})
        return None

    def check(self, report: Report) -> None:
        if len(self._cell):
            doubts = [doubt for doubt in (self._separate_rows(), self._merged_devices(), self._merged_cells()) if doubt]
            for doubt in doubts or filter(None, [self._unknown_column()]):
                report(doubt)
