"""A plan on the map: sites by server load, and a line from each user to its AP."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.transforms import offset_copy

from edgetwin.pipeline.display.plotting import BLACK, BLUE, GREY, VERMILION, figure
from edgetwin.solver.plan import Plan
from edgetwin.twin.errors import InputError, log, quietly
from edgetwin.twin.files.points import has_position, is_projection
from edgetwin.twin.files.sites import Sites
from edgetwin.twin.maps.frames import in_frame
from edgetwin.twin.maps.stored import load_radio_map
from edgetwin.twin.physics.server import server_loads
from edgetwin.twin.physics.walls import Walls
from edgetwin.twin.places import Layout
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import NO_AP, Flags, Floats, Ints, Snapshot
from edgetwin.twin.world.floor import walls_of
from edgetwin.twin.world.mapped import Mapped
from edgetwin.twin.world.topology import build_topology

_MOST_LABELLED_APS = 20
_ANOTHER_FRAME_M = 100_000.0
_WALL_COLOUR = "#5c4632"


def _check_one_frame(snapshot: Snapshot, placed: Flags, layout: Layout) -> None:
    """The table's metres must count from where the sites' do. Reading sees to that if both have degrees."""
    assert snapshot.position_m is not None
    with quietly():
        sites, degrees = Sites(layout.sites, layout) if layout.sites else None, snapshot.position_deg
    known = placed if degrees is None else placed & has_position(degrees)
    if degrees is None or not known.any():
        # A table with distances was drawn from its sites.
        if sites and sites.in_degrees and snapshot.distance_m is None:
            raise InputError(
                f"--map: the users are in metres and {layout.sites} is in degrees, so they share no origin. Give the "
                "table longitude and latitude, or the sites x_m and y_m."
            )
    elif not (sites and sites.frame and snapshot.distance_m is None) and is_projection(
        snapshot.position_m[known], degrees[known]
    ):
        raise InputError(
            "--map: the users were placed by longitude and latitude, and the APs in metres from some other origin. "
            "Add --sites FILE with longitude and latitude."
        )


def ap_positions_m(snapshot: Snapshot, scenario: Scenario) -> Floats:
    """From the table's own distances where they fix the APs, otherwise from the scenario's sites."""
    if snapshot.position_m is None or not (placed := has_position(snapshot.position_m)).any():
        raise InputError("--map needs the users' positions in the columns x_m and y_m. Add them, or drop --map.")
    if unplaced := np.count_nonzero(~placed[snapshot.first_flow]):
        log.warning(f"{unplaced:,} of {len(snapshot.first_flow):,} users have no position, and are not on the map.")
    users_m, distance_m = (
        snapshot.position_m[placed],
        None if snapshot.distance_m is None else snapshot.distance_m[placed],
    )
    centre_m = users_m.mean(axis=0)
    offsets_m = users_m - centre_m
    if distance_m is not None and np.isfinite(distance_m).all() and np.linalg.matrix_rank(offsets_m) == 2:
        # |user|^2 - distance^2 = 2 user . ap - |ap|^2, and the last term is the same for every user.
        return centre_m + np.linalg.lstsq(2 * offsets_m, (offsets_m**2).sum(axis=1)[:, None] - distance_m**2)[0].T
    layout, on_map = scenario.layout.model_copy(update={"positions": None}), scenario.channel.radio_map
    bare = scenario.model_copy(update={"layout": layout, "devices": {}})
    topology = Mapped(bare).topology if on_map else build_topology(layout, 1)
    site_of = topology.site_of
    for name in set(snapshot.aps) - site_of.keys():
        raise InputError(f"--map: the position of AP {name} is unknown. Add --sites FILE, in the users' units.")
    if not on_map:
        _check_one_frame(snapshot, placed, layout)
    aps_m = topology.ap_position_m[[site_of[name] for name in snapshot.aps]]
    if (apart_m := np.hypot(*(aps_m - np.median(users_m, axis=0)).T).min()) > _ANOTHER_FRAME_M:
        raise InputError(
            f"--map: the users are {apart_m / 1e3:,.0f} km from the nearest AP. Give both in one grid, or in degrees."
        )
    return aps_m


def map_walls(scenario: Scenario) -> Walls | None:
    """In the APs' metres."""
    if not scenario.layout.walls:
        return None
    with quietly():
        if path := scenario.channel.radio_map:
            return walls_of(scenario, partial(in_frame, load_radio_map(Path(path)).frame, path))
        return walls_of(scenario, build_topology(scenario.layout, 1).metres)


def draw_walls(axes: Any, scenario: Scenario) -> None:
    """A wall that takes more is thicker."""
    if walls := map_walls(scenario):
        low_db, high_db = (f"{loss_db:.3g}" for loss_db in (walls.loss_db.min(), walls.loss_db.max()))
        label = f"wall, {low_db} dB" if low_db == high_db else f"walls, {low_db} to {high_db} dB"
        widths_pt = np.clip(0.6 + walls.loss_db / 10, None, 3.5)
        lines = LineCollection(list(walls.ends_m), label=label, colors=_WALL_COLOUR, linewidths=widths_pt, zorder=2.5)
        axes.add_collection(lines).set_capstyle("projecting")


