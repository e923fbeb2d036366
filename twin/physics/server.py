"""What a plan asks of the servers. Arrays have a value for each AP, and all are the same where they share one."""

import numpy as np

from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import NO_AP, Allocation, Flags, Floats, Ints, Snapshot


def server_cores(snapshot: Snapshot, allocation: Allocation, scenario: Scenario) -> Floats:
    """A shared server of no stated size has those that the plan asks for."""
    if scenario.server.shared and not scenario.server.cores and allocation.server_cores:
        return np.full(len(snapshot.aps), float(allocation.server_cores))
    return np.array([scenario.with_server(name).cores for name in snapshot.aps], float)


def packet_slots(snapshot: Snapshot, allocation: Allocation, scenario: Scenario) -> Floats:
    """The time that each flow's packet takes with a core to itself."""
    speeds = np.array([scenario.with_server(name).cycles_per_slot(scenario.radio) for name in snapshot.aps])
    return snapshot.packet_bits * scenario.demands(snapshot).cycles_per_bit / speeds[allocation.ap]


def at_servers(values: Floats, ap: Ints, aps: int, scenario: Scenario, combine: np.ufunc = np.add) -> Floats:
    """The sum, or the maximum, of the values of flows at these APs."""
    combine.at(totals := np.zeros(aps), ap, values)
    return np.full(aps, combine.reduce(totals)) if scenario.server.shared else totals


def server_loads(snapshot: Snapshot, allocation: Allocation, scenario: Scenario, flows: Flags | bool = True) -> Floats:
    """The utilisation by these flows, which the cores share evenly: equation (10)."""
    per_slot, served = (
        allocation.offload_probability * snapshot.rate_pps * scenario.radio.slot_s,
        allocation.ap != NO_AP,
    )
    work, counted = per_slot * packet_slots(snapshot, allocation, scenario), served & flows
    busy_cores = at_servers(work[counted], allocation.ap[counted], len(snapshot.aps), scenario)
    return busy_cores / server_cores(snapshot, allocation, scenario)
