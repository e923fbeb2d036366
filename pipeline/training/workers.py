"""What the solver and replay actors do, as plain classes. Neither needs Ray or torch."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from edgetwin.model.features import Arrays, stack
from edgetwin.model.policy import Proposal
from edgetwin.model.replay import Batches, Replay
from edgetwin.model.settings import Settings
from edgetwin.model.targets import TARGETS
from edgetwin.pipeline.comparison.judging import Contender, judge_cases
from edgetwin.solver.problem import Case, Problem
from edgetwin.twin.files.plugins import UserCode
from edgetwin.twin.snapshot import Floats, Ints
from edgetwin.twin.streams import Stream, generator
from edgetwin.twin.world.staleness import StaleErrors


class Explored(NamedTuple):
    figures: Floats  # A row for each snapshot: the numbers of its Outcome
    counts: Ints  # How many targets each snapshot gave
    targets: Arrays  # All of them, stacked in that order


@dataclass(frozen=True, eq=False)
class Explorer:
    """The solver actors' part in a training."""

    settings: Settings
    stale_errors: StaleErrors | None = None
    rule: UserCode | None = None

    def explore(self, first: int, start: int, problems: list[Problem], scores: Arrays) -> Explored:
        """`problems` are a round's snapshots from `start` on, and the round begins with snapshot `first` of the run."""
        settings, more = self.settings, {"errors": self.stale_errors, "rule": self.rule}
        explore = partial(
            TARGETS[settings.model.architecture], **{name: given for name, given in more.items() if given}
        )
        outcomes = [
            explore(problem, scores, row, settings, generator(settings.seed, Stream.EXPLORATION, first + row))
            for row, problem in enumerate(problems, start)
        ]
        targets = [target for outcome in outcomes for target in outcome.targets]
        return Explored(
            np.array([outcome[:-1] for outcome in outcomes], float),
            np.array([len(outcome.targets) for outcome in outcomes]),
            stack(targets) if targets else {},
        )

    def judge(self, first: int, cases: list[Case], proposals: list[Proposal], exploring: bool) -> Floats:
        """[snapshot, the network alone and then with exploration, RESULT_COLUMNS]."""
        budgets = [(0, 0), self.settings.explore.budget][: 1 + exploring]
        return judge_cases(self.settings, first, cases, [Contender("", "policy", b) for b in budgets], proposals)


class SharedReplay(Replay):
    """The replay memory as it is fed by the solvers."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings.train.replay_size, settings.train.batch_size, settings.seed)
        self._per_epoch = settings.train.snapshots_per_epoch

    def add(self, first_epoch: int, examples: Arrays, *parts: Explored) -> Batches:
        """Store each target with its snapshot's encoding, in epoch order, whichever solver finished first."""
        counts, filled = np.concatenate([part.counts for part in parts]), [p.targets for p in parts if p.targets]
        arrivals: Arrays = {}
        if filled:
            arrivals = {name: np.repeat(values, counts, axis=0) for name, values in examples.items()}
            arrivals |= {name: np.concatenate([targets[name] for targets in filled]) for name in filled[0]}
        return self.advance(first_epoch, counts.reshape(-1, self._per_epoch).sum(axis=1).tolist(), arrivals)
