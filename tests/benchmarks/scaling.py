"""What a second solver actor gives, what one learner can keep busy, and how sweeps and memory grow."""

import statistics
import sys
import tempfile
import time
from contextlib import closing

from pipeline import api
from pipeline.crew import Crew
from pipeline.evaluation import compare
from pipeline.job import prepare
from pipeline.runtime import ray_session
from pipeline.training import train
from pipeline.warmup import ensure_compiled
from pipeline.workers import Contender
from tests.benchmarks.measure import run_command
from twin.streams import Stream

WORKLOADS = {
    "default": {"train.epochs": 1000},
    "graph": {"model.kind": "graph", "train.epochs": 250},
    "2 dual-service users of 8": {"users": {"urllc": 3, "delay_tolerant": 3, "dual": 2}, "train.epochs": 1000},
    "5 dual-service users": {"users": {"urllc": 0, "delay_tolerant": 0, "dual": 5}, "train.epochs": 750},
}


def costs():
    """Each part's milliseconds per epoch, in one process, after a first segment has loaded everything."""
    for name, values in WORKLOADS.items():
        job = prepare(
            api.load_scenario(overrides=values | {"train.checkpoint_epochs": 125, "train.validation_snapshots": 1})
        )
        crew, spent = Crew(job.settings, job.encoder), {"learner": 0.0, "solver": 0.0}

        def clocked(part, member, spent=spent):
            def call(*arguments):
                started = time.perf_counter()
                result = member(*arguments)
                spent[part] += time.perf_counter() - started
                return result

            return call

        crew.learner, crew.solvers = clocked("learner", crew.learner), [clocked("solver", crew.solvers[0])]
        segments = train(job, crew, None)
        next(segments)
        spent.update(learner=0.0, solver=0.0)
        started = time.perf_counter()
        epochs = sum(len(segment.columns["epoch"]) for segment in segments)
        spent["driver and replay"] = time.perf_counter() - started - sum(spent.values())
        each = ", ".join(f"{part} {1e3 * seconds / epochs:.2f} ms" for part, seconds in spent.items())
        print(f"{name}: {each}; solver / learner = {spent['solver'] / spent['learner']:.1f}")


def solvers_alone(job, crew):
    """Evaluations a second when the solvers explore and nobody learns."""
    contenders = [Contender("explored", "strongest", job.settings.explore.budget)]
    crew.get([crew.learner("stopped")])
    compare(crew, job.settings, job.source.snapshots(100, 0, Stream.VALIDATION), contenders)
    started = time.perf_counter()
    results = compare(crew, job.settings, job.source.snapshots(1000, 0, Stream.UNSEEN), contenders)
    return results["explored"][:, 2].sum() / (time.perf_counter() - started)


def whole_loop(job, crew):
    """The same in training, where the learner, the replay and the driver share the cores with the solvers."""
    segments = train(job, crew, None)
    next(segments)
    started = time.perf_counter()
    return sum(segment.columns["evaluations"].sum() for segment in segments) / (time.perf_counter() - started)


def actors():
    with ray_session(None, 2):
        from pipeline.actors import RayCrew

        for name in list(WORKLOADS)[2:]:
            job, rates = prepare(api.load_scenario(overrides=WORKLOADS[name] | {"train.validation_snapshots": 1})), []
            for count in (1, 2):
                with closing(RayCrew(job.settings, job.encoder, count)) as crew:
                    rates.append((solvers_alone(job, crew), whole_loop(job, crew)))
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
    parts = {part.__name__: part for part in (costs, actors, sweep, epochs, tables)}
    for name in sys.argv[1:] or parts:
        parts[name]()
