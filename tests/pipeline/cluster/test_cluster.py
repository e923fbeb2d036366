"""One Ray cluster of two nodes on loopback, for all that needs to reach into actors or nodes."""

import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from edgetwin import api
from edgetwin.model.stored import StoredPolicy
from edgetwin.pipeline.training.actors import Actors
from edgetwin.pipeline.training.job import prepare
from edgetwin.pipeline.training.loop import train
from tests.helpers import EDGETWIN, ROOT, SHORT_RUN, as_flags, free_port, trained, wait_until, write_users_modules


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")))
        for name, value in {
            "HOME": home,
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": 0,
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
        }.items():
            patch.setenv(name, str(value))
        import ray
        from ray.cluster_utils import Cluster

        sizes = {"num_cpus": 1, "object_store_memory": 2**27, "node_ip_address": "127.0.0.1"}
        head = {"include_dashboard": True, "dashboard_port": free_port(), "dashboard_agent_listen_port": free_port()}
        cluster = Cluster(initialize_head=True, head_node_args=sizes | head)
        try:
            cluster.second = cluster.add_node(**sizes)
            ray.init(cluster.address, log_to_driver=False)
            cluster.home, cluster.dashboard = home, f"http://127.0.0.1:{head['dashboard_port']}"
            yield cluster
        finally:
            ray.shutdown()
            cluster.shutdown()


@pytest.fixture(scope="module")
def job():
    return prepare(api.load_scenario(overrides=SHORT_RUN | {"train.epochs": 270}))


def final_bytes(segments):
    *_, last = segments
    return {name: value.tobytes() for name, value in last.checkpoint.state.items()}


@pytest.fixture(scope="module")
def in_one_process(job):
    return final_bytes(train(job, Actors(job.settings, job.encoder), None))


def started(job, solvers):
    from edgetwin.pipeline.training.ray_actors import RayActors

    return closing(RayActors(job.settings, job.encoder, solvers))


def ask(actor, question):
    import ray

    return ray.get(actor.__ray_call__.remote(question))


def test_weights_are_the_same_with_one_actor_and_after_each_kind_is_killed(cluster, job, in_one_process, caplog):
    def with_deaths(actors):
        # The handles are the learner's, the replay memory's, then the solvers'.
        victims = {30: 2, 90: 1, 150: 0}
        for segment in train(job, actors, None):
            if (victim := victims.pop(segment.checkpoint.epoch, None)) is not None:
                os.kill(ask(actors.handles[victim], lambda _: os.getpid()), signal.SIGKILL)
            yield segment

    with started(job, 1) as actors:
        assert final_bytes(with_deaths(actors)) == in_one_process
    assert caplog.text.count("An actor was lost") == 3


def test_a_sweep_gives_trials_their_own_actors_and_refuses_more_than_fit(cluster, edgetwin, in_one_process):
    Path("spec.toml").write_text("seeds = [0]")
    code, _, err = edgetwin("sweep", "spec.toml", "--actors", 3, "--out", "sweep")
    assert code == 2 and "needs 3 free CPUs" in err and not Path("sweep").exists()
    assert (
        edgetwin("sweep", "spec.toml", *as_flags(SHORT_RUN | {"train.epochs": 270}), "--actors", 2, "--out", "sweep")[0]
        == 0
    )
    (checkpoint,) = Path("sweep").glob("trials/*/checkpoints/latest.safetensors")
    import safetensors.numpy

    assert {name: value.tobytes() for name, value in safetensors.numpy.load_file(checkpoint).items()} == in_one_process


def test_a_sweep_under_error_ranks_by_cost_and_its_actors_change_no_weight(cluster, edgetwin):
    values = SHORT_RUN | {"train.epochs": 30, "train.draws": 4, "hedging.draws": 8, "evaluate.snapshots": 5}
    Path("spec.toml").write_text('scenario = "uncertain-3ap"\n[grid]\n"channel.report_error_db" = [5]')
    code, out, err = edgetwin("sweep", "spec.toml", *as_flags(values), "--actors", 2, "--out", "sweep")
    assert code == 0 and "/ hedged" in out, err
    (row,) = pq.read_table("sweep/trials.parquet").to_pylist()
    assert row["policy.ratio_to_exact"] == pytest.approx(row["policy.cost_j_per_mbit"] / row["exact.cost_j_per_mbit"])
    alone = trained(values, "uncertain-3ap")[1][-1].checkpoint.weights
    shared = StoredPolicy.load(Path("sweep", row["folder"])).weights
    assert all(np.array_equal(alone[name], shared[name]) for name in alone)


