"""The learner, the replay memory and the solvers, as the training loop calls them.

A call returns a future at once. A future may be an argument of a later call, so results pass from actor to actor
without the driver.
"""

import gc
from functools import partial
from typing import Protocol

from edgetwin.model.features import Arrays, Encoder
from edgetwin.model.policy import Proposal
from edgetwin.model.replay import Batches
from edgetwin.model.settings import Settings
from edgetwin.pipeline.cluster.pool import Future, Pool
from edgetwin.pipeline.training.job import Job
from edgetwin.pipeline.training.workers import Explored, Explorer, SharedReplay
from edgetwin.solver.problem import Case, Problem
from edgetwin.twin.snapshot import Floats


class Learner(Protocol):
    """The methods of model.learner.Learner."""

    def start(self, sample: Arrays, weights: Arrays | None) -> Future[None]: ...
    def score(self, examples: Arrays) -> Future[Arrays]: ...
    def learn(self, batches: Future[Batches]) -> Future[list[float]]: ...
    def decide(self, examples: Arrays) -> Future[list[Proposal]]: ...
    def serve(self, examples: Arrays, retraining: bool) -> Future[list[Proposal]]: ...
    def stopped(self) -> Future[bool]: ...
    def state(self) -> Future[Arrays]: ...
    def restore(self, state: Arrays) -> Future[None]: ...


class Replay(Protocol):
    """The methods of workers.SharedReplay."""

    def add(self, first_epoch: int, examples: Arrays, *parts: Future[Explored]) -> Future[Batches]: ...
    def state(self) -> Future[Arrays]: ...
    def restore(self, state: Arrays) -> Future[None]: ...


class Solvers(Protocol):
    """The methods of workers.Explorer."""

    def explore(self, first: int, start: int, problems: list[Problem], scores: Future[Arrays]) -> Future[Explored]: ...
    def judge(
        self, first: int, cases: list[Case], proposals: Future[list[Proposal]], exploring: bool
    ) -> Future[Floats]: ...


def new_learner(settings: Settings, encoder: Encoder) -> object:
    # Only the learner's process pays for torch.
    from edgetwin.model import learner

    # Otherwise each full collection walks all of torch's modules.
    if not gc.get_freeze_count():
        gc.freeze()
    return learner.Learner(settings, encoder)


class Actors:
    def __init__(self, job: Job, pool: Pool) -> None:
        self.learner: Learner = pool.host("LearnerActor", partial(new_learner, job.settings, job.encoder))
        self.replay: Replay = pool.host("ReplayActor", partial(SharedReplay, job.settings))
        self.solvers: Solvers = pool.shared(Explorer(job.settings, job.stale_errors, job.encoder.code.rule))
        self.pool = pool
