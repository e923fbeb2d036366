"""One Ray cluster on loopback, a head without CPUs and workers that come and go, for all that needs actors or nodes."""

import json
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import mlflow
import pandas as pd
import psutil
import pyarrow.parquet as pq
import pytest
import safetensors.numpy

from edgetwin import api
from edgetwin.pipeline.cluster.pool import MOST_ACTORS, Pool
from edgetwin.pipeline.cluster.runtime import Resources
from edgetwin.pipeline.records.runner import Runner
from edgetwin.pipeline.training.job import prepare
from edgetwin.pipeline.training.loop import train
from edgetwin.pipeline.training.run_folder import RunFolder
from edgetwin.twin.errors import log
from edgetwin.twin.files.storage import FORMAT
from edgetwin.twin.jit import _cache_home
from tests.helpers import (
    EDGETWIN,
    OWN_METHODS,
    ROOT,
    SHORT_RUN,
    alive,
    as_flags,
    finish,
    free_port,
    logged_runs,
    start,
    trained,
    wait_until,
    write_users_modules,
)
from tests.model.own_code import NETWORK, OWN_RUN, write_own_code
from tests.pipeline.cluster.nodes import Nodes

pytestmark = pytest.mark.usefixtures("store")
CLOCK = "edgetwin.pipeline.cluster.capacity.time"


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    with Nodes.started(tmp_path_factory.mktemp("home")) as started:
        yield started


@pytest.fixture
def cluster(nodes):
    nodes.resize(2)
    return nodes


@pytest.fixture
def said(monkeypatch):
    """What the commands have logged so far, for another thread to read."""
    messages = []
    monkeypatch.setattr(log, "filters", [lambda record: messages.append(record.getMessage()) or True])
    return lambda words: sum(words in message for message in messages)


@pytest.fixture(scope="module")
def job():
    return prepare(api.load_scenario(overrides=SHORT_RUN | {"train.epochs": 270}))


def final_bytes(segments):
    *_, last = segments
    return {name: value.tobytes() for name, value in last.checkpoint.state.items()}


@pytest.fixture(scope="module")
def in_one_process(job):
    return final_bytes(train(job, Pool(), None))


def ask(actor, question):
    import ray

    return ray.get(actor.handle.__ray_call__.remote(question))


def stored_bytes(run):
    state = safetensors.numpy.load_file(run / "checkpoints/latest.safetensors")
    return {name: value.tobytes() for name, value in state.items()}


def test_a_run_on_an_empty_head_gives_up_resumably_or_waits_for_a_worker(nodes, edgetwin, said, in_one_process):
    nodes.resize(0)
    settings = as_flags(SHORT_RUN | {"train.epochs": 270})
    code, _, err = edgetwin("train", *settings, "--address", nodes.address, "--wait", 0, "--out", "run")
    assert code == 1 and "1 free CPU for the solver actors, and the cluster has 0 free of 0" in err
    wait_until(lambda: nodes.pending_cpus() == 0)
    # The new node has the compiled code, to save a minute, but not the receipts that say so.
    cache = Path("cache").absolute()
    receipts = shutil.ignore_patterns("*.compiled", "*.lock")
    shutil.copytree(_cache_home(), cache / "edgetwin", ignore=receipts, copy_function=os.symlink)

    def join():
        wait_until(lambda: nodes.pending_cpus() == 2 and said("Waiting for 1 free CPU"))
        nodes.add(NUMBA_CACHE_DIR=str(cache))

    with nodes.meanwhile(join):
        code, _, err = edgetwin(*shlex.split(err.partition("Continue with: edgetwin ")[2]), "--wait", 150)
    assert code == 0 and f"2 solver actors on {nodes.address}" in err, err
    assert stored_bytes(Path("run")) == in_one_process
    assert list(cache.rglob("solver.compiled"))


# Every trial stands still at one draw of its training, after its second checkpoint, for as long as the gate exists.
GATED_CHANNEL = """
import time
from pathlib import Path

def loss_db(distance_m, rng):
    seed, *draw = rng.bit_generator.seed_seq.entropy
    if draw == [0, 70] and (gate := Path({gate!r})).exists():
        (gate / str(seed)).touch()
        while gate.exists():
            time.sleep(0.1)
    return 90 + distance_m / 10
"""


