"""What a flow spends per bit."""

from edgetwin.twin.scenario import Scenario


def local_j_per_bit(clock_cycles_per_slot: float, scenario: Scenario) -> float:
    """k0 C^2 per cycle, for the k1 cycles that a bit needs."""
    return scenario.energy_coefficient * clock_cycles_per_slot**2 * scenario.device.cycles_per_bit


def flow_j_per_mbit(
    scenario: Scenario,
    urllc: bool,
    rate_pps: float,
    packet_bits: float,
    offload_probability: float,
    tx_power_w: float,
    clock_cycles_per_slot: float,
) -> float:
    """Equations (17) and (18). URLLC transmits for one slot per offloaded packet; the other service all the time."""
    if urllc:
        sending_j_per_bit = offload_probability * tx_power_w * scenario.radio.slot_s / packet_bits
    else:
        sending_j_per_bit = tx_power_w / (rate_pps * packet_bits)
    computing_j_per_bit = (1 - offload_probability) * local_j_per_bit(clock_cycles_per_slot, scenario)
    return 1e6 * (computing_j_per_bit + sending_j_per_bit)
