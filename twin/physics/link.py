"""What a scenario's radio means. The solver reads numbers from this, and never asks which radio it is.

`LinkModel` is the paper's link: all of the band goes up all of the time, at Shannon's rate.
"""

import math

import numpy as np

from edgetwin.twin.physics.channel import ergodic_nats, fade_depth, gain_above, short_packet_bits
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.sections import Ap
from edgetwin.twin.snapshot import Allocation, Floats, Snapshot


class LinkModel:
    @staticmethod
    def of(scenario: Scenario) -> "LinkModel":
        return LinkModel(scenario)

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.max_bits_per_element = scenario.radio.max_bits_per_hz
        # A URLLC flow that sends every packet cannot wait out a deep fade.
        self.sends_in_fades = scenario.urllc.must_offload

    @staticmethod
    def fading_order(ap: Ap) -> int:
        """M. Maximum-ratio combining makes a link's fading gain Gamma(M, 1)."""
        return ap.antennas

    @property
    def decoding_errors(self) -> float:
        """The radio has half of the loss target. Where packets are lost in fades too, decoding has half of that."""
        return self.scenario.urllc.loss_probability / (4 if self.sends_in_fades else 2)

    def worst_gain(self, ap: Ap) -> float:
        """The fading gain at which a URLLC packet that is sent in any fade must still decode."""
        return float(fade_depth(self.decoding_errors, ap.antennas))

    def interference_margin(self, ap: Ap) -> float:
        """The factor on the noise that URLLC allows for on shared channels: the M-norm of a Rayleigh gain."""
        return math.factorial(ap.antennas) ** (1 / ap.antennas)

    def urllc_margin(self, ap: Ap, shared: bool) -> float:
        """The factor on the SNR that a URLLC packet needs."""
        margin = self.scenario.radio.snr_loss * (self.interference_margin(ap) if shared else 1.0)
        return margin / self.worst_gain(ap) if self.sends_in_fades else margin

    def duty_exponent(self, aps: tuple[str, ...]) -> float:
        """An interferer that sends in the share d of the slots is planned for as if it did so in d to this power."""
        ap = self.scenario.ap
        return 1 / max((ap.named(name).antennas for name in aps if not ap.is_down(name)), default=1)

    def elements_per_slot(self, ap: Ap) -> float:
        """The data elements of one subcarrier in a slot that goes up."""
        return ap.subcarrier_hz * self.scenario.radio.slot_s

    def stream_bits_per_s(self, ap: Ap, subcarriers: float, snr: float) -> float:
        """N W E[min(log2(1 + s g), cap)], at the mean SNR s of one antenna."""
        nats = float(ergodic_nats(snr, ap.antennas, self.max_bits_per_element)) if snr > 0 else 0.0
        return subcarriers * ap.subcarrier_hz * nats / math.log(2)

    def decodable_bits(self, ap: Ap, subcarriers: float, snr: float, offload: float, shared: bool) -> float:
        """What a URLLC flow gets through at once. One that may choose sends in the best share `offload` of fades."""
        gain = 1.0 if self.sends_in_fades else gain_above(offload, ap.antennas)
        elements = subcarriers * self.elements_per_slot(ap)
        bits = short_packet_bits(snr * gain / self.urllc_margin(ap, shared), elements, self.decoding_errors)
        return min(bits, elements * (self.max_bits_per_element or math.inf))

    def band_subcarriers(self, snapshot: Snapshot, allocation: Allocation) -> Floats:
        """What each flow takes of its AP's band."""
        return allocation.subcarriers

    def airtimes(self, snapshot: Snapshot, allocation: Allocation) -> Floats:
        """The slots on air for each URLLC packet that is sent; and for a stream, for each slot of time."""
        return np.ones(len(snapshot.users))

    def duties(self, snapshot: Snapshot, allocation: Allocation) -> Floats:
        """The share of the uplink's time in which each flow transmits."""
        packets_per_slot = snapshot.rate_pps * self.scenario.radio.slot_s
        return np.where(snapshot.urllc, packets_per_slot * allocation.offload_probability, 1.0)
