"""This checkout's times beside an earlier one's: python -m tests.benchmarks.earlier exact | train FOLDER.

Make the folder with `git archive COMMIT | tar -x -C FOLDER`. The two take turns, and each one's best time counts.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.measure import run_command
from tests.helpers import ROOT, TRAIN

EXACT = """
import time, edgetwin
scenario = edgetwin.load_scenario()
snapshots = edgetwin.sample(scenario, 1000)
for polish in (False, True):
    passes = []
    for _ in range(3):
        started = time.process_time()
        for snapshot in snapshots:
            edgetwin.solve(snapshot, scenario, "exact", polish=polish)
        passes.append(1e3 * (time.process_time() - started) / len(snapshots))
    print(min(passes))
"""


def exact(folder, env):
    printed = subprocess.check_output([sys.executable, "-c", EXACT], cwd=folder, env=env)
    return dict(zip(("CPU ms without polish", "CPU ms with it"), map(float, printed.split()), strict=True))


def train(folder, env):
    usage = run_command(folder, "train", env=env)
    return {"seconds": usage.seconds, "CPU seconds": usage.cpu_seconds}


def beside(measure, earlier):
    envs = [os.environ | {"PYTHONPATH": str(checkout)} for checkout in (Path(earlier).resolve(), ROOT)]
    with tempfile.TemporaryDirectory() as then, tempfile.TemporaryDirectory() as now:
        sides = list(zip((then, now), envs, strict=True))
        for folder, env in sides if measure is train else ():
            # It compiles the kernels, and makes MLflow's store.
            run_command(folder, *TRAIN, env=env)
        turns = [[measure(*side) for side in sides] for _ in range(2)]
    for name in turns[0][0]:
        before, after = np.min([[side[name] for side in turn] for turn in turns], axis=0)
        print(f"{measure.__name__}, {name}: {before:.3g} then, {after:.3g} now: {after / before:.2f} times")


if __name__ == "__main__":
    beside({"exact": exact, "train": train}[sys.argv[1]], sys.argv[2])
