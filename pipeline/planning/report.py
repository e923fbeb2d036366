"""A plan in a planner's terms: watts, dBm, blocks, cores and headroom, or what would mend it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from edgetwin.pipeline.planning.mends import mends
from edgetwin.solver.headroom import Limit, failing_ap, least_band_shares, limit_of, loss_headroom, own_link_headroom
from edgetwin.solver.plan import Plan
from edgetwin.solver.problem import Network, seated
from edgetwin.twin.physics.link import LinkModel, sends_urllc
from edgetwin.twin.physics.server import server_cores, server_loads
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import DELAY_TOLERANT, NO_AP, URLLC, Allocation, Floats, Ints, Snapshot
from edgetwin.twin.units import BLOCK_SUBCARRIERS

MOST_TRAFFIC = 100.0
_TRAFFIC_STEP = 0.003


def device_watts(snapshot: Snapshot, allocation: Allocation) -> Floats:
    """What each flow draws on average, for its radio and its computing."""
    return allocation.energy_j_per_mbit * snapshot.rate_pps * snapshot.packet_bits / 1e6


def all_must_offload(snapshot: Snapshot, scenario: Scenario) -> bool:
    return bool(scenario.demands(snapshot).must_offload.all())


def offloaded_mbps(snapshot: Snapshot, allocation: Allocation) -> Floats:
    return allocation.offload_probability * snapshot.rate_pps * snapshot.packet_bits / 1e6


def longest_latency(snapshot: Snapshot, allocation: Allocation, link: LinkModel) -> dict[str, float] | None:
    """Of the URLLC flow that is nearest to its deadline, with its parts."""
    if not (sends := sends_urllc(snapshot, allocation)).any():
        return None
    latency = link.latency(snapshot, allocation)
    deadline_ms = link.scenario.demands(snapshot).deadline_ms
    flow = np.where(sends, latency.total_ms / deadline_ms, 0).argmax()
    totals = {"latency_ms": latency.total_ms, "deadline_ms": deadline_ms}
    return {name: float(part[flow]) for name, part in (totals | latency._asdict()).items()}


def _services(snapshot: Snapshot, allocation: Allocation, link: LinkModel) -> list[dict[str, Any]]:
    watts, rows = device_watts(snapshot, allocation), []
    for service, flows in ((URLLC, snapshot.urllc), (DELAY_TOLERANT, ~snapshot.urllc)):
        if flows.any():
            sent_dbm = 10 * np.log10(allocation.tx_power_w[flows & (allocation.tx_power_w > 0)]) + 30
            rows.append(
                {
                    "service": service,
                    "flows": int(flows.sum()),
                    "mbps": float(offloaded_mbps(snapshot, allocation)[flows].sum()),
                    "latency": longest_latency(snapshot, allocation, link) if service == URLLC else None,
                    "worst_w": float(watts[flows].max()),
                    "median_w": float(np.median(watts[flows])),
                    "worst_dbm": float(sent_dbm.max()) if len(sent_dbm) else None,
                    "median_dbm": float(np.median(sent_dbm)) if len(sent_dbm) else None,
                }
            )
    return rows


def _usage(
    snapshot: Snapshot, allocation: Allocation, link: LinkModel, least_band: Floats | None
) -> list[dict[str, Any]]:
    scenario, subcarriers = link.scenario, link.band_subcarriers(snapshot, allocation)
    cores = server_cores(snapshot, allocation, scenario)
    loads, mbps = server_loads(snapshot, allocation, scenario), offloaded_mbps(snapshot, allocation)
    return [
        {
            "ap": name,
            "mbps": float(mbps[allocation.ap == m].sum()),
            "least_band_share": None if least_band is None else float(least_band[m]),
            "blocks": float(subcarriers[allocation.ap == m].sum()) / BLOCK_SUBCARRIERS,
            "max_blocks": scenario.ap.named(name).subcarriers / BLOCK_SUBCARRIERS,
            "cores": float(loads[m] * cores[m]),
            "max_cores": int(cores[m]),
        }
        for m, name in enumerate(snapshot.aps)
    ]


def _traffic_headroom(network: Network, snapshot: Snapshot, association: Ints, channel: Ints) -> Limit:
    """The logarithm of the factor on every flow's rate."""
    fastest = int(np.argmax(snapshot.rate_pps * snapshot.urllc))

    def failing_at(log_factor: float) -> int:
        rate_pps = snapshot.rate_pps * math.exp(log_factor)
        if snapshot.urllc[fastest] and rate_pps[fastest] > network.scenario.max_urllc_rate_pps:
            return int(association[snapshot.owner[fastest]])
        return failing_ap(network.problem(replace(snapshot, rate_pps=rate_pps)), association, channel)

    return limit_of(failing_at, math.log(MOST_TRAFFIC), _TRAFFIC_STEP)


def report(plan: Plan, scenario: Scenario) -> dict[str, Any]:
    """docs/how-to/solve.md explains the fields. A headroom is None where no outage is in sight."""
    snapshot, network = plan.snapshot, Network(scenario, plan.snapshot.aps)
    problem = network.problem(snapshot)
    association = seated(problem, plan._ap[snapshot.first_flow])
    channel = np.unique(plan._channel, return_inverse=True)[1]
    if plan.allocation is None:
        found = mends(snapshot, scenario, association, channel)
        return {"services": [], "usage": [], "headroom": None, "mends": [mend._asdict() for mend in found]}
    loss = loss_headroom(problem, association, channel)
    own_link = own_link_headroom(problem, association, channel) if problem.shared_channels else loss
    traffic = _traffic_headroom(network, snapshot, association, channel)
    forced = all_must_offload(snapshot, scenario)
    least_band = least_band_shares(network, problem, association, channel) if forced else None
    return {
        "services": _services(snapshot, plan.allocation, network.link),
        "usage": _usage(snapshot, plan.allocation, network.link, least_band),
        "headroom": {
            "loss_db": None if loss.ap == NO_AP else loss.amount,
            "loss_ap": None if loss.ap == NO_AP else snapshot.aps[loss.ap],
            "own_link_db": None if own_link.ap == NO_AP else own_link.amount,
            "own_link_ap": None if own_link.ap == NO_AP else snapshot.aps[own_link.ap],
            "traffic_share": None if traffic.ap == NO_AP else math.expm1(traffic.amount),
            "traffic_ap": None if traffic.ap == NO_AP else snapshot.aps[traffic.ap],
        },
        "mends": [],
    }
