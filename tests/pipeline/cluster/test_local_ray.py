"""Whole commands on a Ray of their own: where they connect, how they end, and how they resume."""

import json
import os
import re
import shutil
import signal
from pathlib import Path

import mlflow
import psutil
import pyarrow.parquet as pq
import pytest

from edgetwin.twin.files.storage import FORMAT
from tests.helpers import SHORT_RUN, alive, as_flags, finish, start, wait_until, write_users_modules

LONGER_RUN = as_flags(SHORT_RUN | {"train.epochs": 900})


def logged_runs(folder):
    client = mlflow.MlflowClient(f"sqlite:///{folder}/runs/mlflow.db")
    runs = client.search_runs([client.get_experiment_by_name("edgetwin").experiment_id])
    return [(run, [point.step for point in client.get_metric_history(run.info.run_id, "curve/loss")]) for run in runs]


def test_a_run_survives_ctrl_c_and_kill_beside_the_users_own_modules(tmp_path):
    write_users_modules(tmp_path)
    checkpoints = tmp_path / "run/checkpoints"

    first = start(tmp_path, "train", *LONGER_RUN, "--actors", 2, "--out", "run")
    wait_until(lambda: first.poll() is not None or (checkpoints / "latest.safetensors").exists())
    started = psutil.Process(first.pid).children(recursive=True)
    os.killpg(first.pid, signal.SIGINT)
    assert "--resume" in finish(first, 130)[1]
    assert len(started) > 5 and not alive(started)

    before, second = len(list(checkpoints.iterdir())), start(tmp_path, "train", "--resume", "run", "--actors", 1)
    wait_until(lambda: second.poll() is not None or len(list(checkpoints.glob("epochs-*"))) > before + 3)
    started = psutil.Process(second.pid).children(recursive=True)
    second.kill()
    finish(second, -signal.SIGKILL)
    assert not (tmp_path / "run/summary.json").exists()

    finish(start(tmp_path, "train", "--resume", "run", "--actors", 0))
    ((run, steps),) = logged_runs(tmp_path)
    assert run.info.status == "FINISHED" and steps == list(range(10, 901, 10))
    finish(start(tmp_path, "train", *LONGER_RUN, "--actors", 0, "--out", "undisturbed"))
    for name in ("policy/weights.safetensors", "epochs.parquet"):
        assert (tmp_path / "run" / name).read_bytes() == (tmp_path / "undisturbed" / name).read_bytes()
    wait_until(lambda: not alive(started), 90)


@pytest.mark.skipif(not shutil.which("strace"), reason="strace is not installed")
def test_a_default_run_talks_to_loopback_only(tmp_path):
    tracing = (
        "strace",
        "-f",
        "--seccomp-bpf",
        "-qq",
        "-e",
        "trace=connect,bind,sendto",
        "-s",
        "0",
        "-o",
        str(tmp_path / "trace"),
    )
    finish(start(tmp_path, "train", *as_flags(SHORT_RUN), prefix=tracing))
    addresses = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', (tmp_path / "trace").read_text()))
    assert addresses and addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


SPEC = """
seeds = [0, 1]
[set]
"channel.model" = "own.py:loss_db"
"train.epochs" = 300
"train.checkpoint_epochs" = 50
"train.validation_snapshots" = 10
"evaluate.snapshots" = 20
[grid]
"model.hidden_layers" = [1, 2]
users = [{urllc = 2, delay_tolerant = 2}, {urllc = 3, delay_tolerant = 3}]
"""
# The first trial of six users to reach this draw of its training fails; later attempts pass.
OWN_CHANNEL = """
import os
import numpy as np

def loss_db(distance_m, rng):
    if len(distance_m) == 6 and tuple(rng.bit_generator.seed_seq.entropy) == (1, 0, 200):
        try:
            os.remove({fuse!r})
        except FileNotFoundError:
            pass
        else:
            raise OSError("the fuse blew")
    return 35.3 + 37.6 * np.log10(distance_m) + rng.normal(0, 4, distance_m.shape)
"""


def test_a_sweep_outlasts_a_kill_and_a_failed_trial_and_redoes_nothing(tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC)
    (tmp_path / "own.py").write_text(OWN_CHANNEL.format(fuse=str(fuse := tmp_path / "fuse")))
    sweep = tmp_path / "sweep"

    def summaries():
        return {path: path.stat().st_mtime_ns for path in sweep.glob("trials/*/summary.json")}

    first = start(tmp_path, "sweep", "spec.toml", "--out", "sweep")
    wait_until(lambda: first.poll() is not None or summaries())
    first.kill()
    finish(first, -signal.SIGKILL)
    early = summaries()
    (tmp_path / "own.py").unlink()

    fuse.touch()
    out, err = finish(start(tmp_path, "sweep", "--resume", "sweep"), 1)
    assert "the fuse blew" in err and "1 of 8 trials failed" in err and "hidden_layers=2 users=3+3" in out
    assert sorted(pq.read_table(sweep / "trials.parquet")["status"].to_pylist()) == ["failed", *["finished"] * 7]

    finish(start(tmp_path, "sweep", "--resume", "sweep"))
    assert len(summaries()) == 8 and early.items() <= summaries().items()
    trials = pq.read_table(sweep / "trials.parquet").to_pylist()
    assert len({row["optimum.energy_j_per_mbit"] for row in trials}) == 2 and len(list(sweep.glob("baselines/*"))) == 4
    assert {path.name for path in sweep.glob("figures/*")} == {
        "model.hidden_layers.png",
        "users.png",
        "energy-against-evaluations.png",
    }

    runs = logged_runs(tmp_path)
    (parent,) = (run for run, steps in runs if not steps)
    children = {run.info.run_name: run for run, steps in runs if steps == list(range(10, 301, 10))}
    assert len(runs) == 9 and children.keys() == {row["trial"] for row in trials}
    assert {run.data.tags["mlflow.parentRunId"] for run in children.values()} == {parent.info.run_id}
    best = pq.read_table(sweep / "ranking.parquet").to_pylist()[0]
    assert parent.data.tags["edgetwin.best"] == best["point"]
    for method in ("policy", "policy_explored"):
        assert parent.data.metrics[f"ratio_to_optimum/{method}"] == pytest.approx(best[f"{method}.ratio_to_optimum"])
    assert {run.info.status for run, _ in runs} == {"FINISHED"}
    assert json.loads(Path(sweep / "sweep.json").read_text())["format"] == FORMAT