def test_a_sweep_grows_with_the_cluster_and_ends_resumable_when_it_is_gone(nodes, edgetwin, said, monkeypatch):
    nodes.resize(0)
    (gate := Path("gate").absolute()).mkdir()
    Path("gated.py").write_text(GATED_CHANNEL.format(gate=str(gate)))
    Path("spec.toml").write_text('seeds = [0, 1, 2]\n[set]\n"channel.model" = "gated.py:loss_db"')

    def grow_and_vanish():
        try:
            wait_until(lambda: nodes.pending_cpus() == MOST_ACTORS)
            for workers in (1, 2):
                nodes.resize(workers)
                wait_until(lambda n=workers: (len(list(gate.iterdir())), nodes.pending_cpus()) == (n, 3 - n))
            nodes.resize(0)
            wait_until(lambda: said("Waiting for 1 free CPU for a trial: the cluster has 0 free of 0"))
        finally:
            shutil.rmtree(gate)
            # The rest of the wait passes a thousand times as fast.
            monkeypatch.setattr(CLOCK, SimpleNamespace(sleep=time.sleep, monotonic=lambda: 1000 * time.monotonic()))

    with nodes.meanwhile(grow_and_vanish):
        code, _, err = edgetwin(
            "sweep", "spec.toml", *as_flags(SHORT_RUN), "--address", nodes.address, "--out", "sweep"
        )
    assert code == 1 and said("lost its process or its node") == 2, err
    assert "raise --wait" in err and f"edgetwin sweep --resume {Path.cwd()}/sweep" in err
    trials = sorted(Path("sweep/trials").iterdir())
    assert sorted((RunFolder(trial).checkpoint() or [0])[0] for trial in trials) == [0, 60, 60]
    wait_until(lambda: nodes.pending_cpus() == 0)

    def join():
        wait_until(lambda: nodes.pending_cpus() == 3)
        nodes.resize(2)

    monkeypatch.setattr(CLOCK, time)
    with nodes.meanwhile(join):
        code, _, err = edgetwin("sweep", "--resume", "sweep", "--wait", 150)
    assert code == 0 and all(RunFolder(trial).finished for trial in trials), err


def test_a_design_is_the_same_without_actors_and_with_two_of_which_one_is_killed(cluster, edgetwin, monkeypatch):
    shared_out, calls = Pool.map, []

    def with_a_death(pool, work, chunks):
        calls.append(wait_until(lambda: not pool.actors or pool.size == 2))
        if len(calls) == 4:
            os.kill(ask(pool.actors.solvers[0], lambda _: os.getpid()), signal.SIGKILL)
        return shared_out(pool, work, chunks)

    monkeypatch.setattr(Pool, "map", with_a_death)
    values = {"layout.area_m": [300, 200], "radio.channels": 3, "channel.report_error_db": 1, "ap.cpu_ghz": 0.8}
    design = "design", *as_flags(values), "--grid-m", 100, "--max-energy", 0.2, "--share", 0.8, "--count", 25, "--json"
    (code, on_ray, err), (_, here, _) = (edgetwin(*design, "--actors", actors) for actors in (2, 0))
    assert code == 0 and on_ray == here and "An actor was lost" in err, err


COMPARISONS = {
    "evaluate": ("--scenario", "uncertain-3ap", "--count", 12, "--only", "matching,hedged", "--set", "hedging.draws=8"),
    "simulate": (
        "--scenario",
        "moving-2ap",
        *as_flags({"mobility.episodes": 6, "mobility.steps": 2, "hedging.draws": 8}),
    ),
}
# It notes who judges which snapshot or episode, and stands still from the fifth on, for as long as the gate exists.
GATED_METHOD = """
import os, time

def noted(snapshot, scenario):
    number = snapshot.name if snapshot.time_s is None else snapshot.episode
    with open({notes!r}, "a") as notes:
        print(os.getpid(), number, file=notes)
    while number >= 4 and os.path.exists({gate!r}):
        time.sleep(0.05)
    return snapshot.loss_db.argmin(axis=1)
"""


