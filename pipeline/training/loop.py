"""The training loop, the same for actors on Ray and in this process.

Epochs are grouped into rounds, so that a message is worth its cost, and rounds into segments, each of which ends with
an empty pipeline and a checkpoint. The order of calls to the learner fixes which weights score which round, so the
result does not depend on the number of solvers or on their timing.
"""

from collections import deque
from collections.abc import Iterator

from edgetwin.model.features import part
from edgetwin.model.replay import Batches
from edgetwin.pipeline.comparison.judging import Contender
from edgetwin.pipeline.training.actors import ActorLostError, Actors, Future
from edgetwin.pipeline.training.feed import Cases, Feed
from edgetwin.pipeline.training.job import Job
from edgetwin.pipeline.training.segments import Checkpoint, PendingSegment, Rounds, Segment, collect
from edgetwin.twin.errors import log
from edgetwin.twin.snapshot import Floats
from edgetwin.twin.streams import Stream

_CALIBRATION_SNAPSHOTS = 256
_MAX_LOSSES_IN_A_ROW = 5
_POLICY_ALONE = Contender("policy", "policy", uses_policy=True)


def _train_segment(job: Job, actors: Actors, twin: Feed, segment: range) -> PendingSegment:
    """Ask for a segment's work, without waiting for any of it."""
    learner, replay, solvers, train = actors.learner, actors.replay, actors.solvers, job.settings.train
    rounds = Rounds()
    waiting: deque[Future[Batches]] = deque()

    for epochs in _chunks(segment, train.round_epochs):
        drawn, real, retraining, watched = twin.draw(epochs)
        rounds.watched += watched
        if real:
            rounds.served.append(_serve_real_network(job, actors, epochs, real, retraining))

        scores = learner.score(drawn.examples)
        explored = solvers.explore(epochs.start * train.snapshots_per_epoch, drawn.problems, scores, job.stale_errors)
        rounds.explored += explored

        waiting.append(replay.add(epochs.start, drawn.examples, *explored))
        if len(waiting) > train.lag_rounds:
            rounds.losses.append(learner.learn(waiting.popleft()))

    rounds.losses += [learner.learn(batches) for batches in waiting]
    validated = _validate(actors, twin.validation(segment[-1]))
    return PendingSegment(segment, rounds, validated, learner.state(), replay.state(), learner.stopped())


def _serve_real_network(job: Job, actors: Actors, epochs: range, real: Cases, retraining: bool) -> Future[Floats]:
    """Under drift: how the policy in service does on the real snapshots, alone and with exploration."""
    proposals = actors.learner.serve(real.examples, retraining)
    contenders = [_POLICY_ALONE, _POLICY_ALONE._replace(budget=job.settings.explore.budget)]
    return actors.solvers.next().compare(epochs.start, real.pairs, contenders, proposals)


def _validate(actors: Actors, cases: Cases) -> Future[Floats]:
    return actors.solvers.next().compare(0, cases.pairs, [_POLICY_ALONE], actors.learner.decide(cases.examples))


def _chunks(whole: range, size: int) -> list[range]:
    return [whole[start : start + size] for start in range(0, len(whole), size)]


def _start_or_restore(job: Job, actors: Actors, twin: Feed, checkpoint: Checkpoint | None) -> None:
    if checkpoint:
        ready = actors.learner.restore(part(checkpoint.state, "learner"))
    else:
        count = _CALIBRATION_SNAPSHOTS if job.settings.model.kind == "mlp" else 1
        sample = twin.cases(job.source.snapshots(count, job.settings.seed, Stream.CALIBRATION))
        ready = actors.learner.start(sample.examples, job.first_weights)
    actors.get_all([ready, actors.replay.restore(part(checkpoint.state, "replay") if checkpoint else {})])


def _segments(job: Job, actors: Actors, checkpoint: Checkpoint | None) -> Iterator[Segment]:
    train, first_epoch = job.settings.train, checkpoint.epoch if checkpoint else 0
    twin = Feed(job, first_epoch)
    _start_or_restore(job, actors, twin, checkpoint)
    # Actors get the next segment before this one is collected, so they never wait for the disk or for MLflow.
    ahead = 1 if actors.concurrent else 0
    pending: deque[PendingSegment] = deque()
    for segment in _chunks(range(first_epoch, train.epochs), train.checkpoint_epochs):
        pending.append(_train_segment(job, actors, twin, segment))
        if len(pending) > ahead:
            yield collect(actors, pending.popleft(), job.settings)
    while pending:
        yield collect(actors, pending.popleft(), job.settings)


def survive(error: ActorLostError, losses_in_a_row: int) -> None:
    if losses_in_a_row >= _MAX_LOSSES_IN_A_ROW:
        raise RuntimeError(f"actors died {losses_in_a_row} times in a row: {error}") from error
    log.warning(f"An actor was lost and has been replaced; going on from the last checkpoint. ({error})")


def train(job: Job, actors: Actors, checkpoint: Checkpoint | None) -> Iterator[Segment]:
    """Train from the checkpoint to the end, going back to the latest one whenever an actor dies."""
    losses_in_a_row = 0
    while not (checkpoint and checkpoint.finished):
        try:
            for segment in _segments(job, actors, checkpoint):
                checkpoint, losses_in_a_row = segment.checkpoint, 0
                yield segment
                if checkpoint.finished:
                    return
        except ActorLostError as error:
            losses_in_a_row += 1
            survive(error, losses_in_a_row)
