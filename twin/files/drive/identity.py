"""Whether the description tells cells and places apart, tested on every row of every file.

One cell id with two masts or carriers, or one place with two devices, is the sign of a column that is missing.
"""

import re
from array import array
from collections.abc import Hashable, Iterator

import numpy as np

from edgetwin.twin.files.drive import headings
from edgetwin.twin.files.drive.columns import Columns
from edgetwin.twin.files.drive.doubts import Changes, Doubt, Report
from edgetwin.twin.files.drive.guessing import holds_ids
from edgetwin.twin.files.drive.markers import is_no_id
from edgetwin.twin.snapshot import Ints

_KNOWN = (*headings.DEVICES, *headings.MASTS, *headings.CARRIERS, *headings.BEAMS)
_MEASURES = re.compile(r"rsrq|snr|sinr|cqi|qual|rate|speed|mcs|ping|count|^(ta|asu|bars|seq\w*|repeat|rep|trial)$")
_MOST_UNKNOWN = 12
_TIME, _POSITION = "the time", "the position"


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
        families.setdefault(headings.stem(titles[column]), []).append(column)
    ranks = [headings.rank(titles[reading]) for reading in columns.cells] or [(False, [])]
    found, unknown = {}, 0
    for stem, members in families.items():
        if not any(re.fullmatch(pattern, stem) for pattern in _KNOWN):
            title, texts = titles[members[0]], [cells[members[0]] for cells in columns.sample]
            measure = _MEASURES.search(stem) or headings.names_a_quantity(title) or not holds_ids(texts)
            if columns.keys[members[0]] not in headings.PLACES and (
                measure or (unknown := unknown + 1) > _MOST_UNKNOWN
            ):
                continue
        plain = [column for column in members if headings.rank(titles[column]) == (False, [])]
        own = [
            [i for i in members if headings.rank(titles[i]) == rank][:1] or plain[:1] or members[:1] for rank in ranks
        ]
        found[stem] = own
    return found | {
        key: [own] * len(ranks) for key, own in ((_TIME, columns.time), (_POSITION, columns.position)) if own
    }


