"""A plan's links on the real frame of NR: whole blocks, the schemes and sizes of TS 38.214, and measured block errors.

Nothing here knows the gap, the ergodic rate or the law of short packets.
"""

import math
from collections import defaultdict

import numpy as np

from edgetwin.twin.physics.channel import fade_chance
from edgetwin.twin.physics.frame import SLOT_SYMBOLS
from edgetwin.twin.physics.nr import NrLink
from edgetwin.twin.physics.ts38214 import usable_block_bits
from edgetwin.twin.simulation import scheduler
from edgetwin.twin.simulation.block_errors import WIDTHS, error_curve
from edgetwin.twin.simulation.radio import SLOTS, Carried, OnFrame, sending_flows
from edgetwin.twin.snapshot import Allocation, Floats, Ints, Snapshot
from edgetwin.twin.units import BLOCK_SUBCARRIERS

_DRAWS, _LONGEST_RUN = 2048, 10 * SLOTS


def place_grants(link: NrLink, snapshot: Snapshot, plan: Allocation) -> dict[int, tuple[int, ...]]:
    """The offsets of each grant that finds room. The widest go first, each to the least full place of its period."""
    period, blocks = link.periods(plan.grant_period_ms), np.ceil(plan.subcarriers / BLOCK_SUBCARRIERS - 1e-9)
    flows, placed = sending_flows(snapshot, plan, link.scenario), {}
    strips: dict[int, dict[int, Floats]] = defaultdict(dict)
    for flow in sorted(flows[snapshot.urllc[flows]].tolist(), key=lambda flow: -blocks[flow]):
        if bundles := link.frame.bundles(slots := int(period[flow])):
            cell = strips[0 if link.reserves_grants else plan.ap[flow]]
            strip = cell.setdefault(slots, np.zeros(len(bundles)))
            strip[place := int(strip.argmin())] += blocks[flow]
            band, reserved = link.scenario.ap.named(snapshot.aps[plan.ap[flow]]).subcarriers, plan.reserved_subcarriers
            held = min(band, reserved) if link.reserves_grants else band - reserved
            if BLOCK_SUBCARRIERS * sum(one.max() for one in cell.values()) <= held:
                placed[flow] = bundles[place]
            else:
                strip[place] -= blocks[flow]
    return placed


def _block_bits(link: NrLink, most_blocks: int) -> Floats:
    sizes = np.zeros((SLOT_SYMBOLS + 1, len(link.schemes), most_blocks + 1))
    for symbols in set(link.frame.uplink_symbols) - {0}:
        elements = (np.arange(most_blocks + 1) * link.block_elements * symbols / SLOT_SYMBOLS).astype(int).tolist()
        sizes[symbols] = [[usable_block_bits(mcs, count) for count in elements] for mcs in link.schemes]
    return sizes


