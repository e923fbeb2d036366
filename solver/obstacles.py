"""What rules out every association of a snapshot at once: the frame, the reserved blocks, or a shared server."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from edgetwin.solver.records import Records
from edgetwin.twin.devices import MOST_CORES
from edgetwin.twin.errors import InputError
from edgetwin.twin.physics.link import LinkModel
from edgetwin.twin.physics.nr import NrLink
from edgetwin.twin.physics.server import server_loads
from edgetwin.twin.snapshot import Allocation, Floats, Snapshot
from edgetwin.twin.units import BLOCK_SUBCARRIERS


class Obstacle(NamedTuple):
    limit: str  # latency, band or server
    reason: str
    mend: str


def _server_holds(link: LinkModel, snapshot: Snapshot, grant_period_ms: Floats | None, cores: int) -> bool:
    """Every flow sends all to the shared server, so its load does not depend on the plan."""
    sized = link.scenario.model_copy(update={"server": link.scenario.server.model_copy(update={"cores": cores})})
    one = np.ones(len(snapshot.users))
    plan = Allocation(
        ap=np.zeros(len(one), np.int64),
        subcarriers=one,
        offload_probability=one,
        tx_power_w=one,
        cpu_cycles_per_slot=one,
        energy_j_per_mbit=one,
        grant_period_ms=grant_period_ms,
    )
    in_time = LinkModel.of(sized).latency(snapshot, plan).total_ms <= link.deadlines_ms(snapshot)
    return bool(server_loads(snapshot, plan, sized)[0] <= sized.ap.max_load and in_time[snapshot.urllc].all())


def needed_cores(link: LinkModel, snapshot: Snapshot, grant_period_ms: Floats | None) -> int:
    """Of a shared server; above MOST_CORES if no number will do."""
    enough = 1
    while enough <= MOST_CORES and not _server_holds(link, snapshot, grant_period_ms, enough):
        enough *= 8
    counts = range(min(enough, MOST_CORES + 1))
    return bisect_left(counts, True, enough // 8 + 1, key=lambda n: _server_holds(link, snapshot, grant_period_ms, n))


def grant_periods_ms(link: LinkModel, snapshot: Snapshot, users: Records) -> Floats:
    return users["grant_period"][snapshot.owner] * snapshot.urllc * link.scenario.radio.slot_ms


def _of_the_frame(link: NrLink, snapshot: Snapshot, users: Records) -> Obstacle | None:
    late = (users["grant_period"] > 0) & (users["server_slots"] == 0) & (users["short_clock"] == 0)
    if late.any() and (
        fault := link.frame_fault(link.deadlines_ms(snapshot)[late[snapshot.owner] & snapshot.urllc].min())
    ):
        return Obstacle("latency", *fault)
    blocks, ap = users["grant_reserved"].max() / BLOCK_SUBCARRIERS, link.scenario.ap
    held = blocks and max(ap.named(name).subcarriers for name in snapshot.aps) // BLOCK_SUBCARRIERS
    if blocks > held:
        reason = f"the reserved grants need {blocks:,.0f} blocks, and the carrier has {held}"
        return Obstacle("band", reason, "a higher nr.reserved_mcs, a wider carrier, or a pattern with more U slots")
    return None


def _of_the_server(link: LinkModel, snapshot: Snapshot, users: Records) -> Obstacle | None:
    if not link.scenario.demands(snapshot).must_offload.all():
        raise InputError(
            'server.shared is only for networks in which every flow must offload. Set offload = "required" for each '
            "service and group, or give each AP a server of its own."
        )
    periods_ms, cores = grant_periods_ms(link, snapshot, users), link.scenario.server.cores
    if _server_holds(link, snapshot, periods_ms, cores or MOST_CORES):
        return None
    if (needed := needed_cores(link, snapshot, periods_ms)) > MOST_CORES:
        reason = "no core of the shared server computes a URLLC packet within its deadline"
        return Obstacle("server", reason, "faster cores, less work for a packet, or a longer deadline")
    return Obstacle("server", f"the shared server's {cores:,} cores are too few", f"{needed:,} cores")


def find_obstacle(link: LinkModel, snapshot: Snapshot, users: Records) -> Obstacle | None:
    found = _of_the_frame(link, snapshot, users) if isinstance(link, NrLink) else None
    return found or (_of_the_server(link, snapshot, users) if link.scenario.server.shared else None)
