"""URLLC packets at a server behind an NR frame, which delivers them in batches. Time is in slots.

The batches are replayed on cores that also hold a fixed number of long packets, to find the most that they can bear.
How often a core holds more is then a question for splitting.py.
"""

import heapq
import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from edgetwin.twin.physics.nr import NrLink
from edgetwin.twin.physics.server import packet_slots, server_cores
from edgetwin.twin.snapshot import Allocation, Flags, Ints, Snapshot


class _Packet(NamedTuple):
    arrival: float
    work: float
    due: float
    place: int  # Of its flow, among those of the AP


def _late(packets: list[_Packet], long_packets: int) -> set[int]:
    """The flows with a late packet, on one core that all packets present share evenly."""
    present: list[tuple[float, _Packet]] = []
    now, served, late = 0.0, 0.0, set()
    for packet in [*packets, _Packet(math.inf, 0.0, math.inf, 0)]:
        while present and (done := now + (present[0][0] - served) * (len(present) + long_packets)) <= packet.arrival:
            now, (served, leaving) = done, heapq.heappop(present)
            if now > leaving.due:
                late.add(leaving.place)
        served += (packet.arrival - now) / (len(present) + long_packets) if present else 0.0
        now = packet.arrival
        heapq.heappush(present, (served + packet.work, packet))
    return late


def bearable_long_packets(
    link: NrLink, snapshot: Snapshot, plan: Allocation, flows: Ints, judged: Flags, offsets: dict[int, tuple[int, ...]]
) -> tuple[int, Flags]:
    """The most at which no more of the judged flows are late than on idle cores, and those that are anyway.

    Every grant is full, and each of its packets came just too late for the one before.
    """
    scenario, period, packets = link.scenario, link.periods(plan.grant_period_ms), []
    work, count = packet_slots(snapshot, plan, scenario), link.packets_per_grant(snapshot.rate_pps, period)
    allowed = (link.deadlines_ms(snapshot) - link.processing_ms) / link.slot_ms
    longest = max(allowed[flows].max(), period[flows].max())
    for place, flow in enumerate(flows.tolist()):
        for start in range(0, int(3 * longest), period[flow]) if flow in offsets else ():
            first, last = start + offsets[flow][0], start + offsets[flow][-1]
            packets += [_Packet(last + 1.0, work[flow], first - period[flow] + allowed[flow], place)] * int(count[flow])
    # Each goes to the core that has had least work.
    used = min(int(server_cores(snapshot, plan, scenario)[plan.ap[flows[0]]]), len(packets))
    cores: list[tuple[float, int, list[_Packet]]] = [(0.0, core, []) for core in range(used)]
    for packet in sorted(packets):
        total, core, dealt = cores[0]
        dealt.append(packet)
        heapq.heapreplace(cores, (total + packet.work, core, dealt))

    def late(long_packets: int) -> set[int]:
        return set().union(*(_late(dealt, long_packets) for _, _, dealt in cores)) & set(
            np.flatnonzero(judged).tolist()
        )

    anyway = late(0)
    counts = range(int(longest / work[flows].min()) + 2)
    harmful = bisect_left(counts, True, key=lambda count: late(count) != anyway)
    return harmful - 1, np.isin(np.arange(len(flows)), list(anyway))
