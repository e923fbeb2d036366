"""A trained network, ready to answer."""

import math
import time
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

from edgetwin.model.card import Card
from edgetwin.model.earlier import EARLIER_INPUTS, SCHEDULES, inputs_of
from edgetwin.model.features import Arrays, stack
from edgetwin.model.graph.inputs import INPUTS
from edgetwin.model.graph.policy import GraphPolicy, weight_shapes
from edgetwin.model.own.rule import candidates_of, scores_by_ap
from edgetwin.model.settings import SHIPPED, Settings, policy_folder
from edgetwin.model.stored import StoredPolicy
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.samples import draw_samples, links_of
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.problem import Case, Problem
from edgetwin.solver.solution import Solution
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.plugins import UserCode
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Ints, Snapshot
from edgetwin.twin.streams import Stream, generator


class Proposal(NamedTuple):
    association: Ints  # An AP for each user
    seconds: float = 0.0  # What it took, where that was measured
    evaluations: int = 0  # The associations judged on the way to it
    channel: Ints | None = None  # Each AP's, where the policy chose them too


def _timed(decide: Callable[[Snapshot, Problem], Solution], cases: Sequence[Case]) -> list[Proposal]:
    """One by one, as an operator meets them, so that the time of each counts its features and its whole pass."""
    proposals = []
    # The first goes twice, since a first call loads code.
    for case in (cases[0], *cases):
        started, found = time.perf_counter(), decide(*case)
        proposals.append(Proposal(found.association, time.perf_counter() - started, found.evaluations, found.channel))
    return proposals[1:]


def _network(stored: StoredPolicy) -> Any:
    if (model := stored.encoder.model).architecture == "graph":
        shapes = {name: value.shape for name, value in stored.weights.items()}
        if all(shapes != weight_shapes(model.hidden_layers, model.hidden_units, n) for n in (INPUTS, *SCHEDULES)):
            raise RuntimeError("wrong shapes")
        return GraphPolicy(stored.weights, model.links_per_user)
    # Only the other networks pay for torch.
    from edgetwin.model.architectures import build_network

    return build_network(stored.encoder, stored.weights)


class Policy:
    """From a run folder, the policy folder inside one, or "pretrained". `settings` are those of its training."""

    def __init__(self, folder: str | Path | StoredPolicy) -> None:
        stored = folder if isinstance(folder, StoredPolicy) else StoredPolicy.load(Path(folder))
        self._stored, self.encoder, self.settings = stored, stored.encoder, stored.settings
        try:
            # A folder is checked now. Weights that come from a training wait, since only who asks needs torch.
            if stored is not folder:
                self.encoder.code.check_trusted(folder)
                self._network = _network(stored)
        except RuntimeError:
            raise InputError(f"{folder}: the weights do not fit policy.json. Copy both again from their run.") from None
        self._warned: set[float] = set()
        # Release 0.2's graph networks are asked as they were then, so that they answer as they did.
        self._earlier = self.encoder.model.architecture == "graph" and inputs_of(stored.weights) == EARLIER_INPUTS
        path = None if isinstance(folder, StoredPolicy) else policy_folder(folder)
        self._card = Card(path) if path and path in SHIPPED.values() else None

    def __reduce__(self) -> tuple[Any, ...]:
        return Policy, (self._stored,)

    @cached_property
    def _network(self) -> Any:
        return _network(self._stored)

    def decide(self, examples: Arrays) -> list[Ints]:
        """For each of a stack of encodings."""
        return list(self._network.decide(examples))

    def decide_one(self, snapshot: Snapshot, problem: Problem, serving: Serving | None = None) -> Ints:
        self._warn_outside([problem])
        return self.decide(stack([self.encoder.encode(snapshot, problem, serving=serving)]))[0]

    def decide_all(self, snapshots: Sequence[Snapshot], problems: Sequence[Problem]) -> list[Ints]:
        self._warn_outside(problems)
        return self.decide(self.encoder.encode_all(snapshots, problems))

    def _with_channels(self, problem: Problem, association: Ints) -> Solution:
        channel = self._network.channels(problem, association) if isinstance(self._network, GraphPolicy) else None
        return Solution(association, math.nan, 0, channel=channel)

    def _warn_outside(self, problems: Iterable[Problem]) -> None:
        if self._card:
            for problem in problems:
                self._card.warn_outside(problem)

    def propose(self, cases: Sequence[Case]) -> list[Proposal]:
        return _timed(lambda snapshot, problem: self._with_channels(problem, self.decide_one(snapshot, problem)), cases)

    def propose_by_rule(self, rule: UserCode, settings: Settings, cases: Sequence[Case]) -> list[Proposal]:
        """The best of what a user's rule makes of the network's scores."""

        def explored(snapshot: Snapshot, problem: Problem) -> Solution:
            scored = self._network.for_solvers(self.encoder.encode_all([snapshot], [problem]))
            scores = scores_by_ap(*(scored[name][0] for name in ("ap", "user", "scores")))
            rng = generator(
                settings.evaluate.seed, Stream.METHOD, zlib.crc32(problem.loss_db.astype("float32").tobytes())
            )
            candidates = candidates_of(rule, scores, scores.argmax(axis=1), rng)
            samples = draw_samples(problem, links_of(problem, candidates), settings.hedging.draws, rng)
            return Objective(problem, samples).rank(candidates).best._replace(evaluations=len(candidates), channel=None)

        return _timed(explored, cases)

    def warn_of_untrained_error(self, scenario: Scenario) -> None:
        error_db, (low, high) = scenario.channel.report_error_db, self.settings.training_errors_db
        if not low <= error_db <= high and error_db not in self._warned:
            self._warned.add(error_db)
            trained = f"{low:g} to {high:g}" if low < high else f"{low:g}"
            log.warning(f"channel.report_error_db is {error_db:g}, but the policy was trained for {trained} dB.")


# By the name of their rows, which is "" for the only one. Several under one name are seeds, and are pooled.
Policies = Mapping[str, Sequence[Policy]]


@cache
def _shipped(version: int) -> Policy:
    return Policy(SHIPPED[version])


@dataclass(frozen=True)
class ShippedProposals:
    """Those of a shipped policy, with no warning: whoever asks here judges the answer."""

    version: int

    def one(self, snapshot: Snapshot, problem: Problem, serving: Serving | None = None) -> Solution:
        policy = _shipped(self.version)
        problem = problem.with_error(min(problem.error_db, policy.settings.training_errors_db[1]))
        (association,) = policy.decide(stack([policy.encoder.encode(snapshot, problem, serving=serving)]))
        return policy._with_channels(problem, association)

    def __call__(self, cases: Sequence[Case]) -> list[Proposal]:
        return _timed(self.one, cases)
