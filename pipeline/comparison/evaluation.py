"""Judge every method on the same unseen snapshots, against the proved optimum."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, count, islice
from typing import Any

import numpy as np
import pyarrow as pa

from edgetwin.model.features import Arrays, Encoder, part
from edgetwin.model.settings import Settings
from edgetwin.pipeline.comparison.statistics import (
    Interval,
    feasible_mean,
    mean_interval,
    ratio_interval,
    share_interval,
)
from edgetwin.pipeline.training.actors import ActorLostError, Actors, Future
from edgetwin.pipeline.training.job import Job
from edgetwin.pipeline.training.loop import survive
from edgetwin.pipeline.training.segments import Checkpoint
from edgetwin.pipeline.training.workers import RESULT_COLUMNS, Contender
from edgetwin.solver.association.exact import GAP
from edgetwin.solver.problem import Network
from edgetwin.twin.snapshot import Floats, Ints, Snapshot
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.drift import after_changes
from edgetwin.twin.world.sources import Source

# For each method's name: [snapshot, RESULT_COLUMNS].
Results = dict[str, Floats]
Row = dict[str, Any]

_ORDER = (
    "nearest",
    "strongest",
    "strongest_explored",
    "game",
    "guarded",
    "policy",
    "policy_explored",
    "policy_guarded",
)
_PAIRS_PER_CHUNK = 2000


def baselines(settings: Settings, source: Source) -> list[Contender]:
    snapshot = next(unseen(settings, source))
    has_distances = snapshot.distance_m is not None and np.isfinite(snapshot.distance_m).all()
    return [
        *([Contender("nearest", "nearest")] if has_distances else []),
        Contender("strongest", "strongest"),
        Contender("strongest_explored", "strongest", settings.explore.budget),
        Contender("game", "game"),
        Contender("guarded", "guarded"),
        Contender("optimum", "exact"),
    ]


def with_policy(settings: Settings) -> list[Contender]:
    return [
        Contender("policy", "policy", uses_policy=True),
        Contender("policy_explored", "policy", settings.explore.budget, uses_policy=True),
        Contender("policy_guarded", "guarded", uses_policy=True),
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
    policy: tuple[Encoder, Callable[[Arrays], Future[list[Ints]] | list[Ints]]] | None = None,
) -> Results:
    """`policy` is an encoder, and what turns its encodings into associations or a future of them."""
    remaining = iter(snapshots)
    first = next(remaining)
    network, size = Network(settings, first.aps), min(50, max(1, _PAIRS_PER_CHUNK // first.loss_db.size))
    remaining = chain([first], remaining)
    done: list[Floats] = []
    waiting: deque[Future[Floats]] = deque()
    for number in count():
        if not (chunk := list(islice(remaining, size))):
            break
        problems = [network.problem(snapshot) for snapshot in chunk]
        proposals = policy[1](policy[0].encode_all(chunk, problems)) if policy else None
        cases = list(zip(chunk, problems, strict=True))
        waiting.append(actors.solvers.next().compare(number * size, cases, contenders, proposals))
        if len(waiting) > 2 * len(actors.solvers):
            done.append(actors.get(waiting.popleft()))
    results = np.concatenate(done + actors.get_all(waiting))
    return {contender.name: results[:, j] for j, contender in enumerate(contenders)}


def judge_trained(job: Job, actors: Actors, checkpoint: Checkpoint, contenders: Sequence[Contender]) -> Results:
    losses_in_a_row = 0
    while True:
        try:
            actors.get(actors.learner.restore(part(checkpoint.state, "learner")))
            policy = job.encoder, actors.learner.decide
            return compare(actors, job.settings, unseen(job.settings, job.source), contenders, policy)
        except ActorLostError as error:
            losses_in_a_row += 1
            survive(error, losses_in_a_row)


def summarise(results: Results) -> list[Row]:
    """A row for each method; docs/metrics.md defines the columns."""
    optimum, bound = results["optimum"][:, 0], results["optimum"][:, 1]
    unproved = ~(bound >= optimum * (1 - 2 * GAP))
    all_feasible = np.isfinite([result[:, 0] for result in results.values()]).all(axis=0)
    rows = []
    for name in sorted(results, key=lambda name: (name == "optimum", (*_ORDER, name).index(name))):
        energies, _, evaluations, time_s = results[name].T
        to_strongest = ratio_interval(energies, results["strongest"][:, 0])
        rows.append(
            {
                "method": name,
                **mean_interval(energies).named("energy_j_per_mbit"),
                "common_energy_j_per_mbit": float(feasible_mean(energies[all_feasible])),
                **ratio_interval(energies, optimum).named("ratio_to_optimum"),
                **Interval(1 - to_strongest.value, 1 - to_strongest.high, 1 - to_strongest.low).named("saving"),
                **share_interval(int(np.isinf(energies).sum()), len(energies)).named("infeasible_share"),
                "lost_share": float(
                    (np.isinf(energies) & np.isfinite(optimum)).sum() / max(np.isfinite(optimum).sum(), 1)
                ),
                "unproved_share": float(unproved.mean()) if name == "optimum" else np.nan,
                "evaluations": float(evaluations.mean()),
                "time_ms": float(np.median(time_s) * 1e3),
                "snapshots": len(energies),
            }
        )
    return rows


def as_table(results: Results) -> pa.Table:
    """A row for each method and snapshot."""
    values = np.concatenate(list(results.values()))
    snapshots = len(values) // len(results)
    keys = {"method": np.repeat(list(results), snapshots), "snapshot": np.tile(np.arange(snapshots), len(results))}
    return pa.table(keys | dict(zip(RESULT_COLUMNS, values.T, strict=True)))


def from_table(table: pa.Table) -> Results:
    methods = np.array(table["method"].to_pylist())
    values = np.column_stack([table[column].to_numpy() for column in RESULT_COLUMNS])
    return {str(name): values[methods == name] for name in dict.fromkeys(methods)}
