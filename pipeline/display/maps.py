"""A plan on the map: sites by server load, and a line from each user to its AP."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from edgetwin.pipeline.display.plotting import BLACK, BLUE, GREY, VERMILION, figure
from edgetwin.solver.plan import Plan
from edgetwin.twin.errors import InputError
from edgetwin.twin.physics.checker import server_loads
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import NO_AP, Floats, Snapshot
from edgetwin.twin.world.topology import build_topology

_MOST_LABELLED_APS = 20


def ap_positions_m(snapshot: Snapshot, scenario: Scenario) -> Floats:
    """From the table's own distances where they fix the APs, otherwise from the scenario's sites."""
    users_m, distance_m = snapshot.position_m, snapshot.distance_m
    if users_m is None or not np.isfinite(users_m).all():
        raise InputError("--map needs each user's position in the columns x_m and y_m. Add them, or drop --map.")
    centre_m = users_m.mean(axis=0)
    offsets_m = users_m - centre_m
    if distance_m is not None and np.isfinite(distance_m).all() and np.linalg.matrix_rank(offsets_m) == 2:
        # |user|^2 - distance^2 = 2 user . ap - |ap|^2, and the last term is the same for every user.
        return centre_m + np.linalg.lstsq(2 * offsets_m, (offsets_m**2).sum(axis=1)[:, None] - distance_m**2)[0].T
    topology = build_topology(scenario.layout.model_copy(update={"positions": None}), 1)
    site_of = topology.cells | {name: site for site, name in enumerate(topology.aps)}
    for name in set(snapshot.aps) - site_of.keys():
        raise InputError(f"--map: the position of AP {name} is unknown. Add --sites FILE, in the same metres.")
    return topology.ap_position_m[[site_of[name] for name in snapshot.aps]]


def draw_plan(axes: Any, plan: Plan, scenario: Scenario, aps_m: Floats) -> None:
    snapshot, allocation, users_m = plan.snapshot, plan.allocation, plan.snapshot.position_m
    assert users_m is not None
    few, shared = len(aps_m) <= _MOST_LABELLED_APS, allocation is not None and allocation.channel is not None
    for flows, label, colour, marker in (
        (snapshot.urllc, "URLLC", VERMILION, "^"),
        (~snapshot.urllc, "delay-tolerant", BLUE, "o"),
    ):
        axes.scatter(
            *users_m[flows].T, s=26 if few else 9, c=colour, marker=marker, linewidths=0, label=label, zorder=3
        )
    loads = np.zeros(len(aps_m))
    if allocation:
        served, worst = allocation.ap != NO_AP, allocation.energy_j_per_mbit.argmax()
        lines = np.stack([users_m[served], aps_m[allocation.ap[served]]], axis=1)
        axes.add_collection(LineCollection(list(lines), colors=GREY, linewidths=0.8 if few else 0.4))
        axes.scatter(*users_m[worst], s=170, facecolors="none", edgecolors=BLACK, label="highest energy", zorder=5)
        loads = server_loads(snapshot, allocation, scenario)
    sites = axes.scatter(
        *aps_m.T,
        s=150 if few else 90 if shared else 42,
        c=loads,
        cmap="cividis",
        vmin=0,
        vmax=1,
        marker="s",
        edgecolors=BLACK,
        linewidths=0.6,
        label="AP and its channel" if shared else "AP",
        zorder=4,
    )
    if allocation and allocation.channel is not None:
        for channel, load, position_m in zip(allocation.channel, loads, aps_m, strict=True):
            style = {"color": "white" if load < 0.55 else BLACK, "fontsize": 8 if few else 6, "zorder": 6}
            axes.text(*position_m, str(channel), ha="center", va="center_baseline", **style)
    for name, position_m in zip(snapshot.aps, aps_m, strict=True) if few else ():
        axes.annotate(name, position_m, xytext=(8, 7), textcoords="offset points")
    axes.figure.colorbar(sites, label="Server load", shrink=0.7)
    axes.set(xlabel="East (m)", ylabel="North (m)")
    axes.figure.legend(loc="outside lower center", ncols=5)


def draw_map(path: Path, plan: Plan, scenario: Scenario, aps_m: Floats) -> None:
    assert plan.snapshot.position_m is not None
    width_m, height_m = np.ptp(np.vstack([plan.snapshot.position_m, aps_m]), axis=0) + 1
    width_in = 7.0 if len(aps_m) <= _MOST_LABELLED_APS else 11.0
    with figure([path], width_in, 1.2 + 0.8 * width_in * np.clip(height_m / width_m, 0.4, 1.1)) as axes:
        draw_plan(axes, plan, scenario, aps_m)
        verdict = f"worst user {plan.energy_j_per_mbit:.4g} J/Mbit" if plan.allocation else "no feasible plan"
        axes.set_title(f"Snapshot {plan.snapshot.name}: {verdict}")
        axes.set_aspect("equal", adjustable="datalim")