def timeless(out):
    # This process is a driver too, and hears late of nodes that other tests have removed.
    rows = (json.loads(line) for line in out.splitlines() if line.startswith("{"))
    return [row | {"time_ms": None} for row in rows]


@pytest.mark.parametrize("command", COMPARISONS)
def test_rows_are_the_same_without_actors_after_losing_a_node_and_after_a_kill(cluster, edgetwin, monkeypatch, command):
    notes, gate = Path("notes").absolute(), Path("gate").absolute()
    Path("mine.py").write_text(GATED_METHOD.format(notes=str(notes), gate=str(gate)))
    asked = command, *COMPARISONS[command], "--policy", "pretrained", "--with", "mine.py:noted", "--json"
    expected = timeless(edgetwin(*asked)[1])
    assert len(expected) > 2

    def noted():
        return {tuple(map(int, line.split())) for line in notes.read_text().splitlines()}

    notes.write_text("")
    gate.touch()
    killed = start(".", *asked, "--actors", 2, "--address", cluster.address, "--record", "record")
    wait_until(lambda: killed.poll() is not None or len({pid for pid, number in noted() if number >= 4}) == 2)
    killed.kill()
    finish(killed, -signal.SIGKILL)
    before, stage = noted(), "judged" if command == "evaluate" else "own"
    kept = {n for file in Path("record/chunks", stage).glob("[0-9]*") for n in range(*map(int, file.stem.split("-")))}
    for file in (gate, notes, Path("mine.py")):
        file.rename(f"{file}.aside")
    assert timeless(edgetwin(command, "--resume", "record", "--json")[1]) == expected
    again = {number for _, number in noted()}
    assert kept and not kept & again and not Path("record/chunks").exists()
    for actor in {pid for pid, _ in before}:
        redone = sorted(number for pid, number in before if pid == actor and number in again)
        assert redone == list(range(redone[0], redone[-1] + 1)) and len(redone) <= 4

    add, lost = Runner.add, []

    def with_a_loss(runner, *chunk):
        add(runner, *chunk)
        if not lost:
            wait_until(lambda: runner.pool.size == 2)
            lost.extend(psutil.Process(ask(solver, lambda _: os.getpid())) for solver in runner.pool.actors.solvers)
            cluster.resize(1, graceful=False)
            wait_until(lambda: len(alive(lost)) == 1)

    Path("mine.py.aside").rename("mine.py")
    monkeypatch.setattr(Runner, "add", with_a_loss)
    code, out, err = edgetwin(*asked, "--actors", 2)
    assert code == 0 and timeless(out) == expected and "An actor was lost" in err, err


def test_steps_from_actors_are_those_that_come_one_by_one(cluster, edgetwin):
    asked = "simulate", *COMPARISONS["simulate"], "--method", "guarded", "--json", "--out"
    assert edgetwin(*asked, "here.csv")[1] == edgetwin(*asked, "there.csv", "--actors", 2)[1] != ""
    assert Path("here.csv").read_text() == Path("there.csv").read_text()


def test_long_work_moves_to_actors_by_itself_but_a_users_method_stays(cluster, edgetwin, monkeypatch):
    Path("mine.py").write_text(OWN_METHODS)
    asked = "evaluate", "--only", "strongest", "--count", 40, "--json"
    _, short, err = edgetwin(*asked)
    assert "actors" not in err
    monkeypatch.setattr("edgetwin.pipeline.cluster.pool._WORTH_RAY_S", 1e-6)
    monkeypatch.setattr("edgetwin.pipeline.cluster.runtime.cores", lambda: 2)
    _, long, err = edgetwin(*asked)
    assert "2 solver actors" in err and timeless(long) == timeless(short)
    assert "actors" not in edgetwin(*asked, "--with", "mine.py:loudest")[2]


