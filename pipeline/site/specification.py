"""What a design is asked for: the candidate sites, the users' places, and the target."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from edgetwin.model.settings import Settings
from edgetwin.pipeline.site.service import MARGINS, holds, is_quick, limit_on
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.obstacles import Obstacle
from edgetwin.solver.problem import Network, Problem
from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.links import MIN_LOSS_DB
from edgetwin.twin.files.text import ap_name
from edgetwin.twin.maps.radio_map import FittedMap
from edgetwin.twin.physics.interference import Channels
from edgetwin.twin.places import Layout
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.sections import DelayTolerant, OwnAp, Urllc
from edgetwin.twin.snapshot import Flags, Floats, Snapshot
from edgetwin.twin.streams import Stream, generator
from edgetwin.twin.world.area import corners_m, inside
from edgetwin.twin.world.placed import Placed
from edgetwin.twin.world.sources import open_source

# By default a grid has about so many sites.
_GRID_SITES = 24
# A user at the very limit of an AP's reach takes all of it, so a place counts as served only with this much to spare.
_SPARE_DB = 3.0
_NO_LIMIT_DB = 300.0
# The search has as many snapshots as let so many miss the target, within these bounds.
_MISSES, _FEWEST_SNAPSHOTS, _MOST_SNAPSHOTS = 25, 200, 2500
# Coverage is counted at so many places, or at fewer to keep to so many pairs of a place and an AP.
_PLACES, _PAIRS = 30_000, 1_000_000


class Target(NamedTuple):
    max_energy_j_per_mbit: float  # Infinite where any feasible plan will do
    share: float
    spare: int


class Places(NamedTuple):
    """A sample of where the scenario puts users, served or not."""

    position_m: Floats
    loss_db: Floats  # [places, aps]
    covered: Flags


@dataclass(frozen=True, eq=False)
class DesignSpec:
    """All that a solver actor needs. The source keeps users to the places that the candidates cover."""

    settings: Settings
    source: Placed
    target: Target
    snapshots: int  # For the search
    masts: dict[int, tuple[int, ...]]  # The APs that are not down, under the first of those on their spot
    reach_db: Floats  # For each AP, the most loss at which it can serve a user
    obstacle: Obstacle | None = None  # What proves that no design can meet the target
    quick: bool = False  # Whether a spectral radius judges it

    @property
    def candidates(self) -> tuple[int, ...]:
        """A mast is one site, which is built whole and fails whole."""
        return tuple(self.masts)

    @property
    def fitted_map(self) -> FittedMap | None:
        radio_map = getattr(self.source, "radio_map", None)
        return radio_map if isinstance(radio_map, FittedMap) else None

    def aps_of(self, sites: Iterable[int]) -> tuple[int, ...]:
        return tuple(sorted(ap for site in sites for ap in self.masts[site]))

    def name(self, site: int) -> str:
        return "+".join(self.source.aps[ap] for ap in self.masts[site])


def changed(settings: Settings, **sections: dict[str, Any]) -> Settings:
    """Unlike `override`, this leaves unstated keys unstated."""
    return settings.model_copy(update={s: getattr(settings, s).model_copy(update=keys) for s, keys in sections.items()})


def with_own(settings: Settings, keys_by_ap: dict[str, dict[str, Any]]) -> Settings:
    own = dict(settings.ap.own)
    for name, keys in keys_by_ap.items():
        own[ap_name(name)] = own.get(ap_name(name), OwnAp()).model_copy(update=keys)
    return changed(settings, ap={"own": own}) if own else settings


def without_listed_aps(settings: Settings) -> Settings:
    """With `layout.aps_m` unstated, so that an area gets a grid of candidates instead."""
    settings = changed(settings, layout={})
    settings.layout.model_fields_set.discard("aps_m")
    return settings


def _grid_m(layout: Layout, spacing_m: float | None) -> tuple[tuple[float, float], ...]:
    assert layout.area_m
    polygon_m = corners_m(layout.area_m)
    low_m, size_m, (x, y) = polygon_m.min(axis=0), np.ptp(polygon_m, axis=0), polygon_m.T
    spacing_m = spacing_m or math.sqrt(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 / _GRID_SITES)
    counts = np.maximum((size_m / spacing_m).round(), 1)
    if counts.prod() > limits.GRID_POINTS:
        raise InputError(f"A grid of {spacing_m:g} m is past the limit of {limits.CANDIDATES} sites. Raise --grid-m.")
    axes = (
        low + (np.arange(count) + 0.5) * size / count for low, size, count in zip(low_m, size_m, counts, strict=True)
    )
    points_m = np.column_stack([axis.ravel() for axis in np.meshgrid(*axes)]).round(2)
    if not (within := inside(points_m, polygon_m)).any():
        raise InputError(f"No point of a grid of {spacing_m:g} m lies in layout.area_m. Lower --grid-m.")
    return tuple(map(tuple, points_m[within].tolist()))


def _with_candidates(settings: Settings, grid_m: float | None) -> Settings:
    layout = settings.layout
    if recorded := settings.data.links or settings.measurements.file:
        raise InputError(
            f"{recorded} has losses only where they were measured. Make a map of it with edgetwin fit, and give that "
            "as --radio-map."
        )
    listed = layout.sites or settings.channel.radio_map
    if grid_m is not None and (listed or not layout.area_m or not 0 < grid_m < math.inf):
        raise InputError("--grid-m needs a spacing above 0, layout.area_m, and neither a site list nor a radio map.")
    if grid_m or (layout.area_m and not listed and "aps_m" not in layout.model_fields_set):
        return changed(settings, layout={"aps_m": _grid_m(layout, grid_m)}, users={"region_weights": None})
    return settings


def _check_target(settings: Settings, target: Target) -> None:
    if not target.max_energy_j_per_mbit > 0:
        raise InputError(f"--max-energy {target.max_energy_j_per_mbit:g}: give J/Mbit above 0, such as 0.1.")
    if not 0 < target.share <= 1:
        raise InputError(f"--share {target.share:g}: give a share above 0 and up to 1, such as 0.95.")
    services = (service for flows in _kinds_of_user(settings) for _, service in flows)
    if target.max_energy_j_per_mbit == math.inf and not any(service.must_offload for service in services):
        raise InputError(
            "These devices may compute locally, so a feasible plan says little about the network. Give the most that "
            'a user may spend as --max-energy J_PER_MBIT, or set a service\'s offload to "required".'
        )


def _kinds_of_user(settings: Scenario) -> list[list[tuple[str, Urllc | DelayTolerant]]]:
    """For each, the group and the settings of its flows."""
    if settings.devices:
        return [[(name, service)] for name, service in settings.groups.items() if settings.devices[name].count != 0]
    users, short, long = settings.users, ("", settings.urllc), ("", settings.delay_tolerant)
    kinds: list[tuple[int, list[Any]]] = [
        (users.urllc, [short]),
        (users.delay_tolerant, [long]),
        (users.dual, [short, long]),
    ]
    return [flows for count, flows in kinds if count]


def _alone(network: Network, flows: list[tuple[str, Urllc | DelayTolerant]]) -> Problem:
    """One user with the most traffic of its kind, next to every AP."""
    snapshot = Snapshot(
        aps=network.ap_names,
        users=("alone",) * len(flows),
        urllc=np.array([isinstance(service, Urllc) for _, service in flows]),
        rate_pps=np.array([service.rate_pps[1] for _, service in flows]),
        packet_bits=np.array([service.packet_bits for _, service in flows]),
        loss_db=np.full((len(flows), len(network.ap_names)), MIN_LOSS_DB),
        group=tuple(group for group, _ in flows),
    )
    return network.problem(snapshot).with_own_bands()


def _reach_db(problem: Problem, ap: int, level: float) -> float:
    """By bisection. It is 0 for an AP that cannot serve the user anywhere."""
    low, high = 0.0, _NO_LIMIT_DB
    while high - low > 0.05:
        there = problem._replace(loss_db=problem.loss_db + (middle := (low + high) / 2) - MIN_LOSS_DB)
        low, high = (middle, high) if holds(there, np.array([ap]), level) else (low, middle)
    return low


def _reaches_db(network: Network, candidates: tuple[int, ...], level: float) -> Floats:
    reach_db, problems = (
        np.zeros(len(network.aps)),
        [_alone(network, kind) for kind in _kinds_of_user(network.scenario)],
    )
    reach_db[list(candidates)] = [min(_reach_db(problem, ap, level) for problem in problems) for ap in candidates]
    return reach_db


def _out_of_all_reach(network: Network, candidates: tuple[int, ...]) -> Obstacle:
    problems = [_alone(network, kind) for kind in _kinds_of_user(network.scenario)]
    least, hardest = max(
        (min(ap_energies(one, np.array([ap]))[ap] for ap in candidates), i) for i, one in enumerate(problems)
    )
    start = "even next to an AP that it has to itself, a user"
    if least < math.inf:
        return Obstacle("reach", f"{start} spends {least:.3g} J/Mbit", "a higher --max-energy")
    limit = "server" if limit_on(problems[hardest], math.inf) == "server" else "band"
    return Obstacle(limit, f"{start} has no feasible plan", "more band, or faster servers")


def _in_every_snapshot(network: Network, snapshot: Snapshot) -> Obstacle | None:
    """One that holds even for the lightest traffic."""
    scenario = network.scenario
    groups, names = scenario.groups, snapshot.group or ("",) * len(snapshot.users)
    lowest = [
        (groups.get(name) or scenario.service(short)).rate_pps[0]
        for name, short in zip(names, snapshot.urllc, strict=True)
    ]
    return network.obstacle(replace(snapshot, rate_pps=np.array(lowest)))


def _with_coverage(settings: Settings, aps: tuple[str, ...], reach_db: Floats, spare: int) -> Settings:
    """Limits that the scenario states stay as they are."""
    if not settings.ap.covers_db:
        if reach_db.min() > _NO_LIMIT_DB - 1:
            return settings
        spare_db = max(_SPARE_DB, MARGINS[0] * settings.channel.report_error_db)
        covers_db = np.maximum(reach_db - spare_db, MIN_LOSS_DB / 2).round(1).tolist()
        usual_db = max(covers_db, key=covers_db.count)
        own = {name: {"covers_db": db} for name, db in zip(aps, covers_db, strict=True) if db != usual_db}
        settings = with_own(changed(settings, ap={"covers_db": usual_db}), own)
    return changed(settings, layout={"covered_by": settings.layout.covered_by or spare + 1})


def _survey(settings: Settings, source: Placed) -> Places:
    rng, wanted = generator(settings.seed, Stream.CALIBRATION), min(_PLACES, _PAIRS // len(source.aps))
    drawn = [source.anywhere(rng) for _ in range(math.ceil(wanted / source.roster.count))]
    position_m, _, loss_db = map(np.vstack, zip(*drawn, strict=True))
    return Places(position_m, loss_db, source.covered(loss_db))


def _masts(settings: Settings, source: Placed) -> dict[int, tuple[int, ...]]:
    together = dict[int, list[int]]()
    for ap, mast in enumerate(source.topology.masts.tolist()):
        if not settings.ap.is_down(source.aps[ap]):
            together.setdefault(mast, []).append(ap)
    return {aps[0]: tuple(aps) for aps in together.values()}


def prepare(
    settings: Settings, target: Target, snapshots: int | None, grid_m: float | None
) -> tuple[DesignSpec, Places]:
    _check_target(settings, target)
    settings.warn_of_ideal_uplink()
    source = open_source(settings := _with_candidates(settings, grid_m))
    assert isinstance(source, Placed)
    up, masts = (
        tuple(ap for ap, name in enumerate(source.aps) if not settings.ap.is_down(name)),
        _masts(settings, source),
    )
    if len(masts) <= target.spare:
        sectors = " The sectors of a mast are one site, since they fail together." * (len(masts) < len(up))
        raise InputError(
            f"--spare {target.spare} needs more than that many sites, and there are {len(masts)}.{sectors}"
        )
    usual = min(max(round(_MISSES / max(1 - target.share, 1e-9)), _FEWEST_SNAPSHOTS), _MOST_SNAPSHOTS)
    limits.check_design_size(len(masts), source.flows * len(source.aps), target.spare, snapshots or usual)
    if settings.may_share_channels:
        # Unstated, their number would follow that of the sites.
        settings = changed(settings, radio={"channels": len(Channels.of(settings, source.aps).numbers)})
    network, level = Network(settings, source.aps), target.max_energy_j_per_mbit
    source.scenario = changed(settings, ap={"covers_db": None})
    sample = source.draw(generator(0, Stream.CALIBRATION), Stream.CALIBRATION)
    reach_db, obstacle = _reaches_db(network, up, level), _in_every_snapshot(network, sample)
    obstacle = obstacle or (None if reach_db.any() else _out_of_all_reach(network, up))
    quick = is_quick(network.problem(sample), level)
    source.scenario = settings = settings if obstacle else _with_coverage(settings, source.aps, reach_db, target.spare)
    places = _survey(settings, source)
    if (left_out := 1 - places.covered.mean()) > 0.95:
        sites = f"{settings.layout.covered_by} site{'s' * (settings.layout.covered_by != 1)}"
        reason = f"{left_out:.0%} of the places are not within {settings.ap.covers_db:g} dB of {sites}"
        obstacle = obstacle or Obstacle("reach", f"{reason}, the most at which a user is served", "more candidates")
    elif left_out:
        log.warning(f"Even all the sites cannot serve {left_out:.2%} of the places, which are left out.")
    return DesignSpec(settings, source, target, snapshots or usual, masts, reach_db, obstacle, quick), places
