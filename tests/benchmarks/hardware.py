"""The figures of docs/hardware.md: `optima`, `speed`, `default CHECKOUT` and `warehouse`."""

import math
import os
import subprocess
import sys
import time

import numpy as np

from edgetwin import api
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.problem import Network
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
    """The same cells with and without the keys, in turn. Only those that stay feasible count, since others are quick."""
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


if __name__ == "__main__":
    {"optima": optima, "speed": speed, "default": default}[sys.argv[1]](*sys.argv[2:])
