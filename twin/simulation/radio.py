"""A plan's links, slot by slot, with Rayleigh fading on every link and each interferer on or off."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from edgetwin.twin.physics.interference import duties, heard_over_noise
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import NO_AP, Allocation, Floats, Ints, Snapshot

SLOTS = 2048
_FLOWS_AT_ONCE = 512


class Carried(NamedTuple):
    """Means over a batch of slots, for each flow."""

    share: Floats  # Of its traffic that the link could offload. URLLC can in the slots that decode its packet.
    errors: Floats  # The chance that such a slot comes, and its packet is lost all the same


def _error_chance(snr: Floats, uses: Floats, bits: Floats) -> Floats:
    """Equation (1), solved for the chance of a decoding error."""
    return ndtr((bits * math.log(2) - uses * np.log1p(snr)) / np.sqrt(uses * -np.expm1(-2 * np.log1p(snr))))


def _threshold_snr(uses: Floats, bits: Floats, error_chance: float) -> Floats:
    low, high = np.full(len(uses), -30.0), np.full(len(uses), 100.0)
    for _ in range(60):
        middle = (low + high) / 2
        fails = _error_chance(np.exp(middle), uses, bits) > error_chance
        low, high = np.where(fails, middle, low), np.where(fails, high, middle)
    return np.exp(high)


class Radio:
    def __init__(self, snapshot: Snapshot, allocation: Allocation, scenario: Scenario, channel: Ints) -> None:
        self._flows = len(snapshot.users)
        heard = heard_over_noise(snapshot, allocation, scenario, channel)
        interferes = heard.any(axis=1)
        self._heard, self._duty = heard[interferes], duties(snapshot, allocation, scenario)[interferes]

        sends = (allocation.ap != NO_AP) & (allocation.subcarriers > 0) & (allocation.tx_power_w > 0)
        self._sending = flows = np.flatnonzero(sends)
        self._ap, self._urllc = allocation.ap[flows], snapshot.urllc[flows]
        aps = [scenario.ap.named(name) for name in snapshot.aps]
        bandwidth_hz = allocation.subcarriers[flows] * np.array([ap.subcarrier_hz for ap in aps])[self._ap]
        noise_w = bandwidth_hz * np.array([ap.noise_w_per_hz for ap in aps])[self._ap]
        self._snr = allocation.tx_power_w[flows] * 10 ** (-snapshot.loss_db[flows, self._ap] / 10) / noise_w
        self._snr[self._urllc] /= scenario.radio.snr_loss
        self._uses, self._bits = bandwidth_hz * scenario.radio.slot_s, snapshot.packet_bits[flows]
        self._offered_bits = snapshot.rate_pps[flows] * scenario.radio.slot_s * self._bits
        self._threshold = _threshold_snr(self._uses, self._bits, scenario.urllc.loss_probability / 2)

    def _noise(self, rng: np.random.Generator) -> Floats:
        """[slots, aps], over the thermal. APs are judged one by one, so they may share the draws."""
        on = rng.random((SLOTS, len(self._duty))) < self._duty
        return 1 + (on * rng.standard_exponential(on.shape)) @ self._heard

    def run(self, rng: np.random.Generator) -> Carried:
        carried, noise = Carried(np.zeros(self._flows), np.zeros(self._flows)), self._noise(rng)
        # Deep fades decide what URLLC spends, so slots are spread over the fading law with most of them down there.
        spread = (np.arange(SLOTS) + rng.random(SLOTS)) / SLOTS
        fading, weight = -np.log1p(-(spread**2))[:, None], spread / spread.sum()
        for start in range(0, len(self._sending), _FLOWS_AT_ONCE):
            some = slice(start, start + _FLOWS_AT_ONCE)
            flows, uses, threshold = self._sending[some], self._uses[some], self._threshold[some]
            snr = self._snr[some] * fading / noise[:, self._ap[some]]
            ergodic = uses * (weight @ np.log1p(snr)) / math.log(2) / self._offered_bits[some]
            carried.share[flows] = np.where(self._urllc[some], weight @ (snr >= threshold), ergodic)
            slot, flow = np.nonzero(self._urllc[some] & (snr >= threshold))
            lost = weight[slot] * _error_chance(snr[slot, flow], uses[flow], self._bits[some][flow])
            carried.errors[flows] = np.bincount(flow, lost, len(flows))
        return carried