def test_a_users_network_and_rule_give_the_same_weights_on_actors_that_lack_their_files(cluster, edgetwin):
    write_own_code()
    job, whole = trained(OWN_RUN)
    killed = start(".", "train", *as_flags(OWN_RUN), "--actors", 0, "--out", "run")
    wait_until(lambda: killed.poll() is not None or Path("run/checkpoints/latest.safetensors").exists())
    killed.kill()
    finish(killed, -signal.SIGKILL)
    Path("code/mine.py").write_text(NETWORK.replace("+ self.noise", "+ self.nose"))
    faulty = prepare(job.settings)
    shutil.rmtree("code")
    with Pool(Resources(2)) as pool:
        assert final_bytes(train(job, pool, None)) == final_bytes(whole)
        with pytest.raises(api.InputError, match=r"code/mine\.py:Mine, line 18: AttributeError"):
            next(train(faulty, pool, None))
    code, _, err = edgetwin("train", "--resume", "run", "--actors", 1)
    assert code == 0 and stored_bytes(Path("run")) == final_bytes(whole), err


def test_a_sweep_under_error_on_one_channel_ranks_by_cost_and_its_actors_change_no_weight(cluster, edgetwin):
    values = SHORT_RUN | {"train.epochs": 30, "train.draws": 4, "hedging.draws": 8, "evaluate.snapshots": 2}
    values |= {"radio.channels": 1, "users.urllc": 2, "users.delay_tolerant": 2, "evaluate.truths": 4}
    Path("spec.toml").write_text('scenario = "uncertain-3ap"\n[grid]\n"channel.report_error_db" = [5]')
    code, out, err = edgetwin("sweep", "spec.toml", *as_flags(values), "--actors", 2, "--out", "sweep")
    assert code == 0 and "/ hedged" in out, err
    (row,) = pq.read_table("sweep/trials.parquet").to_pylist()
    assert row["policy.ratio_to_exact"] == pytest.approx(row["policy.cost_j_per_mbit"] / row["exact.cost_j_per_mbit"])
    assert "each with 2 actors" in err
    assert stored_bytes(Path("sweep", row["folder"])) == final_bytes(trained(values, "uncertain-3ap")[1])


def test_a_sweep_of_methods_draws_the_curves_that_python_gives_and_resumes_without_the_users_file(cluster, edgetwin):
    Path("mine.py").write_text(OWN_METHODS)
    Path("spec.toml").write_text('methods = ["strongest", "optimum"]\n[grid]\n"users.delay_tolerant" = [2, 6]')
    command = ("sweep", "spec.toml", "--set", "evaluate.snapshots=6", "--with", "mine.py:loudest", "--out", "sweep")
    code, out, err = edgetwin(*command)
    assert code == 0 and "loudest" in out and not list(Path("sweep").rglob("*.safetensors")), err
    Path("mine.py").unlink()
    next(Path("sweep").glob("trials/*/outcome.json")).unlink()
    assert edgetwin("sweep", "--resume", "sweep")[:2] == (0, out)

    curves = pd.read_parquet("sweep/curves.parquet").set_index(["method", "users.delay_tolerant"])["cost_j_per_mbit"]
    for users in (2, 6):
        scenario = api.load_scenario(overrides={"evaluate.snapshots": 6, "users.delay_tolerant": users})
        strongest, optimum = (row["cost_j_per_mbit"] for row in api.evaluate(scenario, only=["strongest", "optimum"]))
        assert dict(curves[:, users]) == {"strongest": strongest, "loudest": strongest, "optimum": optimum}
    assert len(pd.read_parquet("sweep/snapshots.parquet")) == 2 * 3 * 6
    assert Path("sweep/figures/curves.pdf").read_bytes().startswith(b"%PDF")


SPEC = """
seeds = [0, 1]
[set]
"channel.model" = "own.py:loss_db"
"train.epochs" = 100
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
    if len(distance_m) == 6 and tuple(rng.bit_generator.seed_seq.entropy) == (1, 0, 70):
        try:
            os.remove({fuse!r})
        except FileNotFoundError:
            pass
        else:
            raise OSError("the fuse blew")
    return 35.3 + 37.6 * np.log10(distance_m) + rng.normal(0, 4, distance_m.shape)
"""


