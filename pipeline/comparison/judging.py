"""One snapshot before every contender. They associate from its reports, and are judged on truths that none has seen."""

import math
import time
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from edgetwin.model.planner import prepared
from edgetwin.model.policy import Proposal
from edgetwin.model.settings import Settings
from edgetwin.pipeline.results.table import Results
from edgetwin.solver.methods import OwnMethod, Request, associate
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.problem import Case, Network, Problem
from edgetwin.solver.scoring import counting
from edgetwin.solver.search.exploration import Exploration
from edgetwin.solver.solution import Solution
from edgetwin.twin.fields import Section
from edgetwin.twin.snapshot import Floats, Snapshot
from edgetwin.twin.streams import Stream, generator

Propose = Callable[[Sequence[Case]], list[Proposal]]


class Contender(NamedTuple):
    """A method as it enters a comparison."""

    name: str
    method: str | OwnMethod
    budget: Exploration = (0, 0)
    propose: Propose | None = None  # The network that it starts from
    knows_truth: bool = False
    margin_db: float | None = 0.0  # Added to every reported loss. None asks for one to be tuned.
    tuned: Section | None = None  # A rule's own section, in place of the scenario's
    seed: int = 0  # Tells apart the networks that are pooled under one name


class Result(NamedTuple):
    """One contender on one snapshot."""

    energy_j_per_mbit: float  # The mean over the truths with an allocation; infinite if there is none
    lower_bound_j_per_mbit: float  # Proved of that; NaN where the method proves nothing
    evaluations: float
    time_s: float  # For one decision, the network's part included
    cost_j_per_mbit: float  # The mean over all truths, with outages at their cost
    infeasible_share: float  # Of the truths
    margin_db: float
    cut_short_share: float  # Of its answers, by the clock


RESULT_COLUMNS = Result._fields
ENERGY, BOUND, EVALUATIONS, TIME, COST, INFEASIBLE, MARGIN, CUT_SHORT = range(len(RESULT_COLUMNS))


def _truths(settings: Settings, problem: Problem) -> list[Problem]:
    """They follow from the reports, so a snapshot has its own, and the same ones in every run."""
    rng = generator(settings.evaluate.seed, Stream.TRUTH, zlib.crc32(problem.loss_db.tobytes()))
    law = settings.true_errors
    count = settings.evaluate.truths if law.spread_db else 1
    return [problem._replace(loss_db=law.draw(problem.loss_db, rng)) for _ in range(count)]


def _with_margin(contender: Contender, request: Request) -> Solution:
    """Where nothing is feasible with the whole margin, a planner would give some of it up."""
    assert contender.margin_db is not None
    for share in (1, 0.75, 0.5, 0.25) if contender.margin_db else ():
        pessimistic = request.problem._replace(loss_db=request.problem.loss_db + share * contender.margin_db)
        found = associate(contender.method, replace(request, problem=pessimistic))
        if found.energy_j_per_mbit < math.inf:
            return found
    return associate(contender.method, request)


def _result(contender: Contender, request: Request, truths: list[Problem] | None, spent_s: float) -> Result:
    started = time.perf_counter()
    if truths and contender.knows_truth:
        answers = [associate(contender.method, replace(request, problem=truth)) for truth in truths]
    else:
        answers = [_with_margin(contender, request)]
    seconds = spent_s + (time.perf_counter() - started) / len(answers)

    if truths and not contender.knows_truth:
        association, channel = answers[0].association, answers[0].channel
        energies = np.array([Objective(truth).evaluate(association, channel).energy_j_per_mbit for truth in truths])
        bounds = np.full(len(truths), np.nan)
    else:
        energies = np.array([found.energy_j_per_mbit for found in answers])
        bounds = np.array([found.lower_bound_j_per_mbit for found in answers], float)
    feasible = np.isfinite(energies)
    bound = bounds[feasible].mean() if feasible.any() else bounds.min()
    # An outage that is not proved leaves the whole snapshot unproved.
    if feasible.any() and (bounds[~feasible] < math.inf).any():
        bound = 0.0
    return Result(
        energies[feasible].mean() if feasible.any() else math.inf,
        bound,
        sum(found.evaluations for found in answers) / len(answers),
        seconds,
        np.minimum(energies, request.problem.outage_j_per_mbit).mean(),
        1 - feasible.mean(),
        contender.margin_db or 0.0,
        sum(found.cut_short for found in answers) / len(answers),
    )


def judge_cases(
    settings: Settings, first: int, cases: list[Case], contenders: Sequence[Contender], proposals: list[Proposal] | None
) -> Floats:
    """[snapshot, contender, RESULT_COLUMNS]. A proposal's time comes out of the limit of a search that starts there."""
    results, limit_s = [], settings.evaluate.stated_time_limit_s
    for offset, (snapshot, problem) in enumerate(cases):
        truths = _truths(settings, problem) if settings.uncertain else None
        start, spent_s, judged, channel = proposals[offset] if proposals else (None, 0.0, 0, None)
        for contender in contenders:
            request = Request(
                snapshot,
                settings.model_copy(update={str(contender.method): contender.tuned}) if contender.tuned else settings,
                problem,
                seed=settings.evaluate.seed,
                index=first + offset,
                proposal=None if start is None else np.array(start),
                proposal_channel=None if channel is None else np.array(channel),
                exploration=contender.budget,
                time_limit_s=None if limit_s is None else max(limit_s - spent_s, 0.0),
                work_s=settings.evaluate.time_limit_s,
            )
            with counting() as scored:
                result = _result(contender, prepared(contender.method, request), truths, spent_s)
            # What a user's method tried is known only if it asked `score`.
            tried = result.evaluations if isinstance(contender.method, str) else scored[0] or math.nan
            results.append(result._replace(evaluations=judged or tried))
    return np.array(results, float).reshape(len(cases), len(contenders), -1)


@dataclass(frozen=True, eq=False)
class Judging:
    """A pool's work: the rows of some of these snapshots."""

    settings: Settings
    snapshots: Sequence[Snapshot]
    contenders: Sequence[Contender]

    def __call__(self, numbers: range) -> Results:
        snapshots, parts = [self.snapshots[number] for number in numbers], []
        network = Network(self.settings, snapshots[0].aps)
        cases = [(snapshot, network.problem(snapshot)) for snapshot in snapshots]
        for propose, group in groupby(self.contenders, lambda contender: contender.propose):
            parts.append(
                judge_cases(self.settings, numbers.start, cases, list(group), propose(cases) if propose else None)
            )
        keys = [(contender.seed, contender.name, number) for number in numbers for contender in self.contenders]
        return Results.of(keys, RESULT_COLUMNS, np.concatenate(parts, axis=1))
