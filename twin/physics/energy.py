"""What a flow spends per bit."""

import numpy as np

from edgetwin.twin.physics.link import LinkModel
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Allocation, Floats, Snapshot


def radio_draw_w(scenario: Scenario, urllc: bool, tx_power_w: float, band_share: float) -> float:
    """What the radio draws: in a slot in which URLLC sends, or on average for the other service.

    That one sends in bursts and sleeps between them, as far as its share of the AP's band and its top power allow.
    """
    device = scenario.device
    awake = 1.0 if urllc else max(band_share, tx_power_w / device.max_power_w)
    return tx_power_w / device.amplifier_efficiency + device.radio_w * awake if tx_power_w > 0 else 0.0


def flow_j_per_mbit(
    scenario: Scenario,
    urllc: bool,
    rate_pps: float,
    packet_bits: float,
    offload_probability: float,
    tx_power_w: float,
    clock_cycles_per_slot: float,
    band_share: float = 0.0,
    airtime: float = 1.0,
    cycles_per_bit: float | None = None,
) -> float:
    """Equations (17) and (18). `airtime` is the link model's: slots for a URLLC packet, or a stream's share of time."""
    drawn_w = airtime * radio_draw_w(scenario, urllc, tx_power_w, band_share)
    if urllc:
        sending_j_per_bit = offload_probability * drawn_w * scenario.radio.slot_s / packet_bits
    else:
        sending_j_per_bit = drawn_w / (rate_pps * packet_bits)
    # k0 C^2 for a cycle, and k1 cycles for a bit.
    local_j_per_bit = (
        scenario.energy_coefficient * clock_cycles_per_slot**2 * (cycles_per_bit or scenario.cycles_per_bit(urllc))
    )
    computing_j_per_bit = (1 - offload_probability) * local_j_per_bit
    return 1e6 * (computing_j_per_bit + sending_j_per_bit)


def band_shares(snapshot: Snapshot, allocation: Allocation, scenario: Scenario) -> Floats:
    """Each flow's share of its AP's subcarriers."""
    held = np.array([scenario.ap.named(ap).subcarriers for ap in snapshot.aps])[allocation.ap]
    return LinkModel.of(scenario).band_subcarriers(snapshot, allocation) / (held - allocation.reserved_subcarriers)