def test_a_sweep_outlasts_a_kill_and_a_failed_trial_and_redoes_nothing(cluster, folder, edgetwin):
    (folder / "spec.toml").write_text(SPEC)
    (folder / "own.py").write_text(OWN_CHANNEL.format(fuse=str(fuse := folder / "fuse")))
    sweep = folder / "sweep"

    def summaries():
        return {path: path.stat().st_mtime_ns for path in sweep.glob("trials/*/summary.json")}

    # It starts a Ray of its own, and the resumes go on in the cluster.
    first = start(folder, "sweep", "spec.toml", "--out", "sweep")
    wait_until(lambda: first.poll() is not None or summaries())
    started = psutil.Process(first.pid).children(recursive=True)
    first.kill()
    finish(first, -signal.SIGKILL)
    early = summaries()
    (folder / "own.py").unlink()

    fuse.touch()
    code, out, err = edgetwin("sweep", "--resume", "sweep")
    assert code == 1, err
    assert "the fuse blew" in err and "1 of 8 trials failed" in err and "hidden_layers=2 users=3+3" in out
    assert sorted(pq.read_table(sweep / "trials.parquet")["status"].to_pylist()) == ["failed", *["finished"] * 7]

    assert edgetwin("sweep", "--resume", "sweep")[0] == 0
    assert len(summaries()) == 8 and early.items() <= summaries().items()
    trials = pq.read_table(sweep / "trials.parquet").to_pylist()
    assert len({row["optimum.energy_j_per_mbit"] for row in trials}) == 2 and len(list(sweep.glob("baselines/*"))) == 4
    figures = ("model.hidden_layers", "users", "energy-against-evaluations")
    assert {path.name for path in sweep.glob("figures/*")} == {
        f"{name}.{kind}" for name in figures for kind in ("png", "pdf")
    }

    runs = logged_runs(folder)
    (parent,) = (run for run, steps in runs if not steps)
    children = {run.info.run_name: run for run, steps in runs if steps == list(range(10, 101, 10))}
    assert len(runs) == 9 and children.keys() == {row["trial"] for row in trials}
    assert {run.data.tags["mlflow.parentRunId"] for run in children.values()} == {parent.info.run_id}
    best = pq.read_table(sweep / "ranking.parquet").to_pylist()[0]
    assert parent.data.tags["edgetwin.best"] == best["point"]
    pooled = pd.read_parquet(sweep / "pooled.parquet").set_index(["point", "method"])
    for method in ("policy", "policy_explored"):
        assert parent.data.metrics[f"ratio_to_optimum/{method}"] == pooled["ratio_to_optimum"][best["point"], method]
    both = pd.DataFrame(trials).groupby("point")["policy.cost_j_per_mbit"].mean()
    assert dict(pooled["cost_j_per_mbit"][:, "policy"]) == pytest.approx(dict(both)) and set(pooled["seeds"]) == {2}
    assert {run.info.status for run, _ in runs} == {"FINISHED"}
    assert json.loads(Path(sweep / "sweep.json").read_text())["format"] == FORMAT
    assert len(started) > 5 and wait_until(lambda: not alive(started), 90)


def test_an_interrupted_sweep_of_release_0_1_ends_as_its_whole_one_did(cluster, edgetwin):
    stored = ROOT / "tests/stored/release-0.1"
    shutil.copytree(stored / "sweep-interrupted", "sweep")
    assert edgetwin("sweep", "--resume", "sweep")[0] == 0
    then, now = pd.read_parquet(stored / "sweep-trials.parquet"), pd.read_parquet("sweep/trials.parquet")
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-3)


