"""How often each URLLC flow gets a configured grant.

A longer period takes less of the band, but leaves the server less of the deadline. The period is chosen before the
association and is the same at every AP, so that a link's demand stays its own and the proofs hold.
"""

import math
from functools import lru_cache

import numpy as np

from edgetwin.solver.cell.server import room_beside_grants
from edgetwin.twin.devices import Demands
from edgetwin.twin.physics.link import LinkModel
from edgetwin.twin.physics.nr import NrLink
from edgetwin.twin.snapshot import Floats, Ints, Snapshot
from edgetwin.twin.units import BLOCK_SUBCARRIERS

# A period must leave room for so many times an even share of the snapshot's load. Where none does, it must leave this
# share of the most room that any leaves.
_UNEVEN, _OF_THE_MOST_ROOM = 2.0, 0.95
# A shorter period needs less power and less time, so it wins if it takes at most this multiple of the least band.
_AS_GOOD = 1.1


class GrantChooser:
    @classmethod
    def of(cls, link: LinkModel, ap_names: tuple[str, ...]) -> "GrantChooser | None":
        return cls(link, ap_names) if isinstance(link, NrLink) else None

    def __init__(self, link: NrLink, ap_names: tuple[str, ...]) -> None:
        self.link, scenario = link, link.scenario
        up = [scenario.with_server(name) for name in ap_names if not scenario.ap.is_down(name)] or [scenario.ap]
        self._usual_ap = sorted(up, key=lambda ap: ap.cpu_ghz)[(len(up) - 1) // 2]
        self._load_share = 1.0 if scenario.server.shared else min(_UNEVEN / len(up), 1.0)
        self._up_to = lru_cache(16)(self._periods_up_to)

    def _periods_up_to(self, deadline_ms: float) -> tuple[Ints, Ints, Floats]:
        """With each one's places and its time on the radio in ms. A frame with no U slot leaves no time at all."""
        link, periods = self.link, self.link.frame.periods(deadline_ms / self.link.slot_ms)
        places, radio_ms = [len(link.frame.bundles(period)) for period in periods], list(map(link.radio_ms, periods))
        return np.array(periods or [1]), np.array(places or [1]), np.array(radio_ms or [math.inf])

    def _room(self, snapshot: Snapshot, demands: Demands, packets: Floats, periods: Ints, slots: Floats) -> Floats:
        """[flows, periods]: how many times over a server holds its part of the snapshot, if all grants were alike."""
        scenario, ap, short = self.link.scenario, self._usual_ap, snapshot.urllc
        work = snapshot.packet_bits * demands.cycles_per_bit / ap.cycles_per_slot(scenario.radio)
        long_load, work = snapshot.rate_pps[~short] @ work[~short] * scenario.radio.slot_s, work[short, None]
        short_load = len(work) * packets * work / periods
        log_tail = -scenario.burst_packets * np.log(demands.loss_probability[short, None] / 2)
        spare = np.maximum(slots - work, 1e-9)
        strictness = np.minimum(log_tail * work / spare, 600)
        most_short = room_beside_grants.py_func(spare, slots + periods, strictness)  # type: ignore[attr-defined]
        cores = np.where(slots > work, long_load * np.exp(strictness) + short_load / most_short, np.inf)
        if scenario.server.shared and not scenario.server.cores:
            # A server of no stated size may have a little more than the fewest cores that any period needs.
            return np.maximum(np.min(cores, axis=1, keepdims=True, initial=1e30) / _OF_THE_MOST_ROOM, 1) / cores
        return ap.cores / (self._load_share * cores)

    def _chosen(self, room: Floats, grant_bits: Floats, places: Ints) -> Ints:
        """Each flow's place in the list of periods."""
        blocks = grant_bits / (self.link.max_bits_per_element * self.link.block_elements)
        room = room * (blocks <= np.maximum(self._usual_ap.subcarriers / BLOCK_SUBCARRIERS - 1, blocks[:, :1]))
        enough = (room >= np.minimum(_OF_THE_MOST_ROOM * room.max(axis=1, keepdims=True), 1)) & (room > 0)
        # Rounding up wastes half a block.
        band = np.where(enough, (blocks + 0.5) / places, np.inf)
        return (band <= _AS_GOOD * band.min(axis=1, keepdims=True)).argmax(axis=1)

    def fields(self, snapshot: Snapshot, demands: Demands) -> dict[str, Floats | Ints | float]:
        """Those of problem.User, for each URLLC flow."""
        link, short = self.link, snapshot.urllc
        bits, deadline_ms, flows = snapshot.packet_bits[short], demands.deadline_ms[short], np.arange(short.sum())
        periods, places, radio_ms = self._up_to(deadline_ms.max())
        slots = np.maximum(np.round((deadline_ms[:, None] - radio_ms) / link.slot_ms, 9), 0)
        packets = link.packets_per_grant(snapshot.rate_pps[short, None], periods)
        chosen = self._chosen(self._room(snapshot, demands, packets, periods, slots), packets * bits[:, None], places)
        period, slots, packets, period_ms = (
            periods[chosen],
            slots[flows, chosen],
            packets[flows, chosen],
            np.zeros(len(short)),
        )
        period_ms[short], in_time = period * link.slot_ms, slots > 0
        sizes, size = np.unique(packets * bits, return_inverse=True)
        grant_bits, reserved = [link.padded_bits(one) for one in sizes.tolist()], 0.0
        fewest, most = np.array(list(map(link.useful_blocks, grant_bits)))[size].T
        if link.reserves_grants:
            fewest = most = np.array(list(map(link.reserved_blocks, grant_bits)))[size]
            reserved = link.packed_blocks(most[in_time], period[in_time])
        return {
            "grant_period": period,
            "grant_places": places[chosen],
            "grant_packets": packets,
            "grant_bits": np.array(grant_bits)[size],
            "grant_airtime": link.airtimes(snapshot, period_ms)[short],
            "grant_fewest": BLOCK_SUBCARRIERS * fewest,
            "grant_most": BLOCK_SUBCARRIERS * most,
            "grant_step": BLOCK_SUBCARRIERS,
            "grant_reserved": BLOCK_SUBCARRIERS * reserved,
            "server_slots": slots,
            "least_server_slots": np.where(in_time, slots[in_time].min(initial=math.inf), 0),
            "least_half_loss": demands.loss_probability[short].min() / 2,
            "longest_period": period[in_time].max(initial=1),
            "largest_cycles": (bits * demands.cycles_per_bit[short])[in_time].max(initial=0),
        }
