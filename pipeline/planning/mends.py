"""What would give an infeasible association a plan. Every amount is the least that the allocator accepts."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from edgetwin.solver.cell.allocator import ap_fits
from edgetwin.solver.headroom import failing_ap, with_more_loss
from edgetwin.solver.problem import Network, Problem
from edgetwin.twin.files.text import ap_name
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import NO_AP, Ints, Snapshot
from edgetwin.twin.units import BLOCK_SUBCARRIERS, most_blocks

_MOST_CORES, _MOST_GAIN_DB = 100_000, 200


class Mend(NamedTuple):
    text: str
    ap: str | None = None  # None with `blocks` means every AP
    user: str | None = None
    blocks: int = 0  # More of them
    cores: int = 0
    gain_db: int = 0  # Less loss on the user's link to `ap`
    partial: bool = False  # The amounts in the list are not enough for a plan


_PARTIAL = Mend("this advice is partial: solve again once you have followed it", partial=True)


def _least(enough: Callable[[int], bool], most: int) -> int | None:
    """From below, since large amounts are the slow ones to try."""
    low = high = 0
    while not enough(high):
        if high == most:
            return None
        low, high = high + 1, min(2 * high + 1, most)
    return bisect_left(range(high), True, low, key=enough)


def _more(count: int, thing: str) -> str:
    return f"{count:,} more {thing}{'s' * (count != 1)}"


def _grown(problem: Problem, blocks: int | Ints, cores: int | Ints = 0) -> Problem:
    aps = problem.aps.copy()
    aps["subcarriers"] += BLOCK_SUBCARRIERS * blocks
    aps["cores"] += cores
    return problem._replace(aps=aps)


def _served(cell: Problem, blocks: int, cores: int) -> bool:
    return bool(ap_fits(_grown(cell, blocks, cores), np.zeros(len(cell.users), np.int64))[0])


def _could_be_served(cell: Problem, blocks: int, cores: int) -> bool:
    """With fractions of subcarriers, since whole ones take seconds to share out on a wide band."""
    aps = cell.aps.copy()
    aps["whole"] = 0
    return _served(cell._replace(aps=aps), blocks, cores)


class _Mending:
    """Each mend is made on a copy of the network before the next is looked for."""

    def __init__(self, snapshot: Snapshot, scenario: Scenario, association: Ints, channel: Ints) -> None:
        self.snapshot, self.scenario, self.channel = snapshot, scenario, channel
        self.network = Network(scenario, snapshot.aps)
        problem = self.network.problem(snapshot)
        self.problem, self.association = problem._replace(loss_db=problem.loss_db.copy()), association.copy()
        self.widest = np.array([most_blocks(scenario.ap.named(name).subcarrier_khz) for name in snapshot.aps])
        self.given_up: set[int] = set()

    def _room(self) -> Ints:
        """The blocks that each AP could still gain within 5G's widest carrier."""
        held = self.problem.aps["subcarriers"] + self.problem.reserved_subcarriers
        return np.maximum(self.widest - np.ceil(held / BLOCK_SUBCARRIERS), 0).astype(int)

    def _failing(self) -> list[int]:
        return np.flatnonzero(~ap_fits(self.problem, self.association)).tolist()

    def _stranded(self, k: int) -> Mend | None:
        """For a user that its AP could not serve alone, however large its band and its server."""
        problem, aps, m = self.problem, self.snapshot.aps, int(self.association[k])

        def served_by(ap: int, gain_db: int = 0) -> bool:
            return _served(with_more_loss(problem.cell(np.array([k]), ap), -gain_db), 0, _MOST_CORES)

        if _could_be_served(problem.cell(np.array([k]), m), self._room()[m], _MOST_CORES):
            return None
        user = self.snapshot.users[self.snapshot.first_flow[k]]
        heard = problem.loss_db[k].argsort(kind="stable").tolist()
        if (other := next(filter(served_by, heard), None)) is not None:
            self.association[k] = other
            return Mend(f"move {user} to AP {aps[other]}", aps[other], user)
        name = aps[best := heard[0]]
        if gain_db := _least(lambda db: served_by(best, db), _MOST_GAIN_DB):
            self.association[k] = best
            problem.loss_db[k, best] -= gain_db
            text = f"{user} is out of every AP's reach: it needs {gain_db} dB less loss to AP {name}"
            return Mend(text, name, user, gain_db=gain_db)
        self.given_up.add(k)
        if problem.users["short_clock"][k] == math.inf:
            return Mend(f"give {user} a faster processor, or require URLLC to offload", user=user, partial=True)
        if problem.loss_db[k, best] == math.inf:
            return Mend(f"{user} is out of every AP's reach: add an AP near it", user=user, partial=True)
        text = f"AP {name} needs faster cores, or {user} a longer deadline or smaller packets"
        return Mend(text, name, user, partial=True)

    def _capacity(self, m: int) -> Mend | None:
        """The fewest cores that any band allows, and then the fewest blocks."""
        users = np.setdiff1d(np.flatnonzero(self.association == m), list(self.given_up)).astype(int)
        cell, name, room = self.problem.cell(users, m), self.snapshot.aps[m], self._room()[m]
        if not len(users) or _served(cell, 0, 0):
            return None
        cores = _least(lambda count: _could_be_served(cell, room, count), _MOST_CORES)
        if cores is None or (blocks := _least(lambda count: _served(cell, count, cores), room)) is None:
            return Mend(f"no carrier of 5G holds all users of AP {name}: add an AP beside it", name, partial=True)
        here = np.arange(len(self.widest)) == m
        self.problem = _grown(self.problem, blocks * here, cores * here)
        amounts = [_more(count, thing) for count, thing in ((blocks, "block"), (cores, "core")) if count]
        return Mend(f"{' and '.join(amounts)} at AP {name}", name, blocks=int(blocks), cores=cores)

    def _interference(self) -> Mend | None:
        def holds(blocks: int) -> bool:
            return failing_ap(_grown(self.problem, blocks), self.association, self.channel) == NO_AP

        if (wider := _least(holds, int(self._room()[np.unique(self.association)].min()))) == 0:
            return None
        either = f"{_more(wider, 'block')} at every AP, or " if wider else ""
        return Mend(f"against interference, {either}a channel for each AP", blocks=wider or 0)

    def in_order(self) -> list[Mend]:
        """Users first, then capacity for where they end up. Interference is weighed once it is all that is left."""
        found = [self._stranded(k) for m in self._failing() for k in np.flatnonzero(self.association == m).tolist()]
        found += [self._capacity(m) for m in self._failing()]
        if any(mend and mend.partial for mend in found):
            found.append(_PARTIAL)
        else:
            found.append(self._interference())
        return list(filter(None, found))


