"""The association methods by name, behind one call."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from edgetwin.solver import tuning
from edgetwin.solver.budget import Budget, link_us
from edgetwin.solver.catalogue import EXACT_LIMIT_S, METHODS
from edgetwin.solver.headroom import failing_ap, loss_headroom, with_more_loss
from edgetwin.solver.levels.exact import proved_optimum
from edgetwin.solver.levels.first_plan import lowest_level_plan
from edgetwin.solver.levels.progress import GAP
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.samples import REPORTS, draw_samples, links_of
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.outlook import foresee
from edgetwin.solver.plan import Plan, make_plan, moves_of
from edgetwin.solver.problem import Problem, strongest
from edgetwin.solver.search.balancing import balancing
from edgetwin.solver.search.baselines import coalition_game, exhaustive
from edgetwin.solver.search.exploration import Exploration, candidates_around
from edgetwin.solver.search.search import Search
from edgetwin.solver.search.starts import fewer_handovers
from edgetwin.solver.solution import Solution, Watch
from edgetwin.twin import limits
from edgetwin.twin.errors import InputError
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import NO_AP, Floats, Ints, Snapshot
from edgetwin.twin.streams import Stream, generator

# A user's own method: the index of an AP for each flow of the snapshot.
OwnMethod = Callable[[Snapshot, Scenario], ArrayLike]

GAME_EVALUATIONS = 20_000


@dataclass(frozen=True)
class Request:
    """One snapshot to associate."""

    snapshot: Snapshot
    scenario: Scenario
    problem: Problem  # The two above, as arrays
    seed: int = 0  # Of the method's random draws
    index: int = 0  # The snapshot's place in its table, so that each has draws of its own
    proposal: Ints | None = None  # A policy's AP for each user
    exploration: Exploration = (0, 0)  # Candidates to explore
    time_limit_s: float | None = None  # On the clock, where the user gave one
    work_s: float | None = None  # Otherwise the budget, which `exact` takes on the clock. None for the default.
    watch: Watch | None = None  # Told of each gain of a search
    serving: Serving | None = None  # The present association, where handovers count
    draws: int | None = None  # In place of hedging.draws
    polishing: bool = False
    pretrained: Callable[[Snapshot, Problem, Serving | None], Solution] | None = None  # A further start for `hedged`
    proposal_channel: Ints | None = None  # Each AP's, where the policy chose them too

    def rng(self) -> np.random.Generator:
        return generator(self.seed, Stream.METHOD, self.index)

    def default_work_s(self) -> float:
        users = len(self.problem.users)
        work_s = tuning.WORK_S * max(users / tuning.USERS_PER_BUDGET, 1)
        if not self.problem.shared_channels or self.problem.only_streams_interfere:
            return work_s
        times = min(users * link_us(self.problem) * tuning.SHARED_WORK_PER_LINK, tuning.MOST_SHARED_WORK)
        return work_s * max(times, 1)

    def budget(self, share_of_limit: float = 1.0) -> Budget:
        if self.time_limit_s is not None:
            return Budget(share_of_limit * self.time_limit_s, on_clock=True)
        return Budget(self.default_work_s() if self.work_s is None else self.work_s)


def _within_limit(objective: Objective, association: Ints) -> Ints:
    if objective.handover_costs_j_per_mbit(association) < math.inf:
        return association
    return fewer_handovers(objective, association, objective.budget).association


def _explored(request: Request, start: Ints, channel: Ints | None = None) -> Solution:
    problem, serving, rng = request.problem, request.serving, request.rng()
    if serving and (allowed := _within_limit(Objective(problem, serving=serving), start)) is not start:
        # The channels were chosen for the association with all its handovers.
        start, channel = allowed, None
    candidates, samples = candidates_around(problem, start, request.exploration, rng), REPORTS
    if any(request.exploration):
        samples = draw_samples(problem, links_of(problem, candidates), request.scenario.hedging.draws, rng)
    objective = Objective(problem, samples, serving)
    known = None if channel is None else objective.evaluate(candidates[0], channel)
    return objective.rank(candidates, known=known).best._replace(evaluations=len(candidates))


def _given(request: Request) -> Solution:
    snapshot = request.snapshot
    assert snapshot.given_ap is not None
    return _explored(request, np.maximum(snapshot.given_ap[snapshot.first_flow], 0))


def _distances_in_reach_m(snapshot: Snapshot) -> Floats:
    assert snapshot.distance_m is not None
    return np.where(np.isfinite(snapshot.loss_db), snapshot.distance_m, np.inf)


def _nearest(request: Request) -> Solution:
    snapshot = request.scenario.as_heard(request.snapshot)
    return _explored(request, _distances_in_reach_m(snapshot)[snapshot.first_flow].argmin(axis=1))


def _policy(request: Request) -> Solution:
    assert request.proposal is not None
    return _explored(request, request.proposal, request.proposal_channel)


def _matching(request: Request) -> Solution:
    # SciPy takes a while to import.
    from edgetwin.solver.search.matching import matching

    return _explored(request, matching(request.problem, **request.scenario.matching.knobs))


def _balancing(request: Request) -> Solution:
    return _explored(request, *balancing(request.problem, **request.scenario.balancing.knobs))


def _first_association(request: Request) -> Ints:
    return request.serving.kept(strongest(request.problem)) if request.serving else strongest(request.problem)


def _game(request: Request) -> Solution:
    budget = Budget(request.default_work_s()) if request.problem.shared_channels else Budget()
    objective, seed = Objective(request.problem, serving=request.serving, budget=budget), request.rng().integers(2**62)
    return coalition_game(objective, _first_association(request), int(seed), GAME_EVALUATIONS)


def _exhaustive(request: Request) -> Solution:
    (users, aps), first = request.problem.loss_db.shape, np.zeros(len(request.problem.users), np.int64)
    apart, objective = Objective(request.problem.with_own_bands()), Objective(request.problem, serving=request.serving)
    best = ideal = exhaustive(apart, apart.evaluate(first))
    if not objective.is_plain:
        best = exhaustive(objective, objective.evaluate(_first_association(request)))
    return best._replace(evaluations=aps**users, lower_bound_j_per_mbit=ideal.energy_j_per_mbit)


def _with_more_headroom(request: Request, objective: Objective, found: Solution, budget: Budget) -> Solution:
    """Where a flow must offload energies are nearly flat, so a little of them is given for more dB before an outage.

    The best plan for losses just past the present headroom has more of it, if there is one.
    """
    problem, allowed = request.problem, objective.cost_j_per_mbit(found) * (1 + tuning.HEADROOM_PRICE)
    if allowed == math.inf or failing_ap(problem, found.association, found.channel) != NO_AP:
        return found
    best, reached = found, loss_headroom(problem, found.association, found.channel)
    while reached.ap != NO_AP and budget.lasts():
        worse = with_more_loss(problem, reached.amount + tuning.LEAST_HEADROOM_GAIN_DB)
        search = Search(worse, budget.part(0.5), request.rng(), request.serving, best.association)
        if (other := search.polished(search.run(), search.budget)).energy_j_per_mbit == math.inf:
            break
        other = objective.evaluate(other.association, other.channel)
        more = loss_headroom(problem, other.association, other.channel)
        if objective.cost_j_per_mbit(other) > allowed or more.amount <= reached.amount:
            break
        best, reached = other, more
    return best._replace(evaluations=found.evaluations, lower_bound_j_per_mbit=found.lower_bound_j_per_mbit)


def _left_open(found: Solution, *budgets: Budget) -> bool:
    """Whether the clock ended a search before its answer was proved."""
    proved = (found.lower_bound_j_per_mbit or 0.0) >= found.energy_j_per_mbit * (1 - 2 * GAP)
    return not proved and any(budget.cut_short for budget in budgets)


def _polished(request: Request, search: Search, found: Solution, budget: Budget) -> Solution:
    """Polish has what the search left of its budget, and at least a tenth. A least spectral radius needs none."""
    cut_short = _left_open(found, budget, search.budget)
    if request.polishing and not search.objective.only_streams_interfere:
        left_s = max(budget.left_s, tuning.POLISH_SHARE * budget.size_s)
        on_clock = request.time_limit_s is not None
        for_polish = Budget(left_s if on_clock else min(left_s, request.default_work_s()), on_clock)
        must_offload = request.scenario.must_offload
        found = search.polished(found, for_polish.part(0.5) if must_offload else for_polish)
        if must_offload:
            for_headroom = for_polish if on_clock else Budget(min(budget.size_s, request.default_work_s()))
            found = _with_more_headroom(request, search.objective, found, for_headroom)
        cut_short |= for_polish.cut_short
    return found._replace(cut_short=cut_short)


def _searched(request: Request, hedging: bool) -> Solution:
    draws = (request.draws or request.scenario.hedging.draws) if hedging else 1
    budget = request.budget()
    starts = []
    if hedging and request.problem.error_db and request.scenario.hedging.pretrained_start and request.pretrained:
        starts = [request.pretrained(request.snapshot, request.problem, request.serving)]
    if request.proposal is not None and request.proposal_channel is not None:
        starts.append(Solution(request.proposal, math.nan, channel=request.proposal_channel))
    for_search = budget.part(1 - tuning.POLISH_SHARE * (request.polishing and budget.on_clock))
    search = Search(request.problem, for_search, request.rng(), request.serving, request.proposal, draws, starts)
    return _polished(request, search, search.run(request.watch), budget)


def _exact(request: Request) -> Solution:
    """`guarded` goes first, so this is never worse. The bound leaves interference and handovers out."""
    problem, limit_s = request.problem, request.time_limit_s
    clock = Budget((request.work_s or EXACT_LIMIT_S) if limit_s is None else limit_s, on_clock=True)
    plain = Objective(problem, serving=request.serving).is_plain
    # The proof soon finds a few users' optimum by itself, and needs most of a stated limit for many.
    few = len(problem.users) <= tuning.FEW_USERS
    if plain and few and not request.polishing:
        found = proved_optimum(problem, clock, None, request.watch)
        return found._replace(cut_short=True) if _left_open(found, clock) else found
    search = Search(problem, request.budget(0.7), rng := request.rng(), request.serving)
    if plain:
        for_start = search.budget if limit_s is None else clock.part(0.25, request.default_work_s())
        start = None if few else lowest_level_plan(problem, None, for_start, request.watch).association
        return _polished(request, search, proved_optimum(problem, clock, start, request.watch), clock)
    best = search.run(request.watch)
    ideal = proved_optimum(problem.with_own_bands(), clock.part(0.5), best.association)
    if best.energy_j_per_mbit > (ideal.lower_bound_j_per_mbit or 0.0) * (1 + 1e-3):
        if len(problem.aps) ** len(problem.users) <= tuning.MOST_ENUMERATED:
            best = exhaustive(Objective(problem, serving=request.serving, budget=Budget(tuning.LISTING_S)), best)
        else:
            again = Search(problem, clock.part(0.9), rng, request.serving, ideal.association).run()
            best = min(best, again, key=search.objective.cost_j_per_mbit)
    return _polished(request, search, best._replace(lower_bound_j_per_mbit=ideal.lower_bound_j_per_mbit), clock)


_RUNS: dict[str, Callable[[Request], Solution]] = {
    "guarded": partial(_searched, hedging=False),
    "hedged": partial(_searched, hedging=True),
    "exact": _exact,
    "policy": _policy,
    "matching": _matching,
    "balancing": _balancing,
    "strongest": lambda request: _explored(request, strongest(request.problem)),
    "nearest": _nearest,
    "given": _given,
    "game": _game,
    "exhaustive": _exhaustive,
}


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


def _own(request: Request, method: OwnMethod) -> Solution:
    """The method gets copies, so that it cannot change what it, or a later method, is judged on."""
    snapshot, scenario = request.scenario.as_heard(request.snapshot), request.scenario
    copies = {field.name: copy(getattr(snapshot, field.name)) for field in fields(snapshot)}
    ap = np.asarray(method(Snapshot(**copies), scenario.model_copy(deep=bool(scenario.ap.own))))
    name = getattr(method, "__name__", "The method")
    if ap.shape != (len(snapshot.users),) or not np.isin(ap, np.arange(len(snapshot.aps))).all():
        raise InputError(f"{name} should return an AP index, 0 to {len(snapshot.aps) - 1}, for each flow.")
    association = ap[snapshot.first_flow].astype(np.int64)
    if (association[snapshot.owner] != ap).any():
        raise InputError(f"{name} should give both flows of a dual-service user the same AP.")
    return _explored(request, association)


def associate(method: str | OwnMethod, request: Request) -> Solution:
    if not isinstance(method, str):
        return _own(request, method)
    check_snapshot(method, request.snapshot)
    if METHODS[method].searches and request.problem.blocked:
        return _explored(request, _first_association(request))._replace(lower_bound_j_per_mbit=math.inf)
    return _RUNS[method](request)


def plan(method: str | OwnMethod, request: Request, polishing: bool = True) -> Plan:
    return plan_of(associate(method, replace(request, polishing=polishing)), method, request)


def plan_of(found: Solution, method: str | OwnMethod, request: Request) -> Plan:
    searched = (isinstance(method, str) and METHODS[method].searches) or found.evaluations > 1
    answer = make_plan(request.snapshot, request.scenario, request.problem, found, searched)
    if request.serving:
        answer = replace(answer, moves=moves_of(request.snapshot, request.serving, found.association))
    if not (request.problem.error_db or method == "hedged"):
        return answer
    channel = answer._state.channel if answer._state else found.channel
    foreseen = partial(foresee, request.problem, found.association, channel, request.seed, request.index)
    return replace(answer, _foresee=foreseen)
