"""The training loop, the same for actors on Ray and in this process.

Epochs are grouped into rounds, so that a message is worth its cost, and rounds into segments, each of which ends with
an empty pipeline and a checkpoint. The order of calls to the learner fixes which weights score which round, so the
result does not depend on the number of solvers or on their timing.
"""

import math
from collections import deque
from collections.abc import Iterator

from edgetwin.model.features import part
from edgetwin.model.replay import Batches
from edgetwin.pipeline.cluster.pool import ActorLostError, Future, Pool
from edgetwin.pipeline.training.actors import Actors
from edgetwin.pipeline.training.feed import Feed
from edgetwin.pipeline.training.job import Job
from edgetwin.pipeline.training.segments import Checkpoint, PendingSegment, Rounds, Segment, collect
from edgetwin.twin.streams import Stream

_CALIBRATION_SNAPSHOTS = 256


def _train_segment(job: Job, actors: Actors, twin: Feed, segment: range) -> PendingSegment:
    """Ask for a segment's work, without waiting for any of it."""
    learner, replay, solvers, train = actors.learner, actors.replay, actors.solvers, job.settings.train
    rounds = Rounds()
    waiting: deque[Future[Batches]] = deque()

    for epochs in _chunks(segment, train.round_epochs):
        drawn, real, retraining, watched = twin.draw(epochs)
        rounds.watched += watched
        if real:
            # Under drift: how the policy in service does on the real snapshots.
            rounds.served.append(
                solvers.judge(epochs.start, real.pairs, learner.serve(real.examples, retraining), True)
            )

        scores, problems, first = (
            learner.score(drawn.examples),
            drawn.problems,
            epochs.start * train.snapshots_per_epoch,
        )
        size = math.ceil(len(problems) / actors.pool.size)
        explored = [solvers.explore(first, i, problems[i : i + size], scores) for i in range(0, len(problems), size)]
        rounds.explored += explored

        waiting.append(replay.add(epochs.start, drawn.examples, *explored))
        if len(waiting) > train.lag_rounds:
            rounds.losses.append(learner.learn(waiting.popleft()))

    rounds.losses += [learner.learn(batches) for batches in waiting]
    validation = twin.validation(segment[-1])
    validated = solvers.judge(0, validation.pairs, learner.decide(validation.examples), False)
    return PendingSegment(segment, rounds, validated, learner.state(), replay.state(), learner.stopped())


def _chunks(whole: range, size: int) -> list[range]:
    return [whole[start : start + size] for start in range(0, len(whole), size)]


def _start_or_restore(job: Job, actors: Actors, twin: Feed, checkpoint: Checkpoint | None) -> None:
    if checkpoint:
        ready = actors.learner.restore(part(checkpoint.state, "learner"))
    else:
        count = _CALIBRATION_SNAPSHOTS if job.settings.model.architecture == "mlp" else 1
        sample = twin.cases(job.source.snapshots(count, job.settings.seed, Stream.CALIBRATION))
        ready = actors.learner.start(sample.examples, job.first_weights)
    actors.pool.get_all([ready, actors.replay.restore(part(checkpoint.state, "replay") if checkpoint else {})])


def _segments(job: Job, actors: Actors, checkpoint: Checkpoint | None) -> Iterator[Segment]:
    train, first_epoch = job.settings.train, checkpoint.epoch if checkpoint else 0
    twin = Feed(job, first_epoch)
    _start_or_restore(job, actors, twin, checkpoint)
    # Actors get the next segment before this one is collected, so they never wait for the disk or for MLflow.
    ahead = 1 if actors.pool.actors else 0
    pending: deque[PendingSegment] = deque()
    for segment in _chunks(range(first_epoch, train.epochs), train.checkpoint_epochs):
        pending.append(_train_segment(job, actors, twin, segment))
        if len(pending) > ahead:
            yield collect(actors.pool, pending.popleft(), job.settings)
    while pending:
        yield collect(actors.pool, pending.popleft(), job.settings)


def train(job: Job, pool: Pool, checkpoint: Checkpoint | None) -> Iterator[Segment]:
    """Train from the checkpoint to the end, going back to the latest one whenever an actor dies."""
    actors = Actors(job, pool)
    while not (checkpoint and checkpoint.finished):
        try:
            for segment in _segments(job, actors, checkpoint):
                yield segment
                if (checkpoint := segment.checkpoint).finished:
                    return
        except ActorLostError as error:
            pool.survive(error, checkpoint and checkpoint.epoch)
