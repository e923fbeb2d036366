"""The uplink of 5G NR: a TDD frame, pilots, a real receiver, and configured grants.

docs/explanation/nr.md gives each law and its reason. Time is in slots, unless a name says ms.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from edgetwin.twin.physics.channel import fade_depth
from edgetwin.twin.physics.frame import SLOT_SYMBOLS, Frame, strip_blocks
from edgetwin.twin.physics.link import Bound, Latency, LinkModel, sends_urllc
from edgetwin.twin.physics.server import packet_slots, server_loads
from edgetwin.twin.physics.ts38214 import Mcs, schemes_up_to, usable_block_bits
from edgetwin.twin.radio import NR_SPACINGS_KHZ
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.sections import MOST_BLOCKS, Ap
from edgetwin.twin.snapshot import Allocation, Floats, Ints, Snapshot
from edgetwin.twin.units import BLOCK_SUBCARRIERS

# Copies of a block fade by themselves if they are so far apart, as measured in factory halls.
COHERENCE_HZ = 4e6
_USUAL_PATTERNS = ("DDDSU", "DDSUU", "DDSU", "DSUUU", "DSU", "SU", "U")


@lru_cache(maxsize=4096)
def _useful_blocks(schemes: tuple[Mcs, ...], block_elements: float, bits: float) -> tuple[int, int]:
    fewest = min(max(int(0.9 * bits / (schemes[-1].bits_per_element * block_elements)), 1), MOST_BLOCKS + 1)
    while fewest <= MOST_BLOCKS and all(usable_block_bits(mcs, int(fewest * block_elements)) < bits for mcs in schemes):
        fewest += 1
    return fewest, max(int(bits / (schemes[0].bits_per_element * block_elements)), fewest)


class NrLink(LinkModel):
    block_subcarriers = BLOCK_SUBCARRIERS
    # MCS 6. Below it, fades so often pass the lowest scheme that the smooth law would promise too much.
    least_bits_per_element = 0.877

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        nr, self.slot_ms = scenario.nr, scenario.radio.slot_ms
        self.frame = Frame(nr.tdd, nr.special_ul_symbols, nr.repetitions)
        self.schemes = schemes_up_to(scenario.radio.max_bits_per_hz or 5.55)
        self.max_bits_per_element: float = self.schemes[-1].bits_per_element
        self.least_bits_per_element = min(self.least_bits_per_element, self.max_bits_per_element / 1.5)
        self.uplink_share, self.gap = self.frame.uplink_share, 10 ** (nr.gap_db / 10)
        # A slot is 15 symbols long without their cyclic prefixes.
        self.data_share = (1 - nr.overhead) * SLOT_SYMBOLS / 15
        self.block_elements = round(BLOCK_SUBCARRIERS * SLOT_SYMBOLS * (1 - nr.overhead), 9)
        self.processing_ms = nr.processing_ms + nr.transport_ms
        # A grant is used before its fade is known.
        self.sends_in_fades = True

    def fading_branches(self, ap: Ap) -> int:
        """How many of a block's copies fade by themselves."""
        return min(self.frame.repetitions, max(int(ap.subcarriers * ap.subcarrier_hz / COHERENCE_HZ), 1))

    def worst_gain(self, ap: Ap) -> float:
        """Of the copies together. Branches with unequal numbers of copies count with the geometric mean of those."""
        branches = self.fading_branches(ap)
        each, more = divmod(self.frame.repetitions, branches)
        copies = each * (1 + 1 / each) ** (more / branches)
        return copies * float(fade_depth(self.decoding_errors, ap.antennas * branches))

    def duty_exponent(self, aps: tuple[str, ...]) -> float:
        return 1.0

    def peak_order(self, ap: Ap) -> int:
        return ap.antennas * self.fading_branches(ap)

    def packets_per_grant(self, rate_pps: Floats, period: Floats | Ints) -> Floats:
        """The most that can arrive in a period."""
        return np.maximum(np.ceil(rate_pps * period * self.slot_ms / 1e3 - 1e-9), 1)

    def block_bits(self, mcs: Mcs, blocks: int) -> int:
        return usable_block_bits(mcs, int(blocks * self.block_elements))

    def padded_bits(self, bits: float) -> float:
        """No grant is smaller than one block of the lowest scheme."""
        return max(bits, self.schemes[0].bits_per_element * self.block_elements)

    def useful_blocks(self, bits: float) -> tuple[int, int]:
        """The fewest that hold these bits at the top scheme, and the most that the lowest scheme fills."""
        return _useful_blocks(self.schemes, self.block_elements, bits)

    def scheme_for(self, bits: float, blocks: int) -> Mcs | None:
        """The lowest whose transport block holds these bits."""
        return next((mcs for mcs in self.schemes if self.block_bits(mcs, blocks) >= bits), None)

    def grant_periods(self) -> list[int]:
        return self.frame.periods(self.scenario.urllc.deadline_ms / self.slot_ms)

    def radio_ms(self, period: int) -> float:
        """From a packet's arrival, just too late for a grant, to the server's door."""
        return (period + self.frame.sending_slots(period)) * self.slot_ms + self.processing_ms

    def _least_radio_ms(self, pattern: str, slot_ms: float) -> float:
        frame = self.frame._replace(pattern=pattern)
        slots = (period + frame.sending_slots(period) for period in frame.periods(0))
        return min(slots, default=math.inf) * slot_ms + self.processing_ms

    def frame_fault(self) -> tuple[str, str] | None:
        """Why the frame alone forbids the URLLC deadline, and what would do. None if it does not."""
        nr, deadline_ms = self.scenario.nr, self.scenario.urllc.deadline_ms
        if (least_ms := self._least_radio_ms(nr.tdd, self.slot_ms)) < deadline_ms - 1e-9:
            return None
        fault, mends = f"the pattern {nr.tdd} has no U slot, and a URLLC grant needs one", []
        for period in self.frame.periods(0):
            fault = (
                f"the pattern {nr.tdd} cannot meet a deadline of {deadline_ms:g} ms. Before the server gets a packet, "
                f"it may wait {period * self.slot_ms:g} ms for its grant, takes "
                f"{self.frame.sending_slots(period) * self.slot_ms:g} ms to send, and {self.processing_ms:g} ms in "
                f"processing and transport: {least_ms:g} ms in all"
            )
            mends = [f"a deadline above {least_ms:g} ms"]
        for khz in (khz for khz in NR_SPACINGS_KHZ if khz >= self.scenario.ap.subcarrier_khz):
            if patterns := [p for p in _USUAL_PATTERNS if self._least_radio_ms(p, 15 / khz) < deadline_ms - 1e-9]:
                named = " or ".join("U (FDD)" if pattern == "U" else pattern for pattern in patterns)
                return fault, ", or ".join([*mends, f"the pattern {named} at {khz} kHz"])
        return fault, ", or ".join([*mends, "less processing and transport, since no pattern would do"])

    def periods(self, grant_period_ms: Floats | None) -> Ints:
        assert grant_period_ms is not None
        return np.round(np.nan_to_num(grant_period_ms) / self.slot_ms).astype(np.int64)

    def places(self, allocation: Allocation) -> Ints:
        """How many grants like each flow's can take turns on the same blocks."""
        return np.array(
            [len(self.frame.bundles(period)) for period in self.periods(allocation.grant_period_ms).tolist()]
        )

    def band_subcarriers(self, snapshot: Snapshot, allocation: Allocation) -> Floats:
        return allocation.subcarriers / np.maximum(snapshot.urllc * self.places(allocation), 1)

    def airtimes(self, snapshot: Snapshot, grant_period_ms: Floats | None) -> Floats:
        """A grant with no packet stays silent."""
        assert grant_period_ms is not None
        packets = np.maximum(snapshot.rate_pps * grant_period_ms / 1e3, 1)
        return np.where(snapshot.urllc, self.frame.repetitions / packets, self.uplink_share)

    def duties(self, snapshot: Snapshot, allocation: Allocation) -> Floats:
        on_air = self.airtimes(snapshot, allocation.grant_period_ms) / self.uplink_share
        return super().duties(snapshot, allocation) * on_air

    def latency(self, snapshot: Snapshot, allocation: Allocation) -> Latency:
        """At the server, all grants are taken to be full and to arrive together, beside a queue of long packets."""
        scenario, sends, ap = self.scenario, sends_urllc(snapshot, allocation), allocation.ap
        period = np.maximum(self.periods(allocation.grant_period_ms), 1)
        work = packet_slots(snapshot, allocation, scenario)
        cores = np.array([scenario.ap.named(name).cores for name in snapshot.aps])
        batch = (self.packets_per_grant(snapshot.rate_pps, period) * work / cores[ap])[sends]
        lump, short_load = (np.bincount(ap[sends], part, len(cores)) for part in (batch, batch / period[sends]))
        np.maximum.at(largest := np.zeros(len(cores)), ap[sends], work[sends])
        free, long_load = 1 - short_load[ap], server_loads(snapshot, allocation, scenario, ~snapshot.urllc)[ap]
        with np.errstate(all="ignore"):
            log_tail = scenario.delay_tolerant.burst_packets * math.log(scenario.urllc.loss_probability / 2)
            server = ((lump + largest)[ap] + work * log_tail / np.log(long_load / free)) / free
        sending = np.array([self.frame.sending_slots(slots) for slots in period.tolist()])
        return Latency(
            period * self.slot_ms,
            sending * self.slot_ms,
            np.full(len(ap), self.processing_ms),
            np.where(long_load < free, server * self.slot_ms, np.inf),
        )

    def bounds(
        self, snapshot: Snapshot, allocation: Allocation, snr: Floats, shared: bool
    ) -> Iterator[tuple[int, Bound]]:
        scenario, period, places = self.scenario, self.periods(allocation.grant_period_ms), self.places(allocation)
        latency_ms, blocks = self.latency(snapshot, allocation).total_ms, allocation.subcarriers / BLOCK_SUBCARRIERS
        grant_bits = self.packets_per_grant(snapshot.rate_pps, period) * snapshot.packet_bits
        for flow in np.flatnonzero(np.isfinite(snr) & (allocation.offload_probability > 0)).tolist():
            ap, subcarriers = scenario.ap.named(snapshot.aps[allocation.ap[flow]]), allocation.subcarriers[flow]
            x = allocation.offload_probability[flow]
            if not snapshot.urllc[flow]:
                offered = x * snapshot.rate_pps[flow] * snapshot.packet_bits[flow]
                yield flow, ("offloaded bit rate", offered, self.stream_bits_per_s(ap, subcarriers, snr[flow]))
                efficiency = self.stream_bits_per_element(ap, snr[flow])
                yield flow, ("lowest efficiency of a stream", self.least_bits_per_element, efficiency)
                on_one_block_w = allocation.tx_power_w[flow] / blocks[flow]
                yield flow, ("transmit power on one block", on_one_block_w, scenario.device.max_power_w)
                continue
            yield flow, ("share of packets that a flow with a grant keeps", 1 - x, 0)
            yield flow, ("count of grants whose period has no place in the frame", places[flow] == 0, 0)
            yield flow, ("fraction of a block", blocks[flow] % 1, 0)
            bits = self.padded_bits(grant_bits[flow])
            fewest, most = self.useful_blocks(bits)
            yield flow, ("blocks that the top scheme needs", fewest, blocks[flow])
            # Past the lowest scheme, a wider grant is padded.
            bits *= max(blocks[flow] / most, 1)
            yield (
                flow,
                (
                    "grant's bits, against what decodes,",
                    bits,
                    self.decodable_bits(ap, subcarriers, snr[flow], 1, shared),
                ),
            )
            yield flow, ("latency in ms", latency_ms[flow], scenario.urllc.deadline_ms)
        placed = sends_urllc(snapshot, allocation) & (places > 0)
        for m in np.unique(allocation.ap[placed]):
            here = np.flatnonzero(placed & (allocation.ap == m))
            strips = (here[period[here] == slots] for slots in np.unique(period[here]))
            needed = sum(strip_blocks(blocks[flows], places[flows[0]]) for flows in strips)
            held = scenario.ap.named(snapshot.aps[m]).subcarriers / BLOCK_SUBCARRIERS
            yield here[0], ("blocks that its AP's grants need in the U slots", needed, held)
