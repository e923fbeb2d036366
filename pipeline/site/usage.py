"""What one snapshot's plan asks of a design's APs, and what it leaves each group of devices."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgetwin.pipeline.site.service import headrooms_db, holds, is_quick, serve
from edgetwin.solver.headroom import least_band_shares, with_more_loss
from edgetwin.solver.methods import Request, plan
from edgetwin.solver.problem import Network, Problem, seated
from edgetwin.twin.physics.link import sends_urllc
from edgetwin.twin.physics.server import server_cores, server_loads
from edgetwin.twin.snapshot import NO_AP, Allocation, Flags, Floats, Ints, Snapshot

USAGE = ("users", "mbps", "server_load", "band_share", "least_band_share", "headroom_db", "unmeasured_share")
_PLAN_WORK_S = 0.05
# A group's traffic is tried up to this multiple, and its links up to this much more loss, each in so many halvings.
_MOST_GROWTH, _MOST_MARGIN_DB, _HALVINGS = 16.0, 64.0, 7


class Usage(NamedTuple):
    aps: dict[str, Floats]  # Each of USAGE, for each AP; NaN where it has none
    groups: dict[str, dict[str, float]]  # By the group's name, which without groups is the service's
    cores: float  # Of all servers together


def _of_groups(
    network: Network, snapshot: Snapshot, problem: Problem, allocation: Allocation, association: Ints, level: float
) -> dict[str, dict[str, float]]:
    link, scenario, found = network.link, network.scenario, {}
    names = np.array(
        [
            group or service
            for group, service in zip(snapshot.group or [""] * len(snapshot.users), snapshot.services, strict=True)
        ]
    )
    latency_ms = np.where(sends_urllc(snapshot, allocation), link.latency(snapshot, allocation).total_ms, np.nan)
    own_link = association[:, None] == np.arange(len(problem.aps))

    def bears(flows: Flags, share: float) -> bool:
        users = np.isin(np.arange(len(association)), snapshot.owner[flows])
        return holds(with_more_loss(problem, share * _MOST_MARGIN_DB * (own_link & users[:, None])), association, level)

    def grows(flows: Flags, share: float) -> bool:
        rate_pps = snapshot.rate_pps * _MOST_GROWTH ** (share * flows)
        if (rate_pps[snapshot.urllc] > scenario.max_urllc_rate_pps).any():
            return False
        more = network.problem(replace(snapshot, rate_pps=rate_pps))
        return holds(more, association, level) or (is_quick(more, level) and serve(more, level) is not None)

    for name in dict.fromkeys(names.tolist()):
        flows, margin, growth = names == name, 0.0, 0.0
        for step in 0.5 ** np.arange(1, _HALVINGS + 1):
            margin, growth = margin + step * bears(flows, margin + step), growth + step * grows(flows, growth + step)
        found[name] = {
            "devices": float(flows.sum()),
            "mbps": float(snapshot.rate_pps[flows] @ snapshot.packet_bits[flows] / 1e6),
            "latency_ms": float(np.fmax.reduce(latency_ms[flows])),
            "deadline_ms": float(scenario.demands(snapshot).deadline_ms[flows].min())
            if snapshot.urllc[flows].any()
            else math.nan,
            "margin_db": margin * _MOST_MARGIN_DB,
            "growth": _MOST_GROWTH**growth - 1,
        }
    return found


def usage_of(
    network: Network, snapshot: Snapshot, problem: Problem, level: float, unmeasured: Flags | None, with_groups: bool
) -> Usage | None:
    """None if the plan misses the level. `unmeasured` is [users, aps]."""
    scenario, aps = network.scenario, len(problem.aps)
    found = plan("guarded", Request(snapshot, scenario, problem, proposal=serve(problem, level), work_s=_PLAN_WORK_S))
    if (allocation := found.allocation) is None or found.energy_j_per_mbit > level:
        return None
    association, served = seated(problem, allocation.ap[snapshot.first_flow]), allocation.ap != NO_AP
    # A user who hears no AP computes alone, and belongs to no site's figures.
    joined = np.flatnonzero(served[snapshot.first_flow])
    apart = (found._state.apart(problem) if found._state else problem).part(joined, np.arange(aps))
    users, ap = np.bincount(association[joined], minlength=aps), allocation.ap[served]
    mbps = allocation.offload_probability * snapshot.rate_pps * snapshot.packet_bits / 1e6
    subcarriers = np.bincount(ap, network.link.band_subcarriers(snapshot, allocation)[served], aps)
    reserved, cores = allocation.reserved_subcarriers, server_cores(snapshot, allocation, scenario)
    guessed = np.full(len(joined), np.nan) if unmeasured is None else unmeasured[joined, association[joined]]
    figures = {
        "users": users.astype(float),
        "mbps": np.bincount(ap, mbps[served], aps).astype(float),
        "server_load": server_loads(snapshot, allocation, scenario),
        "band_share": (reserved + subcarriers) / (reserved + problem.aps["subcarriers"]),
        "least_band_share": least_band_shares(network, apart, association[joined], np.arange(aps)),
        "headroom_db": np.where(users, headrooms_db(apart, association[joined], level), np.nan),
        "unmeasured_share": np.bincount(association[joined], guessed, aps) / np.maximum(users, 1),
    }
    groups = _of_groups(network, snapshot, problem, allocation, association, level) if with_groups else {}
    return Usage(figures, groups, float(cores[0] if scenario.server.shared else cores.sum()))
