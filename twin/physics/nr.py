"""The uplink of 5G NR: a TDD frame, pilots, a real receiver, and configured grants.

docs/explanation/nr.md gives each law and its reason. Time is in slots, unless a name says ms.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from edgetwin.twin.physics.frame import SLOT_SYMBOLS, Frame, strip_blocks
from edgetwin.twin.physics.link import Bound, Latency, LinkModel, sends_urllc
from edgetwin.twin.physics.server import at_servers, packet_slots, server_cores, server_loads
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
def _fewest_blocks(schemes: tuple[Mcs, ...], block_elements: float, bits: float) -> int:
    fewest = min(max(int(0.9 * bits / (schemes[-1].bits_per_element * block_elements)), 1), MOST_BLOCKS + 1)
    while fewest <= MOST_BLOCKS and all(usable_block_bits(mcs, int(fewest * block_elements)) < bits for mcs in schemes):
        fewest += 1
    return fewest


class NrLink(LinkModel):
    block_subcarriers = BLOCK_SUBCARRIERS
    # A grant is used before its fade is known.
    always_sends = True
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
        self.reserves_grants = nr.reserved_mcs is not None

    def fading_branches(self, ap: Ap) -> int:
        """How many of a block's copies fade by themselves."""
        return min(self.frame.repetitions, max(int(ap.subcarriers * ap.subcarrier_hz / COHERENCE_HZ), 1))

    def urllc_order(self, ap: Ap) -> int:
        return ap.antennas * self.fading_branches(ap)

    def urllc_margin(self, ap: Ap, shared: bool, fade_chance: float) -> float:
        """Branches with unequal numbers of copies count with the geometric mean of those."""
        each, more = divmod(self.frame.repetitions, branches := self.fading_branches(ap))
        return super().urllc_margin(ap, shared, fade_chance) / (each * (1 + 1 / each) ** (more / branches))

    def deadlines_ms(self, snapshot: Snapshot) -> Floats:
        return self.scenario.demands(snapshot).deadline_ms

    def duty_exponent(self, aps: tuple[str, ...]) -> float:
        return 1.0

    def peak_order(self, ap: Ap) -> int:
        return 0 if self.reserves_grants else self.urllc_order(ap)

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
        fewest = _fewest_blocks(self.schemes, self.block_elements, bits)
        return fewest, max(int(bits / (self.schemes[0].bits_per_element * self.block_elements)), fewest)

    def reserved_blocks(self, bits: float) -> int:
        """Of a grant in the reserved part of the band."""
        schemes = tuple(mcs for mcs in self.schemes if mcs.number <= (self.scenario.nr.reserved_mcs or 0))
        return min(_fewest_blocks(schemes, self.block_elements, bits), self.useful_blocks(bits)[1])

    def packed_blocks(self, blocks: Floats, period: Ints) -> float:
        """What these grants need of the U slots, with a strip of the band for each period."""
        strips = ((blocks[period == slots], len(self.frame.bundles(slots))) for slots in set(period.tolist()))
        return sum(strip_blocks(widths, places) for widths, places in strips if places)

    def scheme_for(self, bits: float, blocks: int) -> Mcs | None:
        """The lowest whose transport block holds these bits."""
        return next((mcs for mcs in self.schemes if self.block_bits(mcs, blocks) >= bits), None)

    def radio_ms(self, period: int) -> float:
        """From a packet's arrival, just too late for a grant, to the server's door."""
        return (period + self.frame.sending_slots(period)) * self.slot_ms + self.processing_ms

    def _least_radio_ms(self, pattern: str, slot_ms: float) -> float:
        frame = self.frame._replace(pattern=pattern)
        slots = (period + frame.sending_slots(period) for period in frame.periods(0))
        return min(slots, default=math.inf) * slot_ms + self.processing_ms

    def frame_fault(self, deadline_ms: float) -> tuple[str, str] | None:
        """Why the frame alone forbids this deadline, and what would do. None if it does not."""
        nr = self.scenario.nr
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
        if self.reserves_grants:
            return np.where(snapshot.urllc, 0.0, allocation.subcarriers)
        return allocation.subcarriers / np.maximum(snapshot.urllc * self.places(allocation), 1)

    def airtimes(self, snapshot: Snapshot, grant_period_ms: Floats | None) -> Floats:
        """A grant with no packet stays silent."""
        assert grant_period_ms is not None
        packets = np.maximum(snapshot.rate_pps * grant_period_ms / 1e3, 1)
        return np.where(snapshot.urllc, self.frame.repetitions / packets, self.uplink_share)

    def duties(self, snapshot: Snapshot, allocation: Allocation) -> Floats:
        on_air = self.airtimes(snapshot, allocation.grant_period_ms) / self.uplink_share
        return super().duties(snapshot, allocation) * on_air * ~(snapshot.urllc & self.reserves_grants)

    def latency(self, snapshot: Snapshot, allocation: Allocation) -> Latency:
        """At the server, all grants are taken to be full and to arrive together, beside a queue of long packets."""
        scenario, sends, ap = self.scenario, sends_urllc(snapshot, allocation), allocation.ap
        period = np.maximum(self.periods(allocation.grant_period_ms), 1)
        work = packet_slots(snapshot, allocation, scenario)
        cores = server_cores(snapshot, allocation, scenario)
        batch = (self.packets_per_grant(snapshot.rate_pps, period) * work / cores[ap])[sends]
        lump, short_load = (
            at_servers(part, ap[sends], len(cores), scenario) for part in (batch, batch / period[sends])
        )
        largest = at_servers(work[sends], ap[sends], len(cores), scenario, np.maximum)
        free, long_load = 1 - short_load[ap], server_loads(snapshot, allocation, scenario, ~snapshot.urllc)[ap]
        with np.errstate(all="ignore"):
            log_tail = scenario.burst_packets * np.log(scenario.demands(snapshot).loss_probability / 2)
            server = ((lump + largest)[ap] + work * log_tail / np.log(long_load / free)) / free
        sending = np.array([self.frame.sending_slots(slots) for slots in period.tolist()])
        return Latency(
            period * self.slot_ms,
            sending * self.slot_ms,
            np.full(len(ap), self.processing_ms),
            np.where(long_load < free, server * self.slot_ms, np.inf),
        )

    def _stream_bounds(self, ap: Ap, subcarriers: float, snr: float, power: float, grants: float) -> Iterator[Bound]:
        """`power` is a share of the limit, and `grants` the subcarriers that they take of the band."""
        yield "lowest efficiency of a stream", self.least_bits_per_element, self.stream_bits_per_element(ap, snr)
        yield "transmit power on one block, as a share of the limit,", power * BLOCK_SUBCARRIERS / subcarriers, 1
        yield "mean power beside grants, as a share of the limit,", power, 1 - grants / ap.subcarriers

    def _grant_bounds(
        self, ap: Ap, subcarriers: float, snr: float, shared: bool, bits: float, loss_probability: float
    ) -> Iterator[Bound]:
        (fewest, most), blocks = self.useful_blocks(bits := self.padded_bits(bits)), subcarriers / BLOCK_SUBCARRIERS
        yield "fraction of a block", blocks % 1, 0
        yield "blocks that the top scheme needs", fewest, blocks
        decodes = self.decodable_bits(ap, subcarriers, snr, shared, self.error_chances(loss_probability, True))
        # Past the lowest scheme, a wider grant is padded.
        yield "grant's bits, against what decodes,", bits * max(blocks / most, 1), decodes

    def bounds(
        self, snapshot: Snapshot, allocation: Allocation, snr: Floats, shared: bool
    ) -> Iterator[tuple[int, Bound]]:
        scenario, period, places = self.scenario, self.periods(allocation.grant_period_ms), self.places(allocation)
        latency_ms, demands = self.latency(snapshot, allocation).total_ms, scenario.demands(snapshot)
        grant_bits = self.packets_per_grant(snapshot.rate_pps, period) * snapshot.packet_bits
        sends, aps = sends_urllc(snapshot, allocation), [scenario.ap.named(name) for name in snapshot.aps]
        granted = np.bincount(allocation.ap[sends], self.band_subcarriers(snapshot, allocation)[sends], len(aps))
        for flow in np.flatnonzero(np.isfinite(snr) & (allocation.offload_probability > 0)).tolist():
            link, x = (
                (aps[allocation.ap[flow]], allocation.subcarriers[flow], snr[flow]),
                allocation.offload_probability[flow],
            )
            if snapshot.urllc[flow]:
                found = list(self._grant_bounds(*link, shared, grant_bits[flow], demands.loss_probability[flow]))
                found += [("share of packets that a flow with a grant keeps", 1 - x, 0)]
                found += [("count of grants whose period has no place in the frame", places[flow] == 0, 0)]
                found += [("latency in ms", latency_ms[flow], demands.deadline_ms[flow])]
            else:
                power = allocation.tx_power_w[flow] / scenario.device.max_power_w
                found = list(self._stream_bounds(*link, power, granted[allocation.ap[flow]]))
                offered = x * snapshot.rate_pps[flow] * snapshot.packet_bits[flow]
                found += [("offloaded bit rate", offered, self.stream_bits_per_s(*link))]
            yield from ((flow, bound) for bound in found)
        # Reserved grants are packed all together.
        cell, reserved = allocation.ap * (not self.reserves_grants), allocation.reserved_subcarriers
        for here in (np.flatnonzero(sends & (cell == m)) for m in np.unique(cell[sends])):
            needed = self.packed_blocks(allocation.subcarriers[here] / BLOCK_SUBCARRIERS, period[here])
            held = reserved if self.reserves_grants else aps[cell[here[0]]].subcarriers
            yield here[0], ("blocks that the grants beside it need in the U slots", needed, held / BLOCK_SUBCARRIERS)
