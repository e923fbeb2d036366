"""The association methods by name, behind one call."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from edgetwin.solver.association.exact import exact
from edgetwin.solver.association.exploration import Budget, Found, best_shared, candidates_around, explore
from edgetwin.solver.association.guarded import guarded
from edgetwin.solver.association.hedged import hedged
from edgetwin.solver.association.polish import polish
from edgetwin.solver.association.progress import Watch
from edgetwin.solver.association.search import coalition_game, exhaustive
from edgetwin.solver.association.sharing import share_channels
from edgetwin.solver.association.truths import judge_under_error
from edgetwin.solver.handover.steady import steady
from edgetwin.solver.outlook import foresee
from edgetwin.solver.plan import Plan, make_plan, moves_of
from edgetwin.solver.problem import Problem, strongest
from edgetwin.solver.sharing.settling import settle
from edgetwin.solver.stay import Stay
from edgetwin.twin import limits
from edgetwin.twin.errors import InputError
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import NO_AP, Floats, Ints, Snapshot
from edgetwin.twin.streams import Stream, generator

# A user's own method: the index of an AP for each flow of the snapshot.
OwnMethod = Callable[[Snapshot, Scenario], ArrayLike]

TIME_LIMITS_S = {"guarded": 1.0, "hedged": 1.0, "exact": 30.0}
# Polishing has what the search left of the time limit, and at least this share of it.
_POLISH_SHARE = 0.1
GAME_EVALUATIONS = 20_000
_ASSOCIATIONS_AT_ONCE = 1 << 15
# On shared channels: the least default time limit; and for each search the share of its time that goes to the plan
# without interference, and the idle rounds that end it in a small network.
_SHARED_LIMIT_S = 10.0
_SHARED_EFFORT = {"guarded": (0.3, 10), "exact": (0.33, 40)}


@dataclass(frozen=True)
class Request:
    """One snapshot to associate."""

    snapshot: Snapshot
    scenario: Scenario
    problem: Problem  # The two above, as arrays
    seed: int = 0  # Of the method's random draws
    index: int = 0  # The snapshot's place in its table, so that each has draws of its own
    proposal: Ints | None = None  # A policy's AP for each user
    budget: Budget = (0, 0)  # Candidates to explore
    time_limit_s: float | None = None  # None for the method's default
    watch: Watch | None = None  # Told of each gain of a timed search
    stay: Stay | None = None  # The present association, where handovers count

    def rng(self) -> np.random.Generator:
        return generator(self.seed, Stream.METHOD, self.index)


def _explored(request: Request, start: Ints) -> Found:
    problem, rng = request.problem, request.rng()
    if not (problem.error_db and any(request.budget)):
        return explore(problem, start, request.budget, rng)[0]
    candidates = candidates_around(problem, start, request.budget, rng)
    judged = judge_under_error(problem, candidates, request.scenario.hedging.draws, rng, reach=1.0)
    return Found(candidates[judged.best], judged.costs_j_per_mbit[judged.best], len(candidates))


def _given(request: Request) -> Found:
    snapshot = request.snapshot
    assert snapshot.given_ap is not None
    return _explored(request, np.maximum(snapshot.given_ap[snapshot.first_flow], 0))


def _distances_in_reach_m(snapshot: Snapshot) -> Floats:
    assert snapshot.distance_m is not None
    return np.where(np.isfinite(snapshot.loss_db), snapshot.distance_m, np.inf)


def _nearest(request: Request) -> Found:
    return _explored(request, _distances_in_reach_m(request.snapshot)[request.snapshot.first_flow].argmin(axis=1))


def _policy(request: Request) -> Found:
    assert request.proposal is not None
    return _explored(request, request.proposal)


def _game(request: Request) -> Found:
    seed = int(request.rng().integers(2**62))
    found = Found(*coalition_game(request.problem, strongest(request.problem), seed, GAME_EVALUATIONS))
    if not request.problem.shared_channels:
        return found
    energy_j_per_mbit, air = settle(request.problem, found.association)
    return found._replace(energy_j_per_mbit=energy_j_per_mbit, air=air)


def _exhaustive(request: Request) -> Found:
    problem = request.problem
    association, energy_j_per_mbit, count = exhaustive(problem)
    if not problem.shared_channels:
        return Found(association, energy_j_per_mbit, count, energy_j_per_mbit)
    best, (users, aps) = settle(problem, association), problem.loss_db.shape
    for start in range(0, count, _ASSOCIATIONS_AT_ONCE):
        numbers = np.arange(start, min(start + _ASSOCIATIONS_AT_ONCE, count))
        best = best_shared(problem, numbers[:, None] // aps ** np.arange(users) % aps, best)
    return Found(best.air.association, best.energy_j_per_mbit, count, energy_j_per_mbit, best.air)


def _limit_s(request: Request, method: str) -> float:
    if request.time_limit_s is not None:
        return request.time_limit_s
    return max(TIME_LIMITS_S[method], _SHARED_LIMIT_S if request.problem.shared_channels else 0)


def _on_shared_channels(request: Request, method: str) -> Found:
    problem, limit_s, started = request.problem, _limit_s(request, method), time.monotonic()
    share, patience = _SHARED_EFFORT[method]
    if request.watch:
        request.watch(Found(strongest(problem), math.inf, 1))
    apart = METHODS[method](
        replace(request, problem=problem.with_own_bands(), time_limit_s=share * limit_s, watch=None)
    )
    patience += patience * len(problem.users) // 50
    return share_channels(problem, apart, request.proposal, started + limit_s, patience, request.rng(), request.watch)


def _exact(request: Request) -> Found:
    if request.problem.shared_channels:
        return _on_shared_channels(request, "exact")
    return exact(request.problem, _limit_s(request, "exact"), request.watch)


def _steady(request: Request, method: str) -> Found:
    assert request.stay is not None
    problem = request.problem if method == "hedged" else request.problem.with_error(0.0)
    draws, limit_s = request.scenario.hedging.draws, _limit_s(request, method)
    return steady(problem, request.stay, request.proposal, draws, limit_s, request.rng())


def _guarded(request: Request) -> Found:
    if request.stay:
        return _steady(request, "guarded")
    if request.problem.shared_channels:
        return _on_shared_channels(request, "guarded")
    return guarded(request.problem, request.proposal, _limit_s(request, "guarded"), request.watch)


def _hedged(request: Request) -> Found:
    if request.stay:
        return _steady(request, "hedged")
    if request.problem.shared_channels:
        # Reports are exact there, so there is nothing to hedge against.
        return _guarded(request)
    draws, limit_s = request.scenario.hedging.draws, _limit_s(request, "hedged")
    return hedged(request.problem, request.proposal, draws, limit_s, request.rng(), request.watch)


METHODS: dict[str, Callable[[Request], Found]] = {
    "given": _given,
    "strongest": lambda request: _explored(request, strongest(request.problem)),
    "nearest": _nearest,
    "game": _game,
    "exhaustive": _exhaustive,
    "exact": _exact,
    "policy": _policy,
    "guarded": _guarded,
    "hedged": _hedged,
}
EXPLORING = ("given", "strongest", "nearest", "policy")
TIMED = tuple(TIME_LIMITS_S)
POLISHED = ("guarded", "exact")


def default_method(scenario: Scenario) -> str:
    return "hedged" if scenario.channel.report_error_db else "guarded"


def check_snapshot(method: str, snapshot: Snapshot) -> None:
    """Refuse a snapshot that lacks what the method needs."""
    users, aps = len(snapshot.first_flow), len(snapshot.aps)
    if method == "exhaustive" and aps**users > limits.EXHAUSTIVE_ASSOCIATIONS:
        raise InputError(
            f"--method exhaustive: {aps}^{users} associations is past the limit of "
            f"{limits.EXHAUSTIVE_ASSOCIATIONS:,}. --method exact finds the same optimum."
        )
    if method not in ("given", "nearest"):
        return
    column = "ap" if method == "given" else "distance_m_<AP name>"
    if (snapshot.given_ap if method == "given" else snapshot.distance_m) is None:
        raise InputError(f"--method {method} needs the column {column}. Add it, or choose another method.")
    empty = snapshot.given_ap == NO_AP if method == "given" else np.isinf(_distances_in_reach_m(snapshot)).all(axis=1)
    for flow in np.flatnonzero(empty & np.isfinite(snapshot.loss_db).any(axis=1)):
        raise InputError(f"snapshot {snapshot.name}, user {snapshot.users[flow]}: {column} is empty. Fill it in.")


def _own(request: Request, method: OwnMethod) -> Found:
    snapshot = request.snapshot
    ap = np.asarray(method(snapshot, request.scenario))
    name = getattr(method, "__name__", "The method")
    if ap.shape != (len(snapshot.users),) or not np.isin(ap, np.arange(len(snapshot.aps))).all():
        raise InputError(f"{name} should return an AP index, 0 to {len(snapshot.aps) - 1}, for each flow.")
    association = ap[snapshot.first_flow].astype(np.int64)
    if (association[snapshot.owner] != ap).any():
        raise InputError(f"{name} should give both flows of a dual-service user the same AP.")
    return _explored(request, association)


def associate(method: str | OwnMethod, request: Request) -> Found:
    if not isinstance(method, str):
        return _own(request, method)
    check_snapshot(method, request.snapshot)
    return METHODS[method](request)


def plan(method: str | OwnMethod, request: Request, polishing: bool = True) -> Plan:
    started = time.monotonic()
    found = associate(method, request)
    # Polish knows nothing of interference or of handovers.
    polishing &= not (request.problem.shared_channels or request.stay)
    if polishing and isinstance(method, str) and method in POLISHED:
        limit_s = _limit_s(request, method)
        deadline = max(started + limit_s, time.monotonic() + _POLISH_SHARE * limit_s)
        found = found._replace(
            association=polish(request.problem, found.association, found.energy_j_per_mbit, deadline)
        )
    return plan_of(found, method, request)


def plan_of(found: Found, method: str | OwnMethod, request: Request) -> Plan:
    searched = method in TIMED or found.evaluations > 1
    answer = make_plan(request.snapshot, request.scenario, request.problem, found, searched)
    if request.stay:
        answer = replace(answer, moves=moves_of(request.snapshot, request.stay, found.association))
    if not (request.problem.error_db or method == "hedged"):
        return answer
    return replace(answer, _foresee=partial(foresee, request.problem, found.association, request.seed, request.index))
