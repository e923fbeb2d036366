"""A plan on the ideal link, slot by slot, with fades, and each interferer on or off."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from edgetwin.twin.physics.channel import fade_chance, fade_depth
from edgetwin.twin.physics.interference import heard_over_noise
from edgetwin.twin.physics.link import LinkModel
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import NO_AP, Allocation, Floats, Ints, Snapshot

SLOTS = 2048
_FLOWS_AT_ONCE = 512


class OnFrame(NamedTuple):
    """What only a run on the real frame measures, for each flow."""

    goodput_mbps: Floats
    band: Floats  # What it used, over what the plan gave it
    power: Floats  # Likewise
    mean_delay_ms: Floats  # From a packet's arrival at the device to the server's door
    longest_delay_ms: Floats


class Carried(NamedTuple):
    """Means over a batch of slots, for each flow."""

    share: Floats  # Of its traffic that the link could offload. URLLC can in the slots that decode its packet.
    # URLLC that must offload sends in every slot.
    errors: Floats  # The chance that such a slot comes, and its packet is lost all the same
    on_frame: OnFrame | None = None


def sending_flows(snapshot: Snapshot, allocation: Allocation, scenario: Scenario) -> Ints:
    sends = (allocation.ap != NO_AP) & (allocation.subcarriers > 0) & (allocation.tx_power_w > 0)
    return np.flatnonzero(sends & ~np.array([scenario.ap.is_down(name) for name in snapshot.aps])[allocation.ap])


def _error_chance(snr: Floats, uses: Floats, bits: Floats) -> Floats:
    """Equation (1), solved for the chance of a decoding error."""
    return ndtr((bits * math.log(2) - uses * np.log1p(snr)) / np.sqrt(uses * -np.expm1(-2 * np.log1p(snr))))


def _threshold_snr(uses: Floats, bits: Floats, error_chance: Floats) -> Floats:
    low, high = np.full(len(uses), -30.0), np.full(len(uses), 100.0)
    for _ in range(60):
        middle = (low + high) / 2
        fails = _error_chance(np.exp(middle), uses, bits) > error_chance
        low, high = np.where(fails, middle, low), np.where(fails, high, middle)
    return np.exp(high)


def _needed_snr(uses: Floats, bits: Floats, luck: Floats) -> Floats:
    """Equation (1) as a draw: the SNR below which a packet is lost, if its noise is `luck` deviations high."""
    nats = least = bits * math.log(2) / uses
    for _ in range(12):
        nats = np.maximum(least + luck * np.sqrt(-np.expm1(-2 * nats) / uses), 1e-9)
    return np.expm1(np.minimum(nats, 200))


class Radio:
    slots = SLOTS

    def __init__(self, snapshot: Snapshot, allocation: Allocation, scenario: Scenario, channel: Ints) -> None:
        self._flows, demands = len(snapshot.users), scenario.demands(snapshot)
        heard = heard_over_noise(snapshot, allocation, scenario, channel)
        interferes, link = heard.any(axis=1), LinkModel.of(scenario)
        self._heard, self._duty = heard[interferes], link.duties(snapshot, allocation)[interferes]

        self._sending = flows = sending_flows(snapshot, allocation, scenario)
        self._ap, self._urllc = allocation.ap[flows], snapshot.urllc[flows]
        aps = [scenario.ap.named(name) for name in snapshot.aps]
        bandwidth_hz = allocation.subcarriers[flows] * np.array([ap.subcarrier_hz for ap in aps])[self._ap]
        noise_w = bandwidth_hz * np.array([ap.noise_w_per_hz for ap in aps])[self._ap]
        self._snr = allocation.tx_power_w[flows] * 10 ** (-snapshot.loss_db[flows, self._ap] / 10) / noise_w
        self._snr[self._urllc] /= scenario.radio.snr_loss
        self._uses, self._bits = bandwidth_hz * scenario.radio.slot_s, snapshot.packet_bits[flows]
        self._offered_bits = snapshot.rate_pps[flows] * scenario.radio.slot_s * self._bits
        self._orders = np.array([link.fading_order(ap) for ap in aps])[self._ap]
        self._top_nats = (scenario.radio.max_bits_per_hz or math.inf) * math.log(2)
        self._too_large = self._bits * math.log(2) > self._uses * self._top_nats * (1 + 1e-9)
        self._threshold = _threshold_snr(self._uses, self._bits, demands.loss_probability[flows] / 2)
        self._threshold[self._too_large] = math.inf
        self._must_send = np.flatnonzero(self._urllc & demands.must_offload[flows])

    def _noise(self, rng: np.random.Generator) -> Floats:
        """[slots, aps], over the thermal. APs are judged one by one, so they may share the draws."""
        on = rng.random((SLOTS, len(self._duty))) < self._duty
        return 1 + (on * rng.standard_exponential(on.shape)) @ self._heard

    def _lost(self, rng: np.random.Generator) -> Floats:
        """The share of packets lost by each flow that sends whatever its fade.

        Such losses are too rare to wait for. So each slot draws the interference and the decoder's luck, and adds the
        chance of a fade that is too deep for those. One interferer in each slot is drawn louder, and weighted back.
        """
        louder, count = float(self._orders.max()), len(self._duty)
        gains, weight = rng.standard_exponential((SLOTS, count)), np.ones(SLOTS)
        if count:
            gains[np.arange(SLOTS), rng.integers(count, size=SLOTS)] *= louder
            weight = louder / np.exp(gains * (1 - 1 / louder)).mean(axis=1)
        noise = 1 + ((rng.random(gains.shape) < self._duty) * gains) @ self._heard
        luck, lost = rng.standard_normal((SLOTS, 1)), []
        for some in np.array_split(self._must_send, math.ceil(len(self._must_send) / _FLOWS_AT_ONCE)):
            needed = _needed_snr(self._uses[some], self._bits[some], luck) * noise[:, self._ap[some]]
            with np.errstate(divide="ignore"):
                chance = weight @ fade_chance(needed / self._snr[some], self._orders[some]) / weight.sum()
            lost.append(np.where(self._too_large[some], 1.0, chance))
        return np.concatenate(lost)

    def run(self, rng: np.random.Generator) -> Carried:
        carried, noise = Carried(np.zeros(self._flows), np.zeros(self._flows)), self._noise(rng)
        # Deep fades decide what URLLC spends, so slots are spread over the fading law with most of them down there.
        spread = (np.arange(SLOTS) + rng.random(SLOTS)) / SLOTS
        kinds, kind = np.unique(self._orders, return_inverse=True)
        fading, weight = np.array([fade_depth(spread**2, int(m)) for m in kinds]).T, spread / spread.sum()
        for start in range(0, len(self._sending), _FLOWS_AT_ONCE):
            some = slice(start, start + _FLOWS_AT_ONCE)
            flows, uses, threshold = self._sending[some], self._uses[some], self._threshold[some]
            snr = self._snr[some] * fading[:, kind[some]] / noise[:, self._ap[some]]
            ergodic = (
                uses * (weight @ np.minimum(np.log1p(snr), self._top_nats)) / math.log(2) / self._offered_bits[some]
            )
            carried.share[flows] = np.where(self._urllc[some], weight @ (snr >= threshold), ergodic)
            slot, flow = np.nonzero(self._urllc[some] & (snr >= threshold))
            lost = weight[slot] * _error_chance(snr[slot, flow], uses[flow], self._bits[some][flow])
            carried.errors[flows] = np.bincount(flow, lost, len(flows))
        if len(flows := self._sending[self._must_send]):
            carried.share[flows], carried.errors[flows] = 1.0, self._lost(rng)
        return carried
