"""A snapshot as the arrays that a network reads.

The paper's network and those that score links read a row for each user, with a slot for each AP that it may join.
`ap[row, slot]` is that AP's index in the snapshot, or -1 for an empty slot, and `user[row]` the user's, or -1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgetwin.model.link_scoring.features import link_features
from edgetwin.model.own import features as own
from edgetwin.model.own.code import OwnCode
from edgetwin.model.settings import Model, Settings
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.problem import AP, RULES, USER, Problem, strongest
from edgetwin.twin.errors import InputError
from edgetwin.twin.snapshot import NO_AP, Floats, Ints, Snapshot

Arrays = dict[str, NDArray[Any]]

# Where a link is out of reach, the paper's feature would be infinite.
_OUT_OF_REACH_DB = 180.0


def paper_features(rate_per_slot: Floats, loss_db: Floats) -> Floats:
    """10 log10((exp(rate) - 1) / gain + 1) for each flow and AP: roughly the power that the link needs, in dB."""
    demand = np.expm1(np.minimum(rate_per_slot, 100.0))[:, None]
    return 10 * np.log10(demand * 10 ** (np.minimum(loss_db, _OUT_OF_REACH_DB) / 10) + 1)


def _kinds(snapshot: Snapshot) -> Ints:
    """For each user: 0 for URLLC, 1 for delay-tolerant, 2 for both."""
    return np.bincount(snapshot.owner, 2 - snapshot.urllc).astype(np.int64) - 1


def _packed(problem: Problem, user: Ints, serving: Serving | None) -> Arrays:
    """The graph network describes the links itself, so it gets the problem, as plain numbers."""
    rows = user if user[-1] < 0 else slice(None)
    users, aps, rules = (part.view(np.int64).reshape(len(part), -1) for part in map(np.ascontiguousarray, problem[:3]))
    arrays = {"users": users[rows], "aps": aps, "rules": rules, "loss_db": problem.loss_db[rows], "user": user}
    present = {"present": serving.ap[rows], "price": np.array(serving.price_j_per_mbit)} if serving else {}
    return {**arrays, "rate_tables": problem.rate_tables, **present}


def unpacked(examples: Arrays, i: int) -> tuple[Problem, Serving | None]:
    """One of a stack of the graph network's encodings."""
    own = {name: np.require(values[i], requirements="W") for name, values in examples.items()}
    count, kinds = np.sum(own["user"] >= 0), (("users", USER), ("aps", AP), ("rules", RULES))
    users, aps, rules = (own[name].ravel().view(kind) for name, kind in kinds)
    serving = Serving(own["present"][:count], float(own["price"])) if "present" in own else None
    return Problem(users[:count], aps, rules, own["loss_db"][:count], own["rate_tables"]), serving


@dataclass(frozen=True)
class Encoder:
    """`aps` and `users` (URLLC, delay-tolerant, dual) are the size trained on, which binds the paper's network only."""

    model: Model
    aps: tuple[str, ...]
    users: tuple[int, ...]
    slot_s: float
    code: OwnCode = field(default_factory=OwnCode, compare=False)

    @classmethod
    def like(cls, snapshot: Snapshot, settings: Settings) -> "Encoder":
        users = tuple(np.bincount(_kinds(snapshot), minlength=3).tolist())
        return cls(settings.model, snapshot.aps, users, settings.radio.slot_s, OwnCode.of(settings))

    def check(self, snapshot: Snapshot) -> None:
        users = tuple(np.bincount(_kinds(snapshot), minlength=3).tolist())
        if self.model.architecture == "mlp" and (users, len(snapshot.aps)) != (self.users, len(self.aps)):
            size = "{} APs with {} URLLC, {} delay-tolerant and {} dual-service users"
            raise InputError(
                f"snapshot {snapshot.name} has {size.format(len(snapshot.aps), *users)}, but the policy is for "
                f"{size.format(len(self.aps), *self.users)}. Train one for this size, or one for any size with "
                "--set model.kind=graph."
            )

    def encode(self, snapshot: Snapshot, problem: Problem, rows: int = 0, serving: Serving | None = None) -> Arrays:
        """Padded to `rows`, but for the paper's network. Only the graph network and a user's see a `serving`."""
        if self.model.architecture == "mlp":
            return self._encode_for_mlp(snapshot, problem)
        users = len(problem.users)
        rows, slots = max(rows, users), min(self.model.links_per_user, len(snapshot.aps))
        user = np.arange(rows)
        user[users:] = -1
        if self.model.architecture == "own":
            links, in_reach = own.link_features(problem, serving)
            present = serving.ap[user] if serving else np.full(rows, NO_AP)
            ap = np.where(in_reach, np.arange(len(snapshot.aps)), -1)
            return {"links": links[user], "ap": ap[user], "user": user, "present": present}
        if self.model.architecture == "link_scoring":
            features, ap = link_features(problem, strongest(problem), rows, slots)
            return {"features": features, "ap": ap, "user": user}
        return _packed(problem, user, serving)

    def encode_all(
        self,
        snapshots: Sequence[Snapshot],
        problems: Sequence[Problem],
        rows: int = 0,
        servings: Sequence[Serving | None] = (),
    ) -> Arrays:
        rows, each = (
            max(rows, *(len(problem.users) for problem in problems)),
            zip_longest(snapshots, problems, servings),
        )
        return stack([self.encode(snapshot, problem, rows, serving) for snapshot, problem, serving in each])

    def _encode_for_mlp(self, snapshot: Snapshot, problem: Problem) -> Arrays:
        """Users are put in order of service, and APs in the order trained on if they have those names."""
        self.check(snapshot)
        kinds = _kinds(snapshot)
        users = kinds.argsort(kind="stable")
        flows = np.lexsort((~snapshot.urllc, snapshot.owner, kinds[snapshot.owner]))
        named = set(snapshot.aps) == set(self.aps)
        aps = np.array([snapshot.aps.index(ap) for ap in self.aps] if named else range(len(self.aps)))
        features = paper_features(snapshot.rate_pps[flows] * self.slot_s, snapshot.loss_db[flows][:, aps])
        in_reach = np.isfinite(problem.loss_db[users][:, aps])
        in_reach[:, 0] |= ~in_reach.any(axis=1)
        return {"features": features.astype(np.float32), "ap": np.where(in_reach, aps, -1), "user": users}


def stack(examples: Sequence[Arrays]) -> Arrays:
    if len(examples) == 1:
        return {name: value[None] for name, value in examples[0].items()}
    return {name: np.array([example[name] for example in examples]) for name in examples[0]}


def part(arrays: Arrays, prefix: str) -> Arrays:
    """The arrays named prefix.*, without the prefix."""
    return {name.removeprefix(f"{prefix}."): v for name, v in arrays.items() if name.startswith(f"{prefix}.")}


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}.{name}": value for name, value in arrays.items()}


def association_of(ap: Ints, user: Ints, slots: Ints) -> Ints:
    """Each user's AP, from each row's slot. `slots` may have a leading axis of candidates."""
    rows = np.flatnonzero(user >= 0)
    association = np.empty((*slots.shape[:-1], len(rows)), np.int64)
    association[..., user[rows]] = ap[rows, slots[..., rows]]
    return association


def slots_of(ap: Ints, user: Ints, associations: Ints) -> tuple[Ints, NDArray[np.bool_]]:
    """The inverse, for a stack of associations; and which of them the slots can express."""
    chosen = associations[:, user, None] == ap
    return chosen.argmax(axis=2), (chosen.any(axis=2) | (user < 0)).all(axis=1)
