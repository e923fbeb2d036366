"""What a scenario's radio means. The solver reads numbers from this, and never asks which radio it is.

`LinkModel` is the paper's link: all of the band goes up all of the time, at Shannon's rate. nr.py has 5G NR's.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edgetwin.twin.physics.channel import ergodic_nats, fade_depth, gain_above, short_packet_bits
from edgetwin.twin.physics.queues import load_under_bursts, server_delay_tail
from edgetwin.twin.physics.server import packet_slots, server_loads
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.sections import Ap
from edgetwin.twin.snapshot import NO_AP, Allocation, Flags, Floats, Snapshot

# A constraint's name, what the allocation has, and the most that it may have.
Bound = tuple[str, float, float]


class Latency(NamedTuple):
    """The time in ms that all but the allowed share of a URLLC flow's packets take at most, for each flow."""

    waiting_ms: Floats  # For a grant
    sending_ms: Floats
    processing_ms: Floats  # At the device and the AP, and on the way to the server
    server_ms: Floats

    @property
    def total_ms(self) -> Floats:
        return np.sum(self, axis=0)


def sends_urllc(snapshot: Snapshot, allocation: Allocation) -> Flags:
    return snapshot.urllc & (allocation.offload_probability > 0) & (allocation.ap != NO_AP)


