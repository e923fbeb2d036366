"""Judge every method on the same unseen snapshots, against the proved optimum."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, count, islice

import numpy as np

from edgetwin.model.card import Card
from edgetwin.model.features import part
from edgetwin.model.policy import Proposal
from edgetwin.model.settings import PRETRAINED, Settings
from edgetwin.pipeline.comparison.judging import COST, Contender
from edgetwin.pipeline.comparison.summary import Results
from edgetwin.pipeline.comparison.tuning import Knobs, best_knobs
from edgetwin.pipeline.display.heartbeat import Heartbeat
from edgetwin.pipeline.training.actors import ActorLostError, Actors, Future
from edgetwin.pipeline.training.job import Job
from edgetwin.pipeline.training.loop import survive
from edgetwin.pipeline.training.segments import Checkpoint
from edgetwin.solver.problem import Case, Network
from edgetwin.twin.errors import log
from edgetwin.twin.snapshot import Floats, Snapshot
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.drift import after_changes
from edgetwin.twin.world.source import Source

# What turns cases into a network's proposals, or a future of them.
Propose = Callable[[list[Case]], Future[list[Proposal]] | list[Proposal]]

# The margins that are tried, in standard deviations of the error.
_MARGINS = np.arange(13) / 4
_MATCHING = {
    "gather_db": (0.0, 6.0, 12.0, 18.0, 24.0, 30.0),
    "overflow_db": (100.0, 110.0, 118.0, 124.0, 130.0, 140.0),
    "fill": (0.7, 0.85, 1.0, 1.15, 1.3),
}
# Its few coarse choices need no more snapshots than this, and every comparison pays for them.
_MOST_FOR_MATCHING = 50
_PAIRS_PER_CHUNK = 2000


def baselines(settings: Settings, source: Source, named: bool = False) -> list[Contender]:
    """With exact reports, the methods for wrong ones are there only for a choice that has `named` them."""
    snapshot = next(unseen(settings, source))
    has_distances = snapshot.distance_m is not None and np.isfinite(snapshot.distance_m).all()
    controls = [
        Contender("guarded_margin", "guarded", margin_db=None),
        Contender("exact", "exact"),
        Contender("exact_margin", "exact", margin_db=None),
        Contender("hedged", "hedged"),
    ]
    return [
        *([Contender("nearest", "nearest")] if has_distances else []),
        Contender("strongest", "strongest"),
        Contender("strongest_explored", "strongest", settings.explore.budget),
        Contender("matching", "matching"),
        Contender("game", "game"),
        Contender("guarded", "guarded"),
        *(controls if settings.uncertain or named else []),
        Contender(PRETRAINED, PRETRAINED),
        Contender("optimum", "exact", knows_truth=True),
    ]


def with_policy(settings: Settings, named: bool = False) -> list[Contender]:
    return [
        Contender("policy", "policy", uses_policy=True),
        Contender("policy_explored", "policy", settings.explore.budget, uses_policy=True),
        Contender("policy_guarded", "guarded", uses_policy=True),
        *([Contender("policy_hedged", "hedged", uses_policy=True)] if settings.uncertain or named else []),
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
    """With the settings that cost least on validation snapshots. These have the real errors, whatever was stated."""
    choices: dict[str, Sequence[float]] = {}
    if contender.margin_db is None:
        choices = {"margin_db": np.unique(_MARGINS * settings.true_errors.spread_db).tolist()}
    elif contender.method == "matching":
        choices = {name: values for name, values in _MATCHING.items() if getattr(settings.matching, name) is None}

    def trial(knobs: Knobs, name: str) -> Contender:
        if "margin_db" in knobs:
            return contender._replace(name=name, margin_db=knobs["margin_db"])
        return contender._replace(name=name, matching=settings.matching.model_copy(update=knobs) if knobs else None)

    def costs(trials: list[Knobs]) -> list[float]:
        count = min(settings.train.validation_snapshots, settings.evaluate.snapshots)
        count = min(count, _MOST_FOR_MATCHING) if contender.method == "matching" else count
        latest = after_changes(source, settings.train.epochs - 1)
        snapshots = latest.snapshots(count, settings.evaluate.seed, Stream.VALIDATION)
        results = compare(actors, settings, snapshots, [trial(knobs, str(knobs)) for knobs in trials])
        return [result[:, COST].mean() for result in results.values()]

    return trial(best_knobs(settings.matching.knobs, choices, costs), contender.name)


def compare_on_unseen(
    actors: Actors, settings: Settings, source: Source, contenders: Sequence[Contender], propose: Propose | None = None
) -> Results:
    ready = [_tuned(actors, settings, source, contender) for contender in contenders]
    if any(contender.method == PRETRAINED for contender in contenders):
        first = next(unseen(settings, source))
        Card().warn_outside(Network(settings, first.aps).problem(first))
    results = compare(actors, settings, unseen(settings, source), ready, propose)
    for tuned in filter(None, (contender.matching for contender in ready)):
        chosen = (f"matching.{name}={value:g}" for name, value in tuned if getattr(settings.matching, name) is None)
        log.info(f"Tuned: {', '.join(chosen)}.")
    return results


def judge_trained(job: Job, actors: Actors, checkpoint: Checkpoint, contenders: Sequence[Contender]) -> Results:
    losses_in_a_row = 0
    while True:
        try:
            actors.get(actors.learner.restore(part(checkpoint.state, "learner")))
            return compare_on_unseen(actors, job.settings, job.source, contenders, actors.learner.propose)
        except ActorLostError as error:
            losses_in_a_row += 1
            survive(error, losses_in_a_row)
