"""Random networks, and commands in processes of their own."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from edgetwin import api
from edgetwin.pipeline.cluster.pool import Pool
from edgetwin.pipeline.comparison.evaluation import Evaluation
from edgetwin.pipeline.records.runner import Runner
from edgetwin.pipeline.training.job import prepare
from edgetwin.pipeline.training.loop import train
from edgetwin.pipeline.training.run import trained_policy
from edgetwin.solver.problem import Network

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "twin" / "examples"
FIELD = ROOT / "tests/twin/files/field"
EDGETWIN = str(Path(sys.executable).with_name("edgetwin"))
SHORT_RUN = {
    "train.epochs": 120,
    "train.round_epochs": 10,
    "train.checkpoint_epochs": 30,
    "train.replay_size": 64,
    "train.batch_size": 16,
    "train.validation_snapshots": 10,
    "evaluate.snapshots": 20,
}

OWN_METHODS = """
def loudest(snapshot, scenario):
    return snapshot.loss_db.argmin(axis=1)

def scribbler(snapshot, scenario):
    snapshot.loss_db[:, 0] += 3
    return snapshot.loss_db.argmin(axis=1)

matching = pretrained = guarded = loudest
"""


def as_flags(values):
    return [part for key, value in values.items() for part in ("--set", f"{key}={value}")]


def snapshot_of(kinds, loss_db, rate_pps=None, packet_bits=None):
    """`kinds` has a letter for each user: u(rllc), d(elay-tolerant) or b(oth)."""
    owner = np.repeat(np.arange(len(kinds)), [1 + (kind == "b") for kind in kinds])
    urllc = np.array([flag for kind in kinds for flag in {"u": [True], "d": [False], "b": [True, False]}[kind]])
    loss_db = np.array(loss_db, float).reshape(len(kinds), -1)
    return api.Snapshot(
        aps=tuple(f"ap{m}" for m in range(loss_db.shape[1])),
        users=tuple(f"user{k}" for k in owner),
        urllc=urllc,
        rate_pps=np.where(urllc, 500.0, 7.5) if rate_pps is None else np.array(rate_pps, float),
        packet_bits=np.where(urllc, 256.0, 3e5) if packet_bits is None else np.array(packet_bits, float),
        loss_db=loss_db[owner],
    )


def random_network(seed, aps=1, most_users=8, dual=False, whole=False):
    """A snapshot and AP settings: losses from 35 to 180 dB, links out of reach, one service or all, mixed traffic."""
    rng = np.random.default_rng(seed)
    kinds = rng.choice(list("udb" if dual else "ud"), rng.integers(1, most_users + 1))
    if rng.random() < 0.15:
        kinds[:] = kinds[0]
    loss_db = rng.uniform(*((35, 180) if rng.random() < 0.3 else (80, 125)), (len(kinds), aps))
    if rng.random() < 0.1:
        loss_db[rng.random(loss_db.shape) < 0.3] = np.inf
    urllc = snapshot_of(kinds, loss_db).urllc
    traffic = np.where(urllc, 500, rng.uniform(5, 10, len(urllc))), None
    if rng.random() < 0.5:
        rates = np.where(urllc, rng.choice([50, 500, 2000], len(urllc)), rng.uniform(1, 10, len(urllc)))
        sizes = rng.choice([64, 256, 800], len(urllc)), rng.choice([1e3, 75e3, 3e5, 5e5], len(urllc))
        traffic = rates, np.where(urllc, *sizes)
    ap = {
        "ap.subcarriers": int(rng.choice([6, 12, 24] if whole and dual else [6, 24, 48, 128])),
        "ap.cpu_ghz": float(rng.choice([0.01, 0.1, 0.2, 0.4, 1.6], p=[0.04, 0.16, 0.3, 0.3, 0.2])),
        "ap.whole_subcarriers": whole,
    }
    return snapshot_of(kinds, loss_db, *traffic), ap


_DEFAULT = api.load_scenario()


def scenario_with(values):
    from edgetwin.twin.files.loading import override

    return override(_DEFAULT, values)


def problem_of(snapshot, scenario):
    return Network(scenario, snapshot.aps).problem(snapshot)


def checked(snapshot, scenario, method="strongest", **options):
    """A plan that has passed the checker, if it is feasible."""
    plan = api.solve(snapshot, scenario, method, **options)
    assert api.check(snapshot, plan.allocation, scenario) == [] if plan.feasible else plan.reason
    return plan


def start(folder, *arguments, env=None, prefix=()):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [*prefix, EDGETWIN, *map(str, arguments)]
    return subprocess.Popen(command, cwd=folder, env=os.environ | (env or {}), start_new_session=True, **pipes)


def finish(process, code=0):
    out, err = process.communicate(timeout=300)
    assert process.returncode == code, err
    return out, err


def logged_runs(folder):
    """Each run of the folder's MLflow store, with the steps of its loss."""
    import mlflow

    client = mlflow.MlflowClient(f"sqlite:///{folder}/runs/mlflow.db")
    runs = client.search_runs([client.get_experiment_by_name("edgetwin").experiment_id])
    return [(run, [point.step for point in client.get_metric_history(run.info.run_id, "curve/loss")]) for run in runs]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            found += [process] if process.status() != psutil.STATUS_ZOMBIE else []
    return found


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found


TRAIN = ("train", "--actors", 0, *as_flags(SHORT_RUN))
# Files that many projects have, named like our packages.
USERS_MODULES = ("model", "solver", "twin", "pipeline", "sweeps")


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


def write_users_modules(folder):
    for name in USERS_MODULES:
        (folder / f"{name}.py").write_text("OWNER = 'the user'")


def trained(values, preset="congested-2ap", checkpoint=None):
    job = prepare(api.load_scenario(preset, values))
    return job, list(train(job, Pool(), checkpoint))


def judged(job, checkpoint):
    evaluation = Evaluation(job.settings, job.source, trained_policy(job, checkpoint))
    return {row["method"]: row for row in evaluation.report(evaluation.run(Runner()))}


def write_traced(path, aps_m=((25, 25), (175, 25), (25, 175), (175, 175))):
    """A ray tracer's file of 200 x 200 m in cells of 10 m: four blocks between streets. Gives its arrays."""
    centres_m = np.stack([*np.meshgrid(*[np.arange(5.0, 200, 10)] * 2), np.full((20, 20), 1.5)], axis=-1)
    aps_m, street = np.column_stack([aps_m, np.full(len(aps_m), 10.0)]), np.isin(np.arange(20), (2, 3, 10, 16, 17))
    distance_m = np.linalg.norm(centres_m - aps_m[:, None, None], axis=-1)
    gain = 10 ** (-3.5 - 3.5 * np.log10(distance_m) + np.random.default_rng(0).normal(0, 0.3, distance_m.shape))
    arrays = {"path_gain": gain * (distance_m < 190), "cell_centers": centres_m, "tx_positions": aps_m}
    np.savez(path, **(arrays := arrays | {"allowed": street | street[:, None]}))
    return arrays