def test_asha_stops_the_trials_that_lag_behind_those_from_before_a_resume(cluster, edgetwin, monkeypatch):
    Path("spec.toml").write_text('[search]\nasha = true\n[grid]\n"train.learning_rate" = [3e-3, 1e-9, 1e-8]')
    settings = SHORT_RUN | {"train.epochs": 400, "train.checkpoint_epochs": 100, "train.validation_snapshots": 100}
    with monkeypatch.context() as patch:
        patch.setattr(RunFolder, "finish", lambda *_: signal.raise_signal(signal.SIGTERM))
        assert edgetwin("sweep", "spec.toml", *as_flags(settings), "--cpus", 1, "--out", "sweep")[0] == 130
    assert len(list(Path("sweep").glob("trials/*/checkpoints"))) == 1
    assert edgetwin("sweep", "--resume", "sweep")[0] == 0
    trials = pq.read_table("sweep/trials.parquet").to_pylist()
    assert [(row["status"], row["epochs"]) for row in trials[:1]] == [("finished", 400)]
    assert all(row["status"] == "stopped" and row["epochs"] < 400 for row in trials[1:])


def test_actors_spread_over_the_workers_and_losing_a_node_or_any_actor_changes_no_weight(
    cluster, job, in_one_process, caplog
):
    import ray

    def hosts(actors):
        return {
            ask(actor, lambda _: ray.get_runtime_context().get_node_id()) for actor in actors.hosted + actors.ready()
        }

    def with_losses(pool):
        segments, actors = train(job, pool, None), pool.actors
        wait_until(lambda: pool.size == 2)
        yield next(segments)
        assert hosts(actors) == {worker.node_id for worker in cluster.workers}
        processes = [psutil.Process(ask(solver, lambda _: os.getpid())) for solver in actors.solvers]
        cluster.resize(1, graceful=False)
        # A worker outlives its node by a moment, in which so short a run could end.
        wait_until(lambda: len(alive(processes)) == 1)
        # A solver, the replay memory and the learner.
        victims = {90: 2, 150: 1, 210: 0}
        for segment in segments:
            if (victim := victims.pop(segment.checkpoint.epoch, None)) is not None:
                os.kill(ask([*actors.hosted, *actors.ready()][victim], lambda _: os.getpid()), signal.SIGKILL)
            yield segment
        assert hosts(actors) == {cluster.workers[0].node_id}

    with Pool(Resources(2)) as pool:
        assert final_bytes(with_losses(pool)) == in_one_process
    assert caplog.text.count("An actor was lost") == 1 + 3


@pytest.fixture
def mlflow_server(tmp_path):
    port = free_port()
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    command += [
        "--backend-store-uri",
        f"sqlite:///{tmp_path}/remote.db",
        "--artifacts-destination",
        str(tmp_path / "remote"),
    ]
    environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    server = subprocess.Popen(command, cwd=tmp_path, env=environment, start_new_session=True, stderr=subprocess.DEVNULL)
    try:
        with socket.socket() as probe:
            wait_until(lambda: probe.connect_ex(("127.0.0.1", port)) == 0)
        yield f"http://127.0.0.1:{port}"
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def test_a_submitted_job_leaves_its_results_on_the_head_and_on_a_remote_mlflow(nodes, tmp_path, mlflow_server):
    nodes.resize(1)
    (work := tmp_path / "work").mkdir()
    write_users_modules(work)
    (work / "own.toml").write_text("".join(f"{key} = {value}\n" for key, value in SHORT_RUN.items()))
    runtime = json.dumps({"env_vars": {"MLFLOW_TRACKING_URI": mlflow_server}})
    command = [
        str(Path(EDGETWIN).with_name("ray")),
        "job",
        "submit",
        "--address",
        nodes.dashboard,
        "--working-dir",
        work,
        "--runtime-env-json",
        runtime,
    ]
    result = subprocess.run(
        [*command, "--", EDGETWIN, "train", "--scenario", "own.toml", "--out", "job"],
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0 and "network alone" in result.stdout, result.stdout + result.stderr
    assert (nodes.home / "edgetwin/job/policy/weights.safetensors").exists()
    client = mlflow.MlflowClient(mlflow_server)
    (run,) = client.search_runs([client.get_experiment_by_name("edgetwin").experiment_id])
    assert run.info.status == "FINISHED" and "policy" in {
        artifact.path for artifact in client.list_artifacts(run.info.run_id)
    }