def _masts(aps_m: Floats) -> list[list[int]]:
    """The APs on each spot."""
    spots: dict[tuple[float, ...], list[int]] = {}
    for ap, position_m in enumerate(aps_m.round(1).tolist()):
        spots.setdefault(tuple(position_m), []).append(ap)
    return list(spots.values())


def _draw_aps(axes: Any, names: tuple[str, ...], aps_m: Floats, loads: Floats, channels: Ints | None) -> Any:
    """The sectors of a mast stand side by side on its spot, under one label."""
    few, masts = len(aps_m) <= _MOST_LABELLED_APS, _masts(aps_m)
    area = 150 if few else 42 if channels is None else 90
    shift_pt = np.zeros(len(aps_m))
    for aps in masts:
        shift_pt[aps] = (np.arange(len(aps)) - (len(aps) - 1) / 2) * area**0.5
    # An offset is no data, so the limits would not take these APs in.
    axes.update_datalim(aps_m)
    style = {
        "cmap": "cividis",
        "vmin": 0,
        "vmax": 1,
        "marker": "s",
        "edgecolors": BLACK,
        "linewidths": 0.6,
        "zorder": 4,
    }
    for shift in np.unique(shift_pt):
        own, beside = shift_pt == shift, offset_copy(axes.transData, axes.figure, shift, 0, "points")
        sites = axes.scatter(*aps_m[own].T, s=area, c=loads[own], transform=beside, **style)
    sites.set_label("AP" if channels is None else "AP and its channel")
    for ap, channel in enumerate(() if channels is None else channels):
        text = {"color": "white" if loads[ap] < 0.55 else BLACK, "fontsize": 8 if few else 6, "zorder": 6}
        where = {"xytext": (shift_pt[ap], 0), "textcoords": "offset points", "ha": "center", "va": "center_baseline"}
        axes.annotate(str(channel), aps_m[ap], **where, **text)
    for aps in masts if few else ():
        label = ", ".join(names[ap] for ap in aps)
        where = {"xytext": (0, 10), "ha": "center"} if len(aps) > 1 else {"xytext": (8, 7)}
        axes.annotate(label, aps_m[aps[0]], textcoords="offset points", **where)
    return sites


def draw_plan(axes: Any, plan: Plan, scenario: Scenario, aps_m: Floats) -> None:
    snapshot, allocation, users_m = plan.snapshot, plan.allocation, plan.snapshot.position_m
    assert users_m is not None
    few, placed = len(aps_m) <= _MOST_LABELLED_APS, has_position(users_m)
    for flows, label, colour, marker in (
        (snapshot.urllc, "URLLC", VERMILION, "^"),
        (~snapshot.urllc, "delay-tolerant", BLUE, "o"),
    ):
        axes.scatter(
            *users_m[flows].T, s=26 if few else 9, c=colour, marker=marker, linewidths=0, label=label, zorder=3
        )
    draw_walls(axes, scenario)
    loads = np.zeros(len(aps_m))
    if allocation:
        served, worst = placed & (allocation.ap != NO_AP), allocation.energy_j_per_mbit.argmax()
        lines = np.stack([users_m[served], aps_m[allocation.ap[served]]], axis=1)
        axes.add_collection(LineCollection(list(lines), colors=GREY, linewidths=0.8 if few else 0.4))
        axes.scatter(*users_m[worst], s=170, facecolors="none", edgecolors=BLACK, label="highest energy", zorder=5)
        loads = server_loads(snapshot, allocation, scenario)
    sites = _draw_aps(axes, snapshot.aps, aps_m, loads, allocation.channel if allocation else None)
    axes.figure.colorbar(sites, label="Server load", shrink=0.7)
    axes.set(xlabel="East (m)", ylabel="North (m)")
    axes.figure.legend(loc="outside lower center", ncols=5)


def draw_map(path: Path, plan: Plan, scenario: Scenario, aps_m: Floats) -> None:
    assert plan.snapshot.position_m is not None
    points_m = np.vstack([plan.snapshot.position_m, aps_m])
    width_m, height_m = np.ptp(points_m[has_position(points_m)], axis=0) + 1
    width_in = 7.0 if len(aps_m) <= _MOST_LABELLED_APS else 11.0
    with figure([path], width_in, 1.2 + 0.8 * width_in * np.clip(height_m / width_m, 0.4, 1.1)) as axes:
        draw_plan(axes, plan, scenario, aps_m)
        verdict = f"worst user {plan.energy_j_per_mbit:.4g} J/Mbit" if plan.allocation else "no feasible plan"
        axes.set_title(f"Snapshot {plan.snapshot.name}: {verdict}")
        axes.set_aspect("equal", adjustable="datalim")