def test_an_interrupted_sweep_of_release_0_1_ends_as_its_whole_one_did(cluster, edgetwin):
    stored = ROOT / "tests/stored/release-0.1"
    shutil.copytree(stored / "sweep-interrupted", "sweep")
    assert edgetwin("sweep", "--resume", "sweep")[0] == 0
    then, now = pd.read_parquet(stored / "sweep-trials.parquet"), pd.read_parquet("sweep/trials.parquet")
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-3)


def test_asha_stops_the_trials_that_lag(cluster, edgetwin):
    Path("spec.toml").write_text('[search]\nasha = true\n[grid]\n"train.learning_rate" = [3e-3, 1e-3, 1e-9, 1e-8]')
    settings = SHORT_RUN | {"train.epochs": 400, "train.checkpoint_epochs": 100, "train.validation_snapshots": 100}
    assert edgetwin("sweep", "spec.toml", *as_flags(settings), "--out", "sweep")[0] == 0
    trials = pq.read_table("sweep/trials.parquet").to_pylist()
    assert "finished" in {row["status"] for row in trials[:2]}
    assert all(row["status"] == "stopped" and row["epochs"] < 400 for row in trials[2:])


def test_the_reproduction_runs_end_to_end_and_its_verdicts_follow_its_data(cluster, edgetwin, monkeypatch):
    from edgetwin.sweeps.paper import claims, data, delays, design, shift

    monkeypatch.setattr(design, "QUICK", design.Scale(1, 40, 40, 10, ((5, 5),), 3, 10, 20_000))
    for module in (design, data):
        monkeypatch.setattr(module, "LAYERS", (2, 4))
    monkeypatch.setattr(shift, "MONITOR_SEEDS", 1)
    monkeypatch.setattr(delays, "REPLICATIONS", 2)
    code, _, err = edgetwin("reproduce", "--quick", "--out", "paper")
    assert code == 0, err
    report = Path("paper/report.html").read_text()
    assert (
        report.count("data:image/png") == len(list(Path("paper/figures").glob("*.pdf"))) == 7 and "http" not in report
    )
    tables = {path.stem: data.Data(pq.read_table(path).to_pylist()) for path in Path("paper/data").iterdir()}
    one_ap = tables["1-single-ap"].where(scenario="single-ap")
    proposed, local = (
        sum(row["energy_j_per_mbit"] for row in one_ap.where(method=m).rows) for m in ("paper", "all_local")
    )
    assert tables["claims"].rows[0]["ours"] == pytest.approx(1 - proposed / local)
    assert [row["verdict"] for row in tables["claims"].rows] == [claim.verdict for claim in claims.judge(tables)]


def test_solvers_spread_over_both_nodes_and_a_run_survives_losing_one(cluster, job, in_one_process):
    """It leaves only the head, as the next test needs: two nodes on one machine overwrite each other's job folder."""
    import ray

    def nodes(actors):
        return {ask(actor, lambda _: ray.get_runtime_context().get_node_id()) for actor in actors.handles[2:]}

    def losing_a_node(actors):
        segments = train(job, actors, None)
        yield next(segments)
        assert len(nodes(actors)) == 2
        cluster.remove_node(cluster.second, allow_graceful=False)
        # A worker outlives its node by a moment, in which so short a run could end.
        wait_until(actors._someone_died)
        yield from segments
        assert len(nodes(actors)) == 1

    with started(job, 2) as actors:
        assert final_bytes(losing_a_node(actors)) == in_one_process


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


def test_a_submitted_job_leaves_its_results_on_the_head_and_on_a_remote_mlflow(cluster, tmp_path, mlflow_server):
    (work := tmp_path / "work").mkdir()
    write_users_modules(work)
    (work / "own.toml").write_text("".join(f"{key} = {value}\n" for key, value in SHORT_RUN.items()))
    runtime = json.dumps({"env_vars": {"MLFLOW_TRACKING_URI": mlflow_server}})
    command = [
        str(Path(EDGETWIN).with_name("ray")),
        "job",
        "submit",
        "--address",
        cluster.dashboard,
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
    assert (cluster.home / "edgetwin/job/policy/weights.safetensors").exists()
    client = mlflow.MlflowClient(mlflow_server)
    (run,) = client.search_runs([client.get_experiment_by_name("edgetwin").experiment_id])
    assert run.info.status == "FINISHED" and "policy" in {
        artifact.path for artifact in client.list_artifacts(run.info.run_id)
    }
