"""Experiment 6: the twin's delay laws against packet-level simulation, at loss targets that can be sampled."""

from dataclasses import dataclass

from scipy.optimize import brentq

from edgetwin.pipeline.results.table import Row
from edgetwin.sweeps.paper.design import Scale
from edgetwin.twin.physics.packets import local_late_share, server_late_share
from edgetwin.twin.physics.queues import local_wait_tail, server_delay_tail
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.streams import Stream, generator

REPLICATIONS = 10
TARGETS = (1e-2, 1e-3, 1e-4, 1e-5)
LOCAL_CASES = {"local, 3 slots a packet": 3, "local, 4 slots a packet": 4}


@dataclass(frozen=True)
class ServerCase:
    long_bits: float = 75_000
    short_users: int = 5
    deadline_slots: int = 8
    burst: int = 1


SERVER_CASES = {
    "server, 75 kbit": ServerCase(),
    "server, 300 kbit": ServerCase(long_bits=300_000),
    "server, 75 kbit, 3-slot deadline": ServerCase(deadline_slots=3),
    "server, 75 kbit in bursts of 4": ServerCase(burst=4),
}


def run(seed: int, scale: Scale) -> list[Row]:
    """Each queue is loaded until its formula gives the target exactly. The server is the presets', at 0.4 GHz."""
    scenario, rng, rows = Scenario(), generator(seed, Stream.SAMPLE), []
    server_cycles, slots = scenario.ap.cycles_per_slot(scenario.radio), scenario.deadline_slots
    short_cycles = scenario.urllc.packet_bits * scenario.device.cycles_per_bit
    per_slot = scenario.urllc.rate_pps[0] * scenario.radio.slot_s
    for target in TARGETS:
        packets = min(max(round(scale.packets_per_loss / target), scale.max_packets // 10), scale.max_packets)
        shared = {"seed": seed, "formula": target, "packets": packets}
        for name, service in LOCAL_CASES.items():
            rate = brentq(lambda p, d=service, t=target: local_wait_tail(p, d, slots - d) - t, 1e-9, 1 / service)
            simulated = local_late_share(rng, packets, rate, service, slots)
            rows.append({"case": name, **shared, "load": rate * service, "simulated": simulated})
        for name, case in SERVER_CASES.items():
            delay = case.deadline_slots - 1.0
            load = brentq(lambda x, d=delay, t=target: server_delay_tail(x, server_cycles, short_cycles, d) - t, 0, 1)
            short_work = short_cycles / server_cycles
            long_work = case.long_bits * scenario.device.cycles_per_bit / server_cycles
            long_load = load - case.short_users * per_slot * short_work
            simulated = server_late_share(
                rng, packets, case.short_users, per_slot, short_work, long_load, long_work, case.burst, delay
            )
            rows.append({"case": name, **shared, "load": load, "simulated": simulated})
    return rows
