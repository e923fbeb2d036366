"""The cells that describe a flow, in a link table or a drive test."""

import numpy as np

from edgetwin.twin.files.tables import Row, Table
from edgetwin.twin.files.text import key_name
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Snapshot

_IS_URLLC = {"urllc": True, "delay_tolerant": False, "delaytolerant": False}


def read_service(table: Table, row: Row, column: int) -> bool:
    """Whether the row's flow is URLLC."""
    text = row.cells[column]
    if (urllc := _IS_URLLC.get(text)) is None and (urllc := _IS_URLLC.get(key_name(text))) is None:
        raise table.error(f"{text!r} is not a service. Write urllc or delay_tolerant.", row, column)
    return urllc


def read_rate_pps(table: Table, row: Row, column: int, urllc: bool, scenario: Scenario) -> float:
    rate_pps = table.number(row, column)
    if not 1e-9 <= rate_pps <= 1e9:
        raise table.error(f"{rate_pps:g} is not a packet rate. Give one above 0, or remove the flow.", row, column)
    if urllc and rate_pps > scenario.max_urllc_rate_pps:
        limit = f"{scenario.max_urllc_rate_pps:g} packets/s"
        raise table.error(f"{rate_pps:g} is more than one URLLC packet per slot ({limit}). Is it bit/s?", row, column)
    return rate_pps


def read_packet_bits(
    table: Table, row: Row, column: int | None, urllc: bool, scenario: Scenario, group: str = ""
) -> float:
    bits = table.optional_number(row, column, whole=True)
    if bits is None:
        own = scenario.devices.get(group)
        return (own.packet_bits if own else None) or scenario.service(urllc).packet_bits
    if not 1 <= bits <= 1e12:
        raise table.error(f"{bits:g} is not a packet size. Give 1 bit or more, or leave it empty.", row, column)
    return bits


def check_traffic_units(table: Table, rate: int | None, bits: int | None) -> None:
    table.refuse_unit(rate, r".*(bit|byte|bps).*|[kmg]?b/s|[km]hz|.*/(ms|min|h)", "packets per second")
    table.refuse_unit(bits, r".*bytes?|[kmg]i?b(its?)?", "bits")


def check_dual_users(
    table: Table, rows: list[Row], snapshot: Snapshot, user_column: int, losses: list[int], ap_column: int | None
) -> None:
    """Two rows of one user are its two services, on one link."""
    seen: dict[tuple[str, bool], Row] = {}
    for flow, (row, user) in enumerate(zip(rows, snapshot.users, strict=True)):
        if (earlier := seen.setdefault((user, bool(snapshot.urllc[flow])), row)) is not row:
            others = "user or snapshot" if snapshot.time_s is None else "user, episode or time_s"
            raise table.error(
                f"{user!r} already has this service in row {earlier.line}. Remove the repeated flow, or tell the two "
                f"apart in the {others} column.",
                row,
                user_column,
            )
        first = snapshot.first_flow[snapshot.owner[flow]]
        differing: list[int | None] = [
            losses[ap] for ap in np.flatnonzero(snapshot.loss_db[flow] != snapshot.loss_db[first])
        ]
        if snapshot.given_ap is not None and snapshot.given_ap[flow] != snapshot.given_ap[first]:
            differing.append(ap_column)
        if differing:
            message = f"differs from row {rows[first].line}, but both services of {user!r} share one link."
            raise table.error(f"{message} Make them equal, or rename one user.", row, differing[0])
