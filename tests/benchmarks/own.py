"""What a user's code costs beside ours, and the tutorial on it at full size.

python -m tests.benchmarks.own score | rule [EPOCHS] | tutorial FOLDER [BLOCK ...]
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from edgetwin import api
from edgetwin.model.warmup import ensure_compiled
from edgetwin.solver.methods import Request, associate
from edgetwin.solver.problem import Network, strongest
from edgetwin.solver.search.exploration import candidates_around
from tests.benchmarks.measure import EDGETWIN, usage_of
from tests.docs.pages import blocks
from tests.edgetwin.test_install import build
from tests.helpers import ROOT, trained
from tests.model.test_own import PAPERS_RULE


def cpu_s(work):
    started = time.process_time()
    work()
    return time.process_time() - started


def scored_and_explored_ms(scenario, count):
    """Our exploration of 100 candidates, and `score` on the same ones: with `best_only`, and in full."""
    cases = []
    for snapshot in api.sample(scenario, count):
        problem = Network(scenario, snapshot.aps).problem(snapshot)
        request = Request(snapshot, scenario, problem, exploration=(10, 89))
        tried = candidates_around(problem, strongest(problem), (10, 89), request.rng())
        cases.append((request, tried[:, snapshot.owner]))
    works = (
        lambda: [associate("strongest", request) for request, _ in cases],
        lambda: [api.score(request.snapshot, scenario, tried, best_only=True) for request, tried in cases],
        lambda: [api.score(request.snapshot, scenario, tried) for request, tried in cases],
    )
    return np.min([[cpu_s(work) for work in works] for _ in range(3)], axis=0) * 1e3 / count


def score():
    for preset, count in (("congested-2ap", 200), ("congested-3ap", 200), ("uncertain-3ap", 5), ("factory", 1)):
        ours, best, full = scored_and_explored_ms(api.load_scenario(preset), count)
        print(f"{preset}: exploration {ours:.2f} ms; best_only {best / ours:.2f} times, in full {full / ours:.1f}")


def rule(epochs=1000):
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "rule.py")).write_text(PAPERS_RULE)
        trained({"train.epochs": 1})
        values, weights, seconds = {"train.epochs": int(epochs), "train.validation_snapshots": 1}, [], []
        for more in ({}, {"explore.rule": f"{file}:paper"}):
            seconds.append(cpu_s(lambda more=more: weights.append(trained(values | more)[1][-1].checkpoint.weights)))
    same = all((value == weights[1][name]).all() for name, value in weights[0].items())
    print(f"{seconds[1]:.1f} s as a rule, {seconds[1] / seconds[0]:.2f} times ours. The weights are the same: {same}")


def tutorial(folder, *numbers):
    """From a wheel, whose kernels are cold in a new folder. Blocks count from 1, and later ones need the earlier."""
    if not (site := Path(folder).resolve() / "site").exists():
        shutil.unpack_archive(build(ROOT, "wheel", site.parent / "wheel"), site, "zip")
    env = os.environ | {"PYTHONPATH": str(site), "PATH": f"{Path(EDGETWIN).parent}:{os.environ['PATH']}"}
    for number, script in enumerate(blocks("tutorials/train-my-network.md", "bash"), 1):
        if not numbers or str(number) in numbers:
            place = site.parent / "examples/networks" if number > 1 else site.parent
            usage = usage_of(shell := subprocess.Popen(["bash", "-euc", script], cwd=place, env=env))
            assert shell.returncode == 0
            print(f"Block {number}: {usage.seconds:.0f} s, and {usage.cpu_seconds:.0f} s of CPU", flush=True)


if __name__ == "__main__":
    ensure_compiled()
    {"score": score, "rule": rule, "tutorial": tutorial}[sys.argv[1]](*sys.argv[2:])
