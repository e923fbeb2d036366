"""What a second solver actor gives, what one learner can keep busy, and how sweeps and memory grow."""

import statistics
import sys
import tempfile
import time

from edgetwin import api
from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.cluster.pool import Pool, Proxy
from edgetwin.pipeline.cluster.runtime import Resources, ray_session
from edgetwin.pipeline.comparison.evaluation import unseen
from edgetwin.pipeline.comparison.judging import Contender, Judging
from edgetwin.pipeline.records.runner import Runner
from edgetwin.pipeline.training.job import prepare
from edgetwin.pipeline.training.loop import train
from edgetwin.twin.files.loading import PRESETS
from tests.benchmarks.measure import run_command

WORKLOADS = {
    "default": {"train.epochs": 1000},
    "uncertain-3ap": {"train.epochs": 2000},
    "2 dual-service users of 8": {"users": {"urllc": 3, "delay_tolerant": 3, "dual": 2}, "train.epochs": 1000},
    "5 dual-service users": {"users": {"urllc": 0, "delay_tolerant": 0, "dual": 5}, "train.epochs": 750},
}


def workload(name):
    preset = name if name in PRESETS else "congested-2ap"
    job = prepare(
        api.load_scenario(preset, WORKLOADS[name] | {"train.validation_snapshots": 1, "evaluate.snapshots": 1000})
    )
    ensure_compiled(job.settings, job.settings.model)
    return job


def costs():
    """Each part's milliseconds per epoch, in one process, after a first segment has loaded everything."""
    for name in WORKLOADS:
        job = workload(name)
        pool, spent = Pool(), {"learner": 0.0, "solver": 0.0}

        def clocked(part, member, spent=spent):
            def call(method, *arguments):
                started = time.perf_counter()
                result = getattr(member, method)(*arguments)
                spent[part] += time.perf_counter() - started
                return result

            return Proxy(call)

        pool.shared = lambda work, clocked=clocked: clocked("solver", work)
        pool.host = lambda name, build, clocked=clocked: clocked("learner", build()) if "Learner" in name else build()
        segments = train(job, pool, None)
        next(segments)
        spent.update(learner=0.0, solver=0.0)
        started = time.perf_counter()
        epochs = sum(len(segment.columns["epoch"]) for segment in segments)
        spent["driver and replay"] = time.perf_counter() - started - sum(spent.values())
        each = ", ".join(f"{part} {1e3 * seconds / epochs:.2f} ms" for part, seconds in spent.items())
        print(f"{name}: {each}; solver / learner = {spent['solver'] / spent['learner']:.1f}")


def solvers_alone(job, actors):
    """Evaluations a second when the solvers explore and nobody learns."""
    snapshots = unseen(job.settings, job.source)
    work = Judging(job.settings, snapshots, [Contender("explored", "strongest", job.settings.explore.budget)])
    Runner(actors).run("loading", work, len(snapshots), "snapshots")
    started = time.perf_counter()
    results = Runner(actors).run("timed", work, len(snapshots), "snapshots")
    return results.figure("explored", "evaluations").sum() / (time.perf_counter() - started)


def whole_loop(job, actors):
    """The same in training, where the learner, the replay and the driver share the cores with the solvers."""
    segments = train(job, actors, None)
    next(segments)
    started = time.perf_counter()
    return sum(segment.columns["evaluations"].sum() for segment in segments) / (time.perf_counter() - started)


def pool():
    with ray_session(None, 2):
        for name in list(WORKLOADS)[1:]:
            job, rates = workload(name), []
            for count in (1, 2):
                with Pool(Resources(count)) as actors:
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