def _brought_up(snapshot: Snapshot, scenario: Scenario, association: Ints, channel: Ints) -> Iterator[Mend]:
    """For each AP that is down, and that some users hear better than their own."""
    heard_db = scenario.as_heard(snapshot).loss_db[snapshot.first_flow, association]
    for m, name in enumerate(snapshot.aps):
        if not scenario.ap.is_down(name) or not (nearer := snapshot.loss_db[snapshot.first_flow, m] < heard_db).any():
            continue
        own = scenario.ap.own | {ap_name(name): scenario.ap.own[ap_name(name)].model_copy(update={"down": False})}
        up = scenario.model_copy(update={"ap": scenario.ap.model_copy(update={"own": own})})
        problem = Network(up, snapshot.aps).problem(snapshot)
        # With the AP up, bands that were the APs' own may have to be shared.
        dealt = channel % max(problem.shared_channels, 1)
        enough = failing_ap(problem, np.where(nearer, m, association), dealt) == NO_AP
        users = f"{nearer.sum():,} user{'s' * int(nearer.sum() != 1)}"
        outcome = "That alone gives a plan" if enough else "That helps, but is not enough by itself"
        yield Mend(f"or bring AP {name} back up, for {users} nearer to it. {outcome}", name, partial=not enough)


def mends(snapshot: Snapshot, scenario: Scenario, association: Ints, channel: Ints) -> list[Mend]:
    """Together they give the association a plan, unless one is partial. An AP to bring up is an alternative to them."""
    mending = _Mending(snapshot, scenario, association, channel)
    if obstacle := mending.network.obstacle(snapshot):
        return [Mend(obstacle.mend, partial=True), _PARTIAL]
    return [*mending.in_order(), *_brought_up(snapshot, scenario, association, channel)]
