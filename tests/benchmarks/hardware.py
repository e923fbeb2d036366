"""The figures of docs/explanation/hardware.md: `optima`, `speed`, `default CHECKOUT` and `warehouse [RUN_DIR]`."""

import math
import os
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np

from edgetwin import api
from edgetwin.pipeline.comparison.evaluation import unseen
from edgetwin.pipeline.planning.report import device_watts
from edgetwin.pipeline.results.statistics import mean_interval, mean_share_interval
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.headroom import loss_headroom
from edgetwin.solver.methods import Request, associate
from edgetwin.solver.plan import make_plan
from edgetwin.solver.problem import Network
from edgetwin.solver.solution import Solution
from edgetwin.twin.world.sources import open_source
from tests.benchmarks.speed import CELLS
from tests.helpers import ROOT, checked, scenario_with
from tests.solver.cell.hardware_reference import Cell, drawn_cell

HARDWARE = {
    "radio.max_bits_per_hz": 5.55,
    "ap.antennas": 4,
    "ap.cores": 2,
    "device.radio_w": 1.0,
    "device.amplifier_efficiency": 0.3,
    "delay_tolerant.cycles_per_byte": 300,
}
REQUIRED = {"urllc.offload": "required", "delay_tolerant.offload": "required"}

# It uses only what earlier releases have too, and times one pass for each line that it reads.
_TIMER = """
import sys, time, numpy
from edgetwin import api
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.problem import Network
scenario, together = api.load_scenario("single-ap", {settings}), numpy.zeros(10, int)
problems = [Network(scenario, s.aps).problem(s) for s in api.sample(scenario, 100)]
for _ in sys.stdin:
    started = time.thread_time()
    for problem in problems:
        ap_energies(problem, together)
    print(time.thread_time() - started, flush=True)
"""


def optima(count=200):
    """Every plan has passed the checker, so where ours is the lower, the general solver stopped at a local optimum."""
    cells = [drawn_cell(seed) for seed in range(int(count))]
    ours = np.array([checked(snapshot, scenario_with(keys)).energy_j_per_mbit for snapshot, keys in cells])
    theirs = np.array([Cell(*cell).optimum() for cell in cells])
    for i in np.flatnonzero(~np.isclose(ours, theirs, rtol=1e-4, atol=0)):
        theirs[i] = Cell(*cells[i]).optimum(starts=30)
    neither = np.isinf(ours) & np.isinf(theirs)
    gaps = ours[~neither] / theirs[~neither] - 1
    print(
        f"{len(cells)} cells: {neither.sum()} infeasible for both, {np.sum(np.isinf(ours) != np.isinf(theirs))} for one"
    )
    print(f"Ours over the general solver's, less 1: {gaps.min():.1e} to {gaps.max():.1e}")


def _median(ratios):
    low, middle, high = np.percentile(ratios, [25, 50, 75])
    return f"{middle:.2f} (quartiles {low:.2f} to {high:.2f})"


def speed():
    """The same cells with and without the keys, in turn. Only feasible ones count, since others are quick."""
    together = np.zeros(10, np.int64)

    def seconds(problems):
        started = time.thread_time()
        for problem in problems:
            ap_energies(problem, together)
        return time.thread_time() - started

    for name, settings in CELLS.items():
        snapshots = api.sample(plain := api.load_scenario("single-ap", settings), 100)
        for offload, keys in (("optional", HARDWARE), ("required", HARDWARE | REQUIRED)):
            networks = Network(plain, ("ap0",)), Network(api.load_scenario("single-ap", settings | keys), ("ap0",))
            pairs = [[network.problem(snapshot) for network in networks] for snapshot in snapshots]
            without, with_keys = zip(*(p for p in pairs if ap_energies(p[1], together)[0] < math.inf), strict=True)
            print(f"{name}, {offload}: {_median([seconds(with_keys) / seconds(without) for _ in range(50)])}")


def default(checkout):
    """This checkout's default cell over another's. Both run on one core, in turn."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for name, settings in CELLS.items():
        command, pipes = (
            [sys.executable, "-c", _TIMER.format(settings=settings)],
            dict.fromkeys(("stdin", "stdout"), -1),
        )
        timers = [
            subprocess.Popen(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}, **pipes)
            for folder in (ROOT, checkout)
        ]

        def seconds(timer):
            timer.stdin.write(b"\n")
            timer.stdin.flush()
            return float(timer.stdout.readline())

        print(f"{name}: {_median([seconds(timers[0]) / seconds(timers[1]) for _ in range(300)])}")
        for timer in timers:
            timer.communicate()


def _judged(request, found, truths):
    """The outage share, the worst robot's and the worst camera's watts, and the headroom as reported."""
    snapshot, problem, kept = (
        request.snapshot,
        request.problem,
        Solution(found.association, math.nan, channel=found.channel),
    )
    plans = [make_plan(snapshot, request.scenario, truth, kept, False) for truth in truths]
    watts = [device_watts(snapshot, plan.allocation) for plan in plans if plan.feasible]
    worst_w = [
        np.mean([each[flows].max() for each in watts] or math.nan) for flows in (snapshot.urllc, ~snapshot.urllc)
    ]
    return 1 - len(watts) / len(truths), *worst_w, loss_headroom(problem, found.association, found.channel).amount


def warehouse(run="pretrained", snapshots=60, truths=8, *only):
    """Every method on the same unseen snapshots and truths, with a second of work for each search."""
    policy, truths = api.load_policy(run), int(truths)
    methods = only or ["strongest", "nearest", "matching", "game", "guarded", "exact", "hedged", "policy"]
    for load, keys in ((1.0, {}), (1.5, {}), (1.0, {"ap.antennas": 4})):
        scenario, rows = api.load_scenario("warehouse", keys | {"evaluate.snapshots": int(snapshots)}), []
        for index, drawn in enumerate(unseen(scenario, open_source(scenario))):
            snapshot, rng = replace(drawn, rate_pps=load * drawn.rate_pps), np.random.default_rng(index)
            problem = Network(scenario, snapshot.aps).problem(snapshot)
            true = [problem._replace(loss_db=scenario.true_errors.draw(problem.loss_db, rng)) for _ in range(truths)]
            request = Request(snapshot, scenario, problem, index=index, work_s=1.0, polishing=True)
            proposed = replace(request, proposal=policy.decide_one(snapshot, problem))
            rows.append([_judged(request, associate(m, proposed if m == "policy" else request), true) for m in methods])
        print(f"{load:g} times the load, {keys}: outage, worst robot in mW, worst camera in mW, headroom in dB")
        for method, (outages, *others) in zip(methods, np.transpose(rows, (1, 2, 0)), strict=True):
            means = [mean_interval(scale * values) for scale, values in zip((1e3, 1e3, 1), others, strict=True)]
            cells = [f"{mean:.1f} \u00b1 {high - mean:.1f}" for mean, _, high in means]
            outage = "{:.1%} ({:.1%} to {:.1%})".format(*mean_share_interval(outages))
            print(f"| `{method}` | {' | '.join([outage, *cells])} |", flush=True)


if __name__ == "__main__":
    {"optima": optima, "speed": speed, "default": default, "warehouse": warehouse}[sys.argv[1]](*sys.argv[2:])
