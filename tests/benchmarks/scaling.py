"""What a second solver actor gives, what one learner can keep busy, and how sweeps and memory grow."""

import statistics
import sys
import tempfile
import time
from contextlib import closing

from edgetwin import api
from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.cluster.runtime import ray_session
from edgetwin.pipeline.comparison.evaluation import compare
from edgetwin.pipeline.comparison.judging import Contender
from edgetwin.pipeline.training.actors import Actors, SolverPool, proxy
from edgetwin.pipeline.training.job import prepare
from edgetwin.pipeline.training.loop import train
from edgetwin.twin.files.loading import PRESETS
from edgetwin.twin.streams import Stream
from tests.benchmarks.measure import run_command

WORKLOADS = {
    "default": {"train.epochs": 1000},
    "uncertain-3ap": {"train.epochs": 2000},
    "2 dual-service users of 8": {"users": {"urllc": 3, "delay_tolerant": 3, "dual": 2}, "train.epochs": 1000},
    "5 dual-service users": {"users": {"urllc": 0, "delay_tolerant": 0, "dual": 5}, "train.epochs": 750},
}


def workload(name):
    preset = name if name in PRESETS else "congested-2ap"
    job = prepare(api.load_scenario(preset, WORKLOADS[name] | {"train.validation_snapshots": 1}))
    ensure_compiled(job.settings, job.settings.model)
    return job


def costs():
    """Each part's milliseconds per epoch, in one process, after a first segment has loaded everything."""
    for name in WORKLOADS:
        job = workload(name)
        actors, spent = Actors(job.settings, job.encoder), {"learner": 0.0, "solver": 0.0}

        def clocked(part, member, spent=spent):
            def call(method, *arguments):
                started = time.perf_counter()
                result = getattr(member, method)(*arguments)
                spent[part] += time.perf_counter() - started
                return result

            return proxy(call)

        actors.learner = clocked("learner", actors.learner)
        actors.solvers = SolverPool([clocked("solver", actors.solvers.next())])
        segments = train(job, actors, None)
        next(segments)
        spent.update(learner=0.0, solver=0.0)
        started = time.perf_counter()
        epochs = sum(len(segment.columns["epoch"]) for segment in segments)
        spent["driver and replay"] = time.perf_counter() - started - sum(spent.values())
        each = ", ".join(f"{part} {1e3 * seconds / epochs:.2f} ms" for part, seconds in spent.items())
        print(f"{name}: {each}; solver / learner = {spent['solver'] / spent['learner']:.1f}")


def solvers_alone(job, actors):
    """Evaluations a second when the solvers explore and nobody learns."""
    contenders = [Contender("explored", "strongest", job.settings.explore.budget)]
    actors.get(actors.learner.stopped())
    compare(actors, job.settings, job.source.snapshots(100, 0, Stream.VALIDATION), contenders)
    started = time.perf_counter()
    results = compare(actors, job.settings, job.source.snapshots(1000, 0, Stream.UNSEEN), contenders)
    return results["explored"][:, 2].sum() / (time.perf_counter() - started)


def whole_loop(job, actors):
    """The same in training, where the learner, the replay and the driver share the cores with the solvers."""
    segments = train(job, actors, None)
    next(segments)
    started = time.perf_counter()
    return sum(segment.columns["evaluations"].sum() for segment in segments) / (time.perf_counter() - started)


def pool():
    with ray_session(None, 2):
        from edgetwin.pipeline.cluster.ray_actors import RayActors

        for name in list(WORKLOADS)[1:]:
            job, rates = workload(name), []
            for count in (1, 2):
                with closing(RayActors(job.settings, job.encoder, count)) as actors:
                    rates.append((solvers_alone(job, actors), whole_loop(job, actors)))
            for what, one, two in zip(("solvers alone", "whole loop"), *rates, strict=True):
                print(
                    f"{name}, {what}: {one:,.0f} evaluations a second with 1 actor, {two:,.0f} with 2: {two / one:.2f}"
                )


def sweep():
    with tempfile.TemporaryDirectory() as folder:
        one, twelve = (
            run_command(folder, *command, "--set", "train.epochs=500").seconds
            for command in (["train"], ["sweep", "budgets"])
        )
    print(f"500 epochs: train {one:.1f} s, a sweep of 12 trials {twelve:.1f} s: {twelve / one:.1f} times")


def epochs():
    with tempfile.TemporaryDirectory() as folder:
        for count in (4000, 40_000):
            usage = run_command(folder, "train", "--set", f"train.epochs={count}")
            print(f"{count} epochs: driver {usage.driver_mb:.0f} MB")


def tables():
    with tempfile.TemporaryDirectory() as folder:
        run_command(folder, "sample", "--out", "one.csv")
        for command in (["--help"], ["solve", "one.csv"]):
            print(f"{command[0]}: {statistics.median(run_command(folder, *command).seconds for _ in range(5)):.2f} s")
        for count in (10_000, 100_000):
            run_command(folder, "sample", "--count", count, "--out", "links.csv")
            usage = run_command(
                folder, "solve", "links.csv", "--method", "strongest", "--json", "--out", "plan.parquet"
            )
            print(f"{count} snapshots: {usage.total_mb:.0f} MB, {usage.seconds:.0f} s")


if __name__ == "__main__":
    ensure_compiled()
    parts = {part.__name__: part for part in (costs, pool, sweep, epochs, tables)}
    for name in sys.argv[1:] or parts:
        parts[name]()
