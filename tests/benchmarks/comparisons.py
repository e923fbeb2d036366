"""What actors give an evaluation of `hedged`, how its memory grows, and how often its intervals hold.

python -m tests.benchmarks.comparisons [speed [SNAPSHOTS] | memory | intervals]
"""

import sys
import tempfile
import time
from pathlib import Path

from edgetwin import api
from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.cluster.pool import Pool
from edgetwin.pipeline.cluster.runtime import Resources
from edgetwin.pipeline.comparison.evaluation import Evaluation
from edgetwin.pipeline.records.runner import Runner
from edgetwin.twin.world.sources import open_source
from tests.benchmarks.measure import run_command
from tests.pipeline.results.test_statistics import SEEDS_AND_SPREADS, coverage


def evaluation(count):
    scenario = api.load_scenario("uncertain-3ap", {"evaluate.snapshots": count})
    return Evaluation(scenario, open_source(scenario), only=["hedged"])


def speed(count=2000):
    """With a record. Ray's start is left out, but not the actors' loading of the kernels."""
    seconds, cpu_s, costs = {}, {}, []
    for actors in (0, 2):
        with tempfile.TemporaryDirectory() as folder, Pool(Resources(actors), prepare=ensure_compiled) as pool:
            while pool.size < actors:
                time.sleep(0.1)
            started, before_s = time.perf_counter(), time.process_time()
            results = evaluation(int(count)).run(Runner(pool, Path(folder)))
            seconds[actors], cpu_s[actors] = time.perf_counter() - started, time.process_time() - before_s
        costs.append(results.table["cost_j_per_mbit"])
        print(f"{actors} actors: {seconds[actors]:.1f} s, and the driver used {cpu_s[actors]:.2f} s of CPU", flush=True)
    print(f"{seconds[0] / seconds[2]:.2f} times as fast, with the same costs: {costs[0] == costs[1]}")
    print(f"One driver could feed {cpu_s[0] / cpu_s[2]:.0f} actors")


def memory():
    with tempfile.TemporaryDirectory() as folder:
        for count in (2000, 50_000):
            usage = run_command(folder, "evaluate", "--only", "strongest", "--count", count, "--actors", 0)
            print(f"{count} snapshots: {usage.driver_mb:.0f} MB")


def intervals():
    for seeds, spread in SEEDS_AND_SPREADS:
        mean, ratio, difference = coverage(seeds, spread, 3000)
        print(f"{seeds} seeds, {spread} apart: mean {mean:.1%}, ratio {ratio:.1%}, difference {difference:.1%}")


if __name__ == "__main__":
    ensure_compiled()
    {"speed": speed, "memory": memory, "intervals": intervals}[sys.argv[1]](*sys.argv[2:])
