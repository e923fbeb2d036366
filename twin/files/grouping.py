"""Which rows of a link table make one snapshot, and in what order the snapshots come."""

import re
from array import array
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, groupby, islice
from typing import NamedTuple

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.tables import Row, Table
from edgetwin.twin.files.text import key_name, printable


class Moment(NamedTuple):
    """What the rows of one snapshot share."""

    name: int | str
    episode: int | str = 0
    time_s: float | None = None


@lru_cache(maxsize=4)
def _whole_or_text(text: str) -> int | str:
    return int(text) if re.fullmatch(r"0|-?[1-9]\d{0,17}", text) else text


def _distinct(*columns: array) -> int:
    return len(np.unique(np.rec.fromarrays([np.asarray(column) for column in columns])))


class Grouping:
    """Rows group by `snapshot`. In a timed table they group by `episode` and `time_s`, and time rises.

    A `time_s` that does not divide the table into steps is an extra column, if the table makes sense without it.
    """

    def __init__(self, table: Table, user: int, service: int) -> None:
        self._table = table
        self.name_column = table.find("snapshot")
        self._sorted_rows: list[Row] | None = None
        self.timed = "time_s" in table.keys
        if not self.timed:
            return
        stands_without_time = self.name_column is not None or not self._repeats_a_flow(user, service)
        try:
            self._time, self._episode = table.require("time_s"), table.find("episode")
            table.refuse_unit(self._time, r"[mun]s(ecs?)?|(milli|micro|nano).*|min.*|h|hours?|days?", "seconds")
            steps = self._put_in_time_order()
            if stands_without_time and steps > 1 and self.name_column is None and self._episode is None:
                raise table.error("no user appears at two times. If they are steps, add a column episode.")
        except InputError as error:
            if not stands_without_time:
                raise
            self.timed, self._sorted_rows = False, None
            # A fault that is not about time comes up again here, and is then the only message.
            for _ in table:
                pass
            log.warning(printable(f"{error} Until then time_s is not read, and the table has no episodes."))

    def __iter__(self) -> Iterator[tuple[Moment, Iterator[Row]]]:
        rows = self._sorted_rows or self._table
        if not self.timed:
            for name, group in groupby(rows, lambda row: self._label(row, self.name_column)):
                yield Moment(name), group
            return
        for number, (moment, group) in enumerate(groupby(rows, self._moment)):
            yield moment._replace(name=number) if self.name_column is None else moment, group

    def gather(self) -> None:
        """Bring together the rows of each snapshot, and the steps of each episode."""
        episodes: dict[int | str, dict[Moment, list[Row]]] = {}
        for count, row in enumerate(self._table):
            if count >= limits.UNSORTED_ROWS:
                fault = "its steps are out of order" if self.timed else "a snapshot's rows are apart"
                order = "episode, then time_s" if self.timed else "snapshot"
                raise self._table.error(f"over {count:,} rows, and {fault}. Sort by {order}.")
            moment = self._moment(row)
            episodes.setdefault(moment.episode, {}).setdefault(moment, []).append(row)
        self._sorted_rows = []
        for steps in episodes.values():
            in_order = sorted(steps, key=lambda moment: moment.time_s or 0.0)
            self._sorted_rows += chain.from_iterable(steps[moment] for moment in in_order)

    def _label(self, row: Row, column: int | None) -> int | str:
        return 0 if column is None else _whole_or_text(self._table.name(row, column))

    def _moment(self, row: Row) -> Moment:
        name = self._label(row, self.name_column)
        if not self.timed:
            return Moment(name)
        return Moment(name, self._label(row, self._episode), self._table.number(row, self._time))

    def _repeats_a_flow(self, user: int, service: int) -> bool:
        """Whether the rows are too many, or too alike, to be one snapshot."""
        flows = set()
        for row in islice(self._table, limits.FLOWS + 1):
            if (flow := (row.cells[user], key_name(row.cells[service]))) in flows:
                return True
            flows.add(flow)
        return len(flows) > limits.FLOWS

    def _put_in_time_order(self) -> int:
        """Check the steps, sort them if they need it, and count them. Three numbers are kept for each."""
        names, episodes, times_s = array("q"), array("q"), array("d")
        for moment, _ in groupby(self._table, self._moment):
            names.append(hash(str(moment.name)))
            episodes.append(hash(str(moment.episode)))
            times_s.append(moment.time_s or 0.0)
        steps = _distinct(episodes, times_s)
        if self.name_column is not None:
            named_steps = _distinct(episodes, times_s, names)
            if named_steps > _distinct(episodes, names):
                raise self._table.error("the rows of a snapshot differ in time_s. Give each snapshot one time.")
            if named_steps > steps:
                raise self._table.error("two snapshots have the same time_s. Tell them apart in a column episode.")
        same_episode = np.asarray(episodes)[1:] == np.asarray(episodes)[:-1]
        episodes_apart = np.sum(~same_episode) >= _distinct(episodes)
        if episodes_apart or (np.diff(times_s)[same_episode] <= 0).any():
            self.gather()
        return steps
