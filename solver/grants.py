"""How often each URLLC flow gets a configured grant.

A longer period takes less of the band, but leaves the server less of the deadline. The period is chosen before the
association and is the same at every AP, so that a link's demand stays its own and the proofs hold.
"""

import math

import numpy as np

from edgetwin.solver.cell.server import room_beside_grants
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
        self.link, ap = link, link.scenario.ap
        up = sorted((ap.named(name) for name in ap_names if not ap.is_down(name)), key=lambda one: one.cpu_ghz) or [ap]
        self._usual_ap, self._load_share = up[(len(up) - 1) // 2], min(_UNEVEN / len(up), 1.0)
        periods = link.grant_periods()
        # A frame with no U slot leaves no time at all.
        self._periods = np.array(periods or [1])
        self._places = np.array([len(link.frame.bundles(period)) for period in periods] or [1])
        radio_ms = np.array([link.radio_ms(period) for period in periods] or [math.inf])
        self._server_slots = np.maximum(np.round((link.scenario.urllc.deadline_ms - radio_ms) / link.slot_ms, 9), 0)

    def _room(self, snapshot: Snapshot, bits: Floats, packets: Floats) -> Floats:
        """[flows, periods]: how many times over a server holds its part of the snapshot, if all grants were alike."""
        scenario, ap, long = self.link.scenario, self._usual_ap, ~snapshot.urllc
        speed, part = ap.cycles_per_slot(scenario.radio), self._load_share / ap.cores
        long_bits = snapshot.rate_pps[long] @ snapshot.packet_bits[long] * scenario.radio.slot_s
        long_load = part * long_bits * scenario.cycles_per_bit(urllc=False) / speed
        work = bits * scenario.cycles_per_bit(urllc=True) / speed
        short_load = part * len(bits) * packets * work / self._periods
        log_tail = -scenario.delay_tolerant.burst_packets * math.log(scenario.urllc.loss_probability / 2)
        spare = np.maximum(self._server_slots - work, 1e-9)
        strictness = np.minimum(log_tail * work / spare, 600)
        most_short = room_beside_grants.py_func(spare, self._server_slots + self._periods, strictness)  # type: ignore[attr-defined]
        return (self._server_slots > work) / (long_load * np.exp(strictness) + short_load / most_short)

    def _chosen(self, snapshot: Snapshot, rate_pps: Floats, bits: Floats) -> Ints:
        """Each flow's place in the list of periods."""
        link, packets = self.link, self.link.packets_per_grant(rate_pps[:, None], self._periods)
        room = self._room(snapshot, bits[:, None], packets)
        blocks = packets * bits[:, None] / (link.max_bits_per_element * link.block_elements)
        room *= blocks <= np.maximum(self._usual_ap.subcarriers / BLOCK_SUBCARRIERS - 1, blocks[:, :1])
        enough = (room >= np.minimum(_OF_THE_MOST_ROOM * room.max(axis=1, keepdims=True), 1)) & (room > 0)
        # Rounding up wastes half a block.
        band = np.where(enough, (blocks + 0.5) / self._places, np.inf)
        return (band <= _AS_GOOD * band.min(axis=1, keepdims=True)).argmax(axis=1)

    def fields(self, snapshot: Snapshot) -> dict[str, Floats | Ints | float]:
        """Those of problem.User, for each URLLC flow."""
        link, rate_pps, bits = self.link, snapshot.rate_pps[snapshot.urllc], snapshot.packet_bits[snapshot.urllc]
        chosen, period_ms = self._chosen(snapshot, rate_pps, bits), np.zeros(len(snapshot.users))
        period, server_slots = self._periods[chosen], self._server_slots[chosen]
        period_ms[snapshot.urllc], packets = period * link.slot_ms, link.packets_per_grant(rate_pps, period)
        grant_bits = [link.padded_bits(size) for size in (packets * bits).tolist()]
        fewest, most = BLOCK_SUBCARRIERS * np.array([link.useful_blocks(size) for size in grant_bits]).T
        return {
            "grant_period": period,
            "grant_places": self._places[chosen],
            "grant_packets": packets,
            "grant_bits": np.array(grant_bits),
            "grant_airtime": link.airtimes(snapshot, period_ms)[snapshot.urllc],
            "grant_fewest": fewest,
            "grant_most": most,
            "grant_step": BLOCK_SUBCARRIERS,
            "server_slots": server_slots,
            "least_server_slots": server_slots.min(),
            "longest_period": period.max(),
            "largest_bits": bits.max(),
        }
