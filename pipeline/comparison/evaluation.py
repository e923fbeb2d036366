"""Judge every method on the same unseen snapshots, against the proved optimum."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, count, islice

import numpy as np

from edgetwin.model.features import part
from edgetwin.model.policy import Proposal
from edgetwin.model.settings import Settings
from edgetwin.pipeline.comparison.contest import COST, Contender
from edgetwin.pipeline.comparison.summary import Results
from edgetwin.pipeline.display.heartbeat import Heartbeat
from edgetwin.pipeline.training.actors import ActorLostError, Actors, Future
from edgetwin.pipeline.training.job import Job
from edgetwin.pipeline.training.loop import survive
from edgetwin.pipeline.training.segments import Checkpoint
from edgetwin.solver.problem import Case, Network
from edgetwin.twin.snapshot import Floats, Snapshot
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.drift import after_changes
from edgetwin.twin.world.source import Source

# What turns cases into a network's proposals, or a future of them.
Propose = Callable[[list[Case]], Future[list[Proposal]] | list[Proposal]]

# The margins that are tried, in standard deviations of the error.
_MARGINS = np.arange(13) / 4
_PAIRS_PER_CHUNK = 2000


def baselines(settings: Settings, source: Source) -> list[Contender]:
    snapshot = next(unseen(settings, source))
    has_distances = snapshot.distance_m is not None and np.isfinite(snapshot.distance_m).all()
    controls = [
        Contender("exact", "exact"),
        Contender("exact_margin", "exact", margin_db=None),
        Contender("hedged", "hedged"),
    ]
    return [
        *([Contender("nearest", "nearest")] if has_distances else []),
        Contender("strongest", "strongest"),
        Contender("strongest_explored", "strongest", settings.explore.budget),
        Contender("game", "game"),
        Contender("guarded", "guarded"),
        *(controls if settings.uncertain else []),
        Contender("optimum", "exact", knows_truth=True),
    ]


def with_policy(settings: Settings) -> list[Contender]:
    return [
        Contender("policy", "policy", uses_policy=True),
        Contender("policy_explored", "policy", settings.explore.budget, uses_policy=True),
        Contender("policy_guarded", "guarded", uses_policy=True),
        *([Contender("policy_hedged", "hedged", uses_policy=True)] if settings.uncertain else []),
    ]


def unseen(settings: Settings, source: Source) -> Iterator[Snapshot]:
    """They depend on `evaluate.seed` and not on `seed`, so all runs of one scenario meet the same ones."""
    source = after_changes(source, settings.train.epochs - 1)
    return source.snapshots(settings.evaluate.snapshots, settings.evaluate.seed, Stream.UNSEEN)


def compare(
    actors: Actors,
    settings: Settings,
    snapshots: Iterable[Snapshot],
    contenders: Sequence[Contender],
    propose: Propose | None = None,
) -> Results:
    remaining = iter(snapshots)
    first = next(remaining)
    network, size = Network(settings, first.aps), min(50, max(1, _PAIRS_PER_CHUNK // first.loss_db.size))
    # Interference makes each snapshot slow, and progress is told chunk by chunk.
    size = min(size, 4) if network.shared_channels else size
    remaining, heartbeat = chain([first], remaining), Heartbeat()
    done: list[Floats] = []
    waiting: deque[Future[Floats]] = deque()
    for number in count():
        if not (chunk := list(islice(remaining, size))):
            break
        cases = [(snapshot, network.problem(snapshot)) for snapshot in chunk]
        proposals = propose(cases) if propose else None
        waiting.append(actors.solvers.next().compare(number * size, cases, contenders, proposals))
        if len(waiting) > 2 * len(actors.solvers):
            done.append(actors.get(waiting.popleft()))
            heartbeat.beat(f"{len(contenders)} methods compared on {len(done) * size:,} snapshots")
    results = np.concatenate(done + actors.get_all(waiting))
    return {contender.name: results[:, j] for j, contender in enumerate(contenders)}


def _tuned(actors: Actors, settings: Settings, source: Source, contender: Contender) -> Contender:
    """With the margin that costs least on validation snapshots. These have the real errors, whatever was stated."""
    spread_db = settings.true_errors.spread_db
    trials = [contender._replace(name=str(margin), margin_db=margin) for margin in np.unique(_MARGINS * spread_db)]
    count = min(settings.train.validation_snapshots, settings.evaluate.snapshots)
    snapshots = after_changes(source, settings.train.epochs - 1).snapshots(
        count, settings.evaluate.seed, Stream.VALIDATION
    )
    results = compare(actors, settings, snapshots, trials)
    return min(trials, key=lambda trial: results[trial.name][:, COST].mean())._replace(name=contender.name)


def compare_on_unseen(
    actors: Actors, settings: Settings, source: Source, contenders: Sequence[Contender], propose: Propose | None = None
) -> Results:
    ready = [_tuned(actors, settings, source, c) if c.margin_db is None else c for c in contenders]
    return compare(actors, settings, unseen(settings, source), ready, propose)


def judge_trained(job: Job, actors: Actors, checkpoint: Checkpoint, contenders: Sequence[Contender]) -> Results:
    losses_in_a_row = 0
    while True:
        try:
            actors.get(actors.learner.restore(part(checkpoint.state, "learner")))
            return compare_on_unseen(actors, job.settings, job.source, contenders, actors.learner.propose)
        except ActorLostError as error:
            losses_in_a_row += 1
            survive(error, losses_in_a_row)
