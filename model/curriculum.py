"""The snapshots that a network trains on. The graph network also meets other sizes, capacities and errors."""

import math
from dataclasses import replace

import numpy as np

from edgetwin.model.pretraining import draw_any_network, make_unequal
from edgetwin.model.settings import Settings, Train
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.problem import Case, Network, Problem
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.simulated import Simulated
from edgetwin.twin.world.source import Source

_FEWEST_USERS, _MOST_USERS = 0.7, 1.3
# A district has between these multiples of the largest district's users for each AP.
_SPARSEST, _DENSEST = 0.7, 1.15
_CLOSEST, _MOST_GATHERED = 0.3, 4.0
# The shares of snapshots at the least error and at the scenario's own. The rest spread evenly over the range.
_AT_LEAST_ERROR, _AT_OWN_ERROR = 0.25, 0.2
_FIRST_STEPS, _MOVED_DB = 0.1, (2.0, 12.0)


def most_rows(users: int, mixed_share: float) -> int:
    """The most users in a training snapshot, where the scenario's own have `users`."""
    return math.ceil(users * _MOST_USERS) if mixed_share else users


def _crowd(usual: dict[str, int], total: int, rng: np.random.Generator) -> dict[str, int]:
    """At most `total` users, in about the scenario's mix of services or groups."""
    own = np.array(list(usual.values()))
    counts = np.floor(own * max(total, 1) / max(own.sum(), 1) + rng.random(len(own))).astype(int)
    while counts.sum() > max(total, 1):
        counts[counts.argmax()] -= 1
    counts = counts if counts.any() else own
    return dict(zip(usual, counts.tolist(), strict=True))


def draw_varied(source: Source, network: Network, rng: np.random.Generator) -> Case:
    """A snapshot with other counts of users, other region weights, perhaps an AP switched off, and unequal APs."""
    users, aps = sum(source.counts.values()), len(source.aps)
    total = min(round(users * rng.uniform(_FEWEST_USERS, _MOST_USERS)), source.most_users(Stream.TRAINING))
    crowd = _crowd(source.counts, total, rng)
    weights, off = rng.dirichlet(np.full(aps, 2.0)), rng.integers(aps) if aps > 2 and rng.random() < 0.6 else None
    if off is not None:
        weights[off] *= 1e-9
    snapshot = source.with_counts(crowd).under(users={"region_weights": tuple(weights)}).draw(rng, Stream.TRAINING)
    if off is not None:
        snapshot = replace(snapshot, loss_db=np.where(np.arange(aps) == off, np.inf, snapshot.loss_db))
    problem = network.problem(snapshot)
    if rng.random() < 0.5:
        make_unequal(problem.aps, rng)
    return snapshot, problem


def draw_district(source: Simulated, train: Train, rng: np.random.Generator) -> Case:
    """A patch of a triangular grid on which neighbouring regions touch, at the scenario's scale or closer."""
    aps = int(rng.integers(min(3, train.district_aps), train.district_aps + 1))
    radius_m = source.scenario.layout.region_radius_m * min(rng.uniform(_CLOSEST, 1.5), 1)
    row, column = np.divmod(np.arange(aps), math.ceil(math.sqrt(aps)))
    district = source.with_aps(2 * radius_m * np.column_stack([column + row % 2 / 2, row * math.sqrt(3) / 2]))
    total = round(train.district_users * min(aps / train.district_aps * rng.uniform(_SPARSEST, _DENSEST), 1))
    crowd = _crowd(source.counts, total, rng)
    if not source.scenario.devices and rng.random() < 0.5:
        # A city gathers its URLLC users on a few APs, to lift the load limit from the rest.
        crowd["urllc"] += min(int(crowd["urllc"] * rng.uniform(0, _MOST_GATHERED)), train.district_users - total)
    snapshot = district.with_counts(crowd).under(layout={"region_radius_m": radius_m}).draw(rng, Stream.TRAINING)
    return snapshot, Network(source.scenario.with_own_bands(), district.aps).problem(snapshot)


def _draw_error_db(settings: Settings, own_db: float, rng: np.random.Generator) -> float:
    (low, high), chance = settings.training_errors_db, rng.random()
    if chance < _AT_LEAST_ERROR:
        return low
    return min(max(own_db, low), high) if chance < _AT_LEAST_ERROR + _AT_OWN_ERROR else rng.uniform(low, high)


def draw_serving(settings: Settings, problem: Problem, rng: np.random.Generator) -> Serving | None:
    """For a user's network: the APs that were strongest a little earlier, or none, as at an episode's first step."""
    if not settings.moving or rng.random() < _FIRST_STEPS:
        return None
    earlier_db = problem.loss_db + rng.normal(0, rng.uniform(*_MOVED_DB), problem.loss_db.shape)
    return Serving(earlier_db.argmin(axis=1), settings.handover.price_j_per_mbit)


def draw_case(
    settings: Settings, source: Source, network: Network, epoch: int, rng: np.random.Generator, stale_db: float = 0.0
) -> Case:
    """One training snapshot. Districts have APs of their own, which a user's path loss or channels may not cover."""
    train = settings.train
    districts = train.district_share and not network.shared_channels
    if train.any_network_share and rng.random() < train.any_network_share:
        snapshot, problem = draw_any_network(rng)
    elif districts and isinstance(source, Simulated) and not source.path_loss and rng.random() < train.district_share:
        snapshot, problem = draw_district(source, train, rng)
    elif train.mixed_share and rng.random() < train.mixed_share:
        snapshot, problem = draw_varied(source, network, rng)
    else:
        snapshot = source.draw(rng, Stream.TRAINING, epoch)
        problem = network.problem(snapshot)
    low, high = settings.training_errors_db
    return snapshot, problem.with_error(
        _draw_error_db(settings, settings.channel.report_error_db or stale_db, rng)
    ) if low < high else problem