class FrameRadio:
    def __init__(self, link: NrLink, snapshot: Snapshot, plan: Allocation, rng: np.random.Generator) -> None:
        assert plan.channel is not None
        self._link, self._snapshot, self._plan, scenario = link, snapshot, plan, link.scenario
        placed, flows = place_grants(link, snapshot, plan), sending_flows(snapshot, plan, scenario)
        flows = flows[(~snapshot.urllc[flows] & (plan.offload_probability[flows] > 0)) | np.isin(flows, list(placed))]
        self._flows = flows = flows[plan.ap[flows].argsort(kind="stable")]
        self._aps = aps = [scenario.ap.named(name) for name in snapshot.aps]
        ap, granted, length = plan.ap[flows], snapshot.urllc[flows], len(link.frame.pattern)
        period, blocks = (
            granted * link.periods(plan.grant_period_ms)[flows],
            plan.subcarriers[flows] / BLOCK_SUBCARRIERS,
        )
        per_slot = (plan.offload_probability * snapshot.rate_pps)[flows] * scenario.radio.slot_s
        # Every run sees a burst of each stream. Very rare ones are cut into smaller ones for that.
        interval = np.minimum(scenario.burst_packets / per_slot, _LONGEST_RUN)
        longest = np.where(granted, period, interval).max(initial=SLOTS)
        self.slots, self._now, self._overdue_bits = length * math.ceil(longest / length), 0, np.zeros(len(flows))
        self._offered_bits = per_slot * self.slots * snapshot.packet_bits[flows]

        density = (plan.tx_power_w[flows] / plan.subcarriers[flows])[:, None] * 10 ** (-snapshot.loss_db[flows] / 10)
        thermal = np.array([one.noise_w_per_hz * one.subcarrier_hz for one in aps])
        held = np.array([max(one.subcarriers - int(plan.reserved_subcarriers), 0) // BLOCK_SUBCARRIERS for one in aps])
        offsets = [placed.get(flow, (0,) * link.frame.repetitions) for flow in flows.tolist()]
        self._uplink = scheduler.Uplink(
            reserved=link.reserves_grants,
            symbols=np.array(link.frame.uplink_symbols),
            feedback_slots=math.ceil(scenario.nr.processing_ms / link.slot_ms) + length,
            block_bits=_block_bits(link, int(held.max())),
            curves=np.array([[error_curve(mcs, width) for mcs in link.schemes] for width in WIDTHS]),
            blocks=held,
            order=np.array([link.fading_order(one) for one in aps], float),
            first=ap.searchsorted(np.arange(len(aps) + 1)),
            ap=ap,
            heard=density / thermal * (plan.channel[ap][:, None] == plan.channel),
            period=period,
            offsets=np.array(offsets, np.int64).reshape(len(flows), link.frame.repetitions),
            width=np.where(
                granted, np.ceil(blocks - 1e-9), blocks * scenario.device.max_power_w / plan.tx_power_w[flows]
            ),
            planned_bits=per_slot * snapshot.packet_bits[flows] / (blocks * link.uplink_share),
            busy=per_slot * period,
            packet_bits=per_slot * interval * snapshot.packet_bits[flows],
            interval=interval,
            phase=rng.random(len(flows)) * interval,
        )
        grants = self.slots // period[granted].min(initial=self.slots)
        self._traffic = scheduler.Traffic(
            np.zeros(len(flows)),
            np.zeros((self._uplink.feedback_slots, len(flows))),
            np.zeros(len(flows)),
            np.zeros(len(flows)),
            np.ones(len(flows)),
            np.zeros((len(flows), scheduler.TOTALS)),
            np.zeros((len(flows), grants, link.frame.repetitions)),
        )
        # The queues fill first.
        self._advance(rng)

    def _advance(self, rng: np.random.Generator) -> Floats:
        """Gives the share of each stream's traffic that got through. Its latest burst may still be on its way."""
        traffic, before = self._traffic, self._overdue_bits
        traffic.totals[:] = 0.0
        scheduler.run_slots(rng, self._uplink, traffic, self._now, self.slots)
        self._now += self.slots
        self._overdue_bits = np.maximum((traffic.arrived - 1) * self._uplink.packet_bits - traffic.delivered_bits, 0)
        return 1 - (self._overdue_bits - before) / self._offered_bits

    def _lost(self, rng: np.random.Generator, row: int) -> float:
        """The share of one flow's grants that do not decode.

        That is too rare to wait for. So each draw takes a grant as it met its neighbours, their fade and the decoder's
        threshold, and adds the chance of a fade too deep for those. Bad luck is drawn more often, and weighted back.
        All that a copy meets fades as one, which errs towards loss.
        """
        link, uplink, flow = self._link, self._uplink, self._flows[row]
        ap, period, blocks = self._aps[uplink.ap[row]], uplink.period[row], int(uplink.width[row])
        bits = link.packets_per_grant(self._snapshot.rate_pps[flow], period) * self._snapshot.packet_bits[flow]
        if (mcs := link.scheme_for(float(bits), blocks)) is None:
            return 1.0
        order, branches, (half_db, spread_db) = (
            link.fading_order(ap),
            link.fading_branches(ap),
            error_curve(mcs, blocks),
        )
        met = np.resize(self._traffic.met[row, : self.slots // period], (_DRAWS, link.frame.repetitions))
        shift = min(order * branches * spread_db * math.log(10) / 10, 4.0)
        luck = rng.standard_normal(_DRAWS) + shift * rng.integers(2, size=_DRAWS)
        gain = rng.standard_exponential(met.shape) * np.where(rng.random(met.shape) < 0.5, order, 1)
        weight = 2 / (1 + np.exp(shift * (luck - shift / 2)))
        weight *= np.where(met > 0, 2 / (1 + np.exp(np.minimum(gain * (1 - 1 / order), 700)) / order), 1).prod(axis=1)
        # The branches' gains are their sum, whose law is known, times shares that are independent of it.
        shares = rng.dirichlet([order] * branches, _DRAWS)[:, np.arange(met.shape[1]) % branches]
        snr = uplink.heard[row, uplink.ap[row]] * np.sum(shares / (1 + met * gain), axis=1)
        with np.errstate(divide="ignore"):
            chance = fade_chance(10 ** ((half_db + spread_db * luck) / 10) / snr, order * branches)
        return float(weight @ chance / weight.sum())

    def _of_all(self, values: Floats | Ints, others: float = 0.0) -> Floats:
        every = np.full(len(self._snapshot.users), others)
        every[self._flows] = values
        return every

    def _delays_ms(self) -> tuple[Floats, Floats]:
        """Each flow's mean and longest in the last run. A packet may come at any time between two grants."""
        uplink, totals, link = self._uplink, self._traffic.totals.T, self._link
        sending, seen = np.ptp(uplink.offsets, axis=1) + 1, np.where(totals[scheduler.PACKETS] > 0, 1, np.nan)
        mean = totals[scheduler.DELAYS] / np.maximum(totals[scheduler.PACKETS], 1)
        mean = np.where(uplink.period > 0, uplink.period / 2 + sending, seen * mean)
        longest = np.where(uplink.period > 0, uplink.period + sending, seen * totals[scheduler.LONGEST_DELAY])
        mean_ms, longest_ms = (slots * link.slot_ms + link.processing_ms for slots in (mean, longest))
        return self._of_all(mean_ms, np.nan), self._of_all(longest_ms, np.nan)

    def run(self, rng: np.random.Generator) -> Carried:
        through, totals, granted = self._advance(rng), self._traffic.totals.T, self._uplink.period > 0
        snapshot, x = self._snapshot, self._plan.offload_probability
        lost = np.array([self._lost(rng, row) if granted[row] else 0.0 for row in range(len(granted))])
        carried = x * self._of_all(np.where(granted, 1 - lost, through))
        # What a stream used for each bit that it delivered, times the bits that count as through, over its plan.
        blocks = self._plan.subcarriers[self._flows] / BLOCK_SUBCARRIERS
        planned = blocks * self._link.uplink_share * SLOT_SYMBOLS * self.slots
        scale = through * self._offered_bits / np.maximum(totals[scheduler.DELIVERED_BITS], 1e-9) / planned
        band, power = (
            self._of_all(np.where(granted, 1, scale * totals[column]), 1.0)
            for column in (scheduler.BLOCK_SYMBOLS, scheduler.POWERED_SYMBOLS)
        )
        on_frame = OnFrame(carried * snapshot.rate_pps * snapshot.packet_bits / 1e6, band, power, *self._delays_ms())
        return Carried(np.where(snapshot.urllc, x, carried), snapshot.urllc * x * self._of_all(lost, 1.0), on_frame)
