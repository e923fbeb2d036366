"""The snapshots that a network trains on. The graph network also meets other sizes, crowds and capacities."""

import math
from dataclasses import replace

import numpy as np

from edgetwin.solver.problem import Network, Problem
from edgetwin.twin.snapshot import Snapshot
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.sources import Source

_FEWEST_USERS, _MOST_USERS = 0.7, 1.3
_CAPACITY_SPREAD = 1.5


def most_rows(users: int, mixed_share: float) -> int:
    """The most users in a training snapshot, where the scenario's own have `users`."""
    return math.ceil(users * _MOST_USERS) if mixed_share else users


def draw_varied(source: Source, network: Network, rng: np.random.Generator) -> tuple[Snapshot, Problem]:
    """A snapshot with other counts of users, other region weights, perhaps an AP switched off, and unequal APs."""
    users, aps = source.scenario.users, len(source.aps)
    own = np.array([users.urllc, users.delay_tolerant, users.dual])
    total = min(round(users.count * rng.uniform(_FEWEST_USERS, _MOST_USERS)), source.most_users(Stream.TRAINING))
    counts = np.floor(own * max(total, 1) / users.count + rng.random(3)).astype(int)
    while counts.sum() > max(total, 1):
        counts[counts.argmax()] -= 1
    counts = counts if counts.any() else own
    weights, off = rng.dirichlet(np.full(aps, 2.0)), rng.integers(aps) if aps > 2 and rng.random() < 0.6 else None
    if off is not None:
        weights[off] *= 1e-9
    crowd = dict(zip(("urllc", "delay_tolerant", "dual"), counts.tolist(), strict=True))
    snapshot = source.under(users=crowd | {"region_weights": tuple(weights)}).draw(rng, Stream.TRAINING)
    if off is not None:
        snapshot = replace(snapshot, loss_db=np.where(np.arange(aps) == off, np.inf, snapshot.loss_db))
    problem = network.problem(snapshot)
    if rng.random() < 0.5:
        scale = _CAPACITY_SPREAD ** rng.uniform(-1, 1, (2, aps))
        problem.aps["subcarriers"] = np.ceil(problem.aps["subcarriers"] * scale[0])
        problem.aps["cycles_per_slot"] *= scale[1]
    return snapshot, problem
