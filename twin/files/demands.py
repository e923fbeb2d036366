"""The columns in which a link table gives a flow its group and its own demands, and those that only seem to."""

import difflib
import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from edgetwin.twin.devices import Group
from edgetwin.twin.errors import suggest
from edgetwin.twin.files.loading import known_keys
from edgetwin.twin.files.tables import Row, Table
from edgetwin.twin.files.text import key_name
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import OWN_DEMANDS, URLLC

COLUMNS = ("group", *OWN_DEMANDS)
# For each column, the units that are wrong, and the right one.
_UNITS = {
    "deadline_ms": (r"(?!ms$|msecs?$|millisec).+", "ms"),
    "loss_probability": (r"%|per.?cent|ppm|db|log.*", "a share, such as 1e-5"),
    "cycles_per_byte": (r".*bits?|.*packets?|[kmg](cyc.*|hz)", "cycles per byte"),
}
_LIKE_A_SETTING = re.compile(
    r"deadline|latency|delay|jitter|reliab|availab|priorit|offload|bps|bit_?rate|data_?rate|throughput|antenna|cycles"
    r"|burst|bandwidth|(^|_)(qos|5qi|qci|bler|pdb|rate|cpu|cores|tx_power|max_power|device_type)(_|$)"
)
_ALIKE, _MOST_COMPARED = 0.84, 200


class DemandColumns:
    """Each remark is made once, though a table may be read twice."""

    def __init__(self, table: Table, scenario: Scenario) -> None:
        self._table, self._scenario, self._remarked = table, scenario, set[str]()
        self.columns = {name: column for name in COLUMNS if (column := table.find(name)) is not None}
        for name, units in _UNITS.items() if table.units else ():
            table.refuse_unit(self.columns.get(name), *units)

    def read(self, rows: list[Row], urllc: list[bool]) -> dict[str, Any]:
        """The fields of a snapshot that the table has."""
        flows = list(zip(rows, urllc, strict=True))
        return {
            name: tuple(self._group(*flow) for flow in flows)
            if name == "group"
            else np.array([self._demand(name, *flow) for flow in flows])
            for name in self.columns
        }

    def _remark(self, kind: str, message: str, row: Row, column: int) -> None:
        if kind not in self._remarked and len(self._remarked) < 8:
            self._remarked.add(kind)
            self._table.warn(message, row, column)

    def _group(self, row: Row, urllc: bool) -> str:
        column, groups = self.columns["group"], self._scenario.devices
        name = key_name(row.cells[column] and self._table.name(row, column))
        if name in groups and (groups[name].service == URLLC) != urllc:
            message = f"this flow's service is not that of devices.{name}, {groups[name].service}. Change one of them."
            raise self._table.error(message, row, column)
        if name and groups and name not in groups:
            message = f"the scenario has no devices.{name}, so its flows have their service's settings."
            self._remark(f"devices.{name}", f"{message} {suggest(name, groups)}", row, column)
        elif name and not groups and len(self.columns) == 1:
            message = "the scenario has no groups, so each flow has its service's settings. Is --scenario missing?"
            self._remark("group", message, row, column)
        return name

    def _demand(self, name: str, row: Row, urllc: bool) -> float:
        table, column, (least, most) = self._table, self.columns[name], OWN_DEMANDS[name]
        if (value := table.optional_number(row, column)) is None:
            return math.nan
        if not urllc and name != "cycles_per_byte":
            self._remark(name, "not read for delay-tolerant flows, which need only their mean rate.", row, column)
            return math.nan
        if name == "deadline_ms" and not self._scenario.fits_slots(value):
            slot_ms = self._scenario.radio.slot_ms
            raise table.error(f"{value:g} should span 1 to 1000 slots of {slot_ms:g} ms. Is it in ms?", row, column)
        if not least <= value <= most:
            mend = "Leave it empty for the scenario's."
            if name == "loss_probability" and value > most:
                mend = "Is it a reliability? For 99.999%, give 1e-5."
            raise table.error(f"{value:g} should be from {least:g} to {most:g}. {mend}", row, column)
        return value


def warn_of_settings(table: Table, unread: Iterable[int], scenario: Scenario) -> None:
    """Extra columns are fine, but one that is named like a setting was probably meant to count."""
    if not (unread := [column for column in unread if table.keys[column]]):
        return
    keys = [*known_keys(type(scenario)), *Group.model_fields, *COLUMNS]
    names = {key_name(name) for key in keys for name in (key, key.rpartition(".")[2])}
    # Short names are alike by chance, as mode and model are.
    long = [name for name in names if len(name) > 7]

    def like_a_setting(key: str, compared: bool) -> bool:
        if key in names or _LIKE_A_SETTING.search(key):
            return True
        return compared and bool(
            difflib.get_close_matches(key, long, 1, _ALIKE) or difflib.get_close_matches(key, COLUMNS, 1, 0.8)
        )

    found = [column for at, column in enumerate(unread) if like_a_setting(table.keys[column], at < _MOST_COMPARED)]
    if found:
        table.warn(
            f"not read: {', '.join(table.headings[column][:40] for column in found[:8])}{', ...' * (len(found) > 8)}. "
            f"A flow's own settings are rate_pps, packet_bits, {', '.join(COLUMNS[:-1])} and {COLUMNS[-1]}. Give any "
            "other in the scenario."
        )