class Identities:
    """For each reading, a number for its cell, for its place, and for each other column's value, or -1 for none."""

    def __init__(self, logs: list[Columns]) -> None:
        self._first = first = logs[0]
        self._columns = _candidates(first) if first.cells or first.place else {}
        keys = ["cell ", "place ", *self._columns]
        numbers, found = {key: dict[Hashable, int]() for key in keys}, {key: array("i") for key in keys}
        for file, log in enumerate(logs if self._columns else ()):
            others = self._columns if log is first else _candidates(log)
            slots = []
            for slot, (reading, ids) in enumerate(log.cells.items() or [(None, ())]):
                parts = {key: others[key][slot] if key in others else [] for key in self._columns} | {
                    "cell ": list(ids)
                }
                slots.append((reading, ids, [(own, numbers[key], found[key]) for key, own in parts.items()]))
            places, place_numbers = numbers["place "], found["place "]
            for row in log.table:
                cells = row.cells
                where = (file, "" if log.place else row.line, *[cells[i] for i in (*log.run, *log.place)])
                for reading, ids, labels in slots:
                    if reading is not None and (not cells[reading] or any(is_no_id(cells[i]) for i in ids)):
                        continue
                    place_numbers.append(places.setdefault(hash(where), len(places)))
                    for own, known, values in labels:
                        text = cells[own[0]] if len(own) == 1 else "\0".join([cells[i] for i in own])
                        if (number := known.get(text)) is None:
                            number = known[text] = -1 if is_no_id(text) else len(known)
                        values.append(number)
        self._labels = {key: np.asarray(values, np.int64) for key, values in found.items()}
        self._cell, self._place = self._labels.pop("cell "), self._labels.pop("place ")
        self._link = _groups(self._place, self._cell)

    def _like(self, patterns: tuple[str, ...]) -> Iterator[str]:
        return (stem for pattern in patterns for stem in self._labels if re.fullmatch(pattern, stem))

    def _splits(self, group: Ints, stem: str) -> tuple[int, int] | None:
        """How many groups there are without the column and with it, if that differs."""
        filled = self._labels[stem] >= 0
        before, after = _count(group[filled]), _count(group[filled], self._labels[stem][filled])
        return (before, after) if after > before else None

    def _title(self, stem: str) -> str:
        return self._first.titles(self._columns[stem][0])

    def _as_device(self, stem: str) -> Changes:
        return {"run_column": (*self._first.settings.run_column, self._first.pattern(self._columns[stem][0]))}

    def _as_cell(self, stem: str) -> Changes:
        pairs = zip(self._columns[stem], self._first.cells.values(), strict=True)
        return {"cell_column": tuple(self._first.pattern([*own, *ids]) for own, ids in pairs)}

    def _doubt(self, message: str, ways: dict[str, Changes]) -> Doubt:
        return Doubt(self._first.table.error(message), ways)

    @property
    def has_beams(self) -> bool:
        """Whether the readings of one cell at one place are of different beams."""
        return any(self._splits(self._link, stem) for stem in self._like(headings.BEAMS))

    def _separate_rows(self) -> Doubt | None:
        """A log with a row for each cell heard has a column that stays the same while the cell changes."""
        first, rows = self._first, len(self._cell)
        if first.place or _count(self._place) < rows:
            return None
        stems = {first.keys[own[0][0]]: stem for stem, own in self._columns.items() if stem not in (_TIME, _POSITION)}
        named, receivers = (
            [stems[key] for key in keys if key in stems] for keys in (headings.PLACES, headings.RECEIVERS)
        )
        for stem in [stem for stem in (*named, _TIME, _POSITION, *receivers) if stem in self._labels]:
            label = self._labels[stem]
            places = _count(label)
            if _count(label, self._cell) - places > (places if stem in (*named, _TIME) else rows) / 5:
                message = f"rows that share their {self._title(stem)} are read as separate places."
                ways = {"": {"place_column": (first.pattern(self._columns[stem][0]),)}}
                return self._doubt(f"{message} --place-column joins them.", ways)
        return None

    def _merged_devices(self) -> Doubt | None:
        first = self._first
        by_time = first.place == first.time and _POSITION in self._labels
        for stem in (*self._like(headings.DEVICES), *[_POSITION] * by_time) if first.place else ():
            counts = self._splits(self._place, stem)
            # A receiver that moves may log a new position within one second.
            if counts and (stem != _POSITION or (counts[1] > 1.2 * counts[0] and _count(self._link) < len(self._link))):
                message = (
                    f"rows of one place are merged whatever their {self._title(stem)}, which makes {counts[0]:,} "
                    f"places of {counts[1]:,}. To keep devices apart, use --run-column."
                )
                by_position = {"place_column": (first.pattern([*first.place, *first.position]),)}
                return self._doubt(message, {"": by_position if stem == _POSITION else self._as_device(stem)})
        return None

    def _merged_cells(self) -> Doubt | None:
        for stem in (
            self._like((*headings.MASTS[:1], *headings.CARRIERS, *headings.MASTS[1:])) if self._first.cells else ()
        ):
            if not (counts := self._splits(self._cell, stem)):
                continue
            title, ways = self._title(stem), {"": self._as_cell(stem)}
            own_rows = len({tuple(own) for own in self._columns[stem]}) == len(self._columns[stem])
            carrier = stem in self._like(headings.CARRIERS)
            of_the_place = _count(self._link) > _count(self._place) and not self._splits(self._place, stem)
            if empty := np.count_nonzero(self._labels[stem] < 0):
                ways = {f"the {empty:,} readings with no {title} may be left out": ways[""], "one id is one cell": {}}
            elif of_the_place and not (carrier and own_rows):
                ways = {f"{title} holds for every cell heard": ways[""], f"{title} is the serving cell's alone": {}}
            message = (
                f"readings of one cell id are merged whatever their {title}, which makes {counts[0]:,} cells of "
                f"{counts[1]:,}. To keep them apart, give --cell-column both, as A+B."
            )
            return self._doubt(message, ways)
        return None

    def _unknown_column(self) -> Doubt | None:
        """One whose heading says nothing, but which parts repeated readings, or changes along with the cell."""
        known, rows = {*self._like(_KNOWN), _TIME, _POSITION}, len(self._cell)
        links, handovers = _count(self._link), np.diff(self._cell) != 0
        for stem, label in self._labels.items():
            title, changes = self._title(stem), np.diff(label) != 0
            if stem in known or headings.is_context(title) or (label < 0).any() or 2 * _count(label) > max(rows, 4):
                continue
            ways = {f"{title} names the mast or the carrier": self._as_cell(stem)} if self._first.cells else {}
            if 2 * (_count(self._link, label) - links) > rows - links > 0 and not self.has_beams:
                message = f"readings of one cell at one place are merged, though they differ in {title}."
                ways = {f"{title} names the device": self._as_device(stem)} | ways
            elif self._splits(self._cell, stem) and handovers.mean() < 0.5 < handovers[changes].mean():
                message = f"one cell id comes with several values of {title}, which changes when the cell does."
            else:
                continue
            return self._doubt(message, ways | {f"{title} does not matter": {}})
        return None

    def check(self, report: Report) -> None:
        if not len(self._cell):
            return
        doubts = [doubt for doubt in (self._separate_rows(), self._merged_devices(), self._merged_cells()) if doubt]
        for doubt in doubts or filter(None, [self._unknown_column()]):
            report(doubt)