class LinkModel:
    uplink_share = 1.0  # Of the time
    data_share = 1.0  # Data elements for each hertz and second of that time
    gap = 1.0  # A receiver needs this multiple of the SNR that Shannon's law does
    least_bits_per_element = 0.0  # A stream's mean
    block_subcarriers = 0  # The narrowest transmission; 0 where there is none
    always_sends = False  # URLLC that offloads at all does so in any fade
    reserves_grants = False  # URLLC has a part of the band to itself, where it hears no other cell

    @staticmethod
    def of(scenario: Scenario) -> "LinkModel":
        from edgetwin.twin.physics.nr import NrLink

        return NrLink(scenario) if scenario.radio.link == "nr" else LinkModel(scenario)

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.max_bits_per_element = scenario.radio.max_bits_per_hz

    @staticmethod
    def fading_order(ap: Ap) -> int:
        """M. Maximum-ratio combining makes a link's fading gain Gamma(M, 1)."""
        return ap.antennas

    def error_chances(self, loss_probability: float, must_offload: bool) -> tuple[float, float]:
        """What a URLLC flow may lose in decoding, and in fades. The radio has half of its loss target.

        A flow that may keep a packet waits out a deep fade, and loses nothing there.
        """
        return (loss_probability / 4,) * 2 if must_offload or self.always_sends else (loss_probability / 2, 0.0)

    def urllc_order(self, ap: Ap) -> int:
        """The fading order of a URLLC packet, all its copies together."""
        return ap.antennas

    def fade_depth(self, ap: Ap, fade_chance: float) -> float:
        """The fading gain at which such a packet must still decode."""
        return float(fade_depth(fade_chance, self.urllc_order(ap))) if fade_chance else 1.0

    def interference_margin(self, ap: Ap) -> float:
        """The factor on the noise that URLLC allows for on shared channels: the M-norm of a Rayleigh gain."""
        return math.factorial(ap.antennas) ** (1 / ap.antennas)

    def urllc_margin(self, ap: Ap, shared: bool, fade_chance: float) -> float:
        """The factor on the SNR that a URLLC packet needs."""
        heard = self.interference_margin(ap) if shared and not self.reserves_grants else 1.0
        return self.scenario.radio.snr_loss * heard / self.fade_depth(ap, fade_chance)

    def duty_exponent(self, aps: tuple[str, ...]) -> float:
        """An interferer that sends in the share d of the slots is planned for as if it did so in d to this power."""
        ap = self.scenario.ap
        return 1 / max((ap.named(name).antennas for name in aps if not ap.is_down(name)), default=1)

    def peak_order(self, ap: Ap) -> int:
        """The norm over its neighbours' power densities that an AP's URLLC allows for; 0 where all spread evenly."""
        return 0

    def elements_per_slot(self, ap: Ap) -> float:
        """The data elements of one subcarrier in a slot that goes up."""
        return ap.subcarrier_hz * self.scenario.radio.slot_s * self.data_share

    def stream_bits_per_element(self, ap: Ap, snr: float) -> float:
        """E[min(log2(1 + s g / gap), cap)], at the mean SNR s of one antenna."""
        return float(ergodic_nats(snr / self.gap, ap.antennas, self.max_bits_per_element)) / math.log(2) if snr else 0.0

    def stream_bits_per_s(self, ap: Ap, subcarriers: float, snr: float) -> float:
        elements_per_s = subcarriers * ap.subcarrier_hz * self.uplink_share * self.data_share
        return elements_per_s * self.stream_bits_per_element(ap, snr)

    def decodable_bits(
        self, ap: Ap, subcarriers: float, snr: float, shared: bool, chances: tuple[float, float]
    ) -> float:
        """What a URLLC flow gets through at once, with these `error_chances`."""
        snr /= self.gap * self.urllc_margin(ap, shared, chances[1])
        return short_packet_bits(snr, subcarriers * self.elements_per_slot(ap), chances[0])

    def deadlines_ms(self, snapshot: Snapshot) -> Floats:
        """As the link can use them."""
        slot_ms = self.scenario.radio.slot_ms
        return self.scenario.whole_slots(self.scenario.demands(snapshot).deadline_ms).astype(float) * slot_ms

    def band_subcarriers(self, snapshot: Snapshot, allocation: Allocation) -> Floats:
        """What each flow takes of its AP's band."""
        return allocation.subcarriers

    def airtimes(self, snapshot: Snapshot, grant_period_ms: Floats | None) -> Floats:
        """The slots on air for each URLLC packet that is sent; and for a stream, for each slot of time."""
        return np.ones(len(snapshot.users))

    def duties(self, snapshot: Snapshot, allocation: Allocation) -> Floats:
        """The share of the uplink's time in which each flow transmits."""
        packets_per_slot = snapshot.rate_pps * self.scenario.radio.slot_s
        return np.where(snapshot.urllc, packets_per_slot * allocation.offload_probability, 1.0)

    def _smooth_loads(self, snapshot: Snapshot, allocation: Allocation) -> Floats:
        """Each server's load, as smooth traffic with the same queue."""
        scenario = self.scenario
        short, long = (
            server_loads(snapshot, allocation, scenario, flows) for flows in (snapshot.urllc, ~snapshot.urllc)
        )
        bursts = [scenario.burst_packets] * len(short)
        return np.array(list(map(load_under_bursts, short, long, bursts)))

    def latency(self, snapshot: Snapshot, allocation: Allocation) -> Latency:
        """It holds for the URLLC flows that send. The server's part is equation (9), solved for the delay."""
        loads, slot_ms = self._smooth_loads(snapshot, allocation)[allocation.ap], self.scenario.radio.slot_ms
        with np.errstate(divide="ignore"):
            sharers = np.log(self.scenario.demands(snapshot).loss_probability / 2) / np.log(loads)
        work_ms = slot_ms * packet_slots(snapshot, allocation, self.scenario)
        server_ms = np.where(loads < 1, work_ms * (1 + sharers), np.inf)
        return Latency(np.zeros(len(loads)), np.full(len(loads), slot_ms), np.zeros(len(loads)), server_ms)

    def bounds(
        self, snapshot: Snapshot, allocation: Allocation, snr: Floats, shared: bool
    ) -> Iterator[tuple[int, Bound]]:
        """What the link asks of each flow that sends, given its mean SNR at one antenna."""
        scenario, loads = self.scenario, self._smooth_loads(snapshot, allocation)
        work_slots, demands = packet_slots(snapshot, allocation, scenario), scenario.demands(snapshot)
        server_slots = scenario.whole_slots(demands.deadline_ms) - 1
        for flow in np.flatnonzero(np.isfinite(snr)).tolist():
            ap, subcarriers = scenario.ap.named(snapshot.aps[allocation.ap[flow]]), allocation.subcarriers[flow]
            x, bits = allocation.offload_probability[flow], snapshot.packet_bits[flow]
            if ap.whole_subcarriers:
                yield flow, ("fraction of a subcarrier", subcarriers % 1, 0)
            if not snapshot.urllc[flow]:
                offered = x * snapshot.rate_pps[flow] * bits
                yield flow, ("offloaded bit rate", offered, self.stream_bits_per_s(ap, subcarriers, snr[flow]))
            elif x > 0:
                most = subcarriers * self.elements_per_slot(ap) * (self.max_bits_per_element or math.inf)
                chances = self.error_chances(demands.loss_probability[flow], demands.must_offload[flow])
                # A flow that may choose sends in the best share x of the fades.
                faded = snr[flow] * (1.0 if chances[1] else gain_above(min(x, 1.0), ap.antennas))
                carried = min(self.decodable_bits(ap, subcarriers, faded, shared, chances), most)
                yield flow, ("packet size, against what one slot carries,", bits, carried)
                tail = server_delay_tail(loads[allocation.ap[flow]], 1.0, work_slots[flow], server_slots[flow])
                yield flow, ("server loss probability", tail, demands.loss_probability[flow] / 2)
