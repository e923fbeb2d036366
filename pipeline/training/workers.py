"""What the solver and replay actors do, as plain classes. Neither needs Ray or torch."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgetwin.model.features import Arrays, stack
from edgetwin.model.replay import Batches, Replay
from edgetwin.model.settings import Settings
from edgetwin.model.targets import TARGETS
from edgetwin.pipeline.cluster.warmup import load_timed_kernels
from edgetwin.solver.association.exploration import Budget
from edgetwin.solver.methods import OwnMethod, Request, associate
from edgetwin.solver.problem import Problem
from edgetwin.twin.snapshot import Floats, Ints, Snapshot
from edgetwin.twin.streams import Stream, generator

# A snapshot to associate, and its problem.
Case = tuple[Snapshot, Problem]
# A problem to explore, with the `ap` and `user` arrays of its encoding.
Task = tuple[Problem, Ints, Ints]


class Contender(NamedTuple):
    """A method as it enters a comparison."""

    name: str
    method: str | OwnMethod
    budget: Budget = (0, 0)
    uses_policy: bool = False


# The columns of ApSolver.compare.
RESULT_COLUMNS = ("energy_j_per_mbit", "lower_bound_j_per_mbit", "evaluations", "time_s")


class Explored(NamedTuple):
    """`figures` has a row per snapshot: the proposal's energy, the best energy, evaluations."""

    figures: Floats
    targets: Arrays


class ApSolver:
    """Solves the APs' allocation problems for the associations that a round explores or a comparison needs."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def explore(self, first: int, start: int, tasks: list[Task], scores: Floats) -> Explored:
        """`tasks` are a round's snapshots from `start` on, and the round begins with snapshot `first` of the run."""
        settings, explore = self._settings, TARGETS[self._settings.model.kind]
        outcomes = [
            explore(*task, scores[i], settings.explore.budget, generator(settings.seed, Stream.EXPLORATION, first + i))
            for i, task in enumerate(tasks, start)
        ]
        targets = [outcome.target for outcome in outcomes if outcome.target]
        return Explored(np.array([outcome[:3] for outcome in outcomes]), stack(targets) if targets else {})

    def compare(
        self,
        first: int,
        cases: list[Case],
        contenders: Sequence[Contender],
        proposals: list[Ints] | None,
    ) -> Floats:
        """Results [snapshot, contender, RESULT_COLUMNS]."""
        settings = self._settings
        if any(contender.method in ("guarded", "exact") for contender in contenders):
            load_timed_kernels()
        results = np.empty((len(cases), len(contenders), len(RESULT_COLUMNS)))
        for i, (snapshot, problem) in enumerate(cases):
            for j, contender in enumerate(contenders):
                request = Request(
                    snapshot,
                    settings,
                    problem,
                    seed=settings.evaluate.seed,
                    index=first + i,
                    proposal=np.array(proposals[i]) if proposals and contender.uses_policy else None,
                    budget=contender.budget,
                    time_limit_s=settings.evaluate.time_limit_s,
                )
                started = time.perf_counter()
                _, energy, evaluations, bound = associate(contender.method, request)
                results[i, j] = energy, np.nan if bound is None else bound, evaluations, time.perf_counter() - started
        return results


class SharedReplay(Replay):
    """The replay memory as it is fed by the solvers."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings.train.replay_size, settings.train.batch_size, settings.seed)
        self._per_epoch = settings.train.snapshots_per_epoch

    def add(self, first_epoch: int, examples: Arrays, *parts: Explored) -> Batches:
        """Store a round in epoch order, whichever solver finished first. An infeasible snapshot stores nothing."""
        arrivals: list[list[Arrays]] = [[] for _ in range(len(examples["ap"]) // self._per_epoch)]
        start = 0
        for figures, targets in parts:
            for row, i in enumerate(start + np.flatnonzero(np.isfinite(figures[:, 1]))):
                example = {name: v[i] for name, v in examples.items()} | {name: v[row] for name, v in targets.items()}
                arrivals[i // self._per_epoch].append(example)
            start += len(figures)
        return self.advance(first_epoch, arrivals)
