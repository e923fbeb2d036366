"""What a plan asks of the APs' servers."""

import numpy as np

from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import NO_AP, Allocation, Flags, Floats, Snapshot


def cycles_per_bit(snapshot: Snapshot, scenario: Scenario) -> Floats:
    """Of each flow."""
    return np.where(snapshot.urllc, scenario.cycles_per_bit(urllc=True), scenario.cycles_per_bit(urllc=False))


def server_loads(snapshot: Snapshot, allocation: Allocation, scenario: Scenario, flows: Flags | bool = True) -> Floats:
    """Each AP's utilisation by these flows, which its cores share evenly: equation (10)."""
    offloaded_bits_per_s = allocation.offload_probability * snapshot.rate_pps * snapshot.packet_bits
    served = (allocation.ap != NO_AP) & flows
    cycles_per_s = offloaded_bits_per_s * cycles_per_bit(snapshot, scenario)
    speeds = np.array([ap.cpu_ghz * 1e9 * ap.cores for ap in map(scenario.ap.named, snapshot.aps)])
    return np.bincount(allocation.ap[served], cycles_per_s[served], len(snapshot.aps)) / speeds


def packet_slots(snapshot: Snapshot, allocation: Allocation, scenario: Scenario) -> Floats:
    """The time that each flow's packet takes with a core of its AP to itself."""
    speeds = np.array([scenario.ap.named(name).cycles_per_slot(scenario.radio) for name in snapshot.aps])
    return snapshot.packet_bits * cycles_per_bit(snapshot, scenario) / speeds[allocation.ap]
