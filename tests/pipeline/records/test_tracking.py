"""Runs in real MLflow stores, which their users rename, move and delete from."""

import json
import shutil
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import mlflow
import pyarrow.parquet as pq
import pytest
from mlflow.tracking._tracking_service.utils import _artifact_repos_cache

from edgetwin.pipeline.records.database import artifact_folder, sqlite_uri, tracking_uri
from edgetwin.pipeline.records.store import Store
from edgetwin.pipeline.records.tracking import Tracker
from edgetwin.sweeps.folder import SweepFolder
from tests.helpers import ROOT, TRAIN

pytestmark = pytest.mark.slow
SHORTEST = (*TRAIN, "--set", "train.epochs=10", "--set", "evaluate.snapshots=3")


def client_of(project="."):
    # A new process would not remember where artifacts were.
    _artifact_repos_cache.clear()
    return mlflow.MlflowClient(sqlite_uri(Path(project, "runs/mlflow.db").absolute()))


def active_runs(client):
    runs = client.search_runs([experiment.experiment_id for experiment in client.search_experiments()])
    assert len({run.info.run_name for run in runs}) == len(runs)
    return {run.info.run_name: run for run in runs}


def artifacts(client, run):
    return {artifact.path for artifact in client.list_artifacts(run.info.run_id)}


def loss_steps(client, run):
    return [point.step for point in client.get_metric_history(run.info.run_id, "curve/loss")]


@pytest.fixture
def project(run, folder):
    """A copy of a project with one finished run, whose original is still in its place."""
    shutil.copytree(run.parent, folder, dirs_exist_ok=True)


@pytest.fixture
def old_project(folder):
    """A run and a sweep that release 0.1 logged on another machine. The run is in the experiment `study`."""
    with tarfile.open(ROOT / "tests/stored/release-0.1-project/runs.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return next(folder.glob("runs/*-congested-2ap-*")), next(folder.glob("runs/*-sweep-*"))


def test_mlflow_has_the_run(run):
    client = client_of(run.parent)
    logged = active_runs(client)["run"]
    assert len(client.search_logged_models([logged.info.experiment_id])) == 1
    assert logged.info.status == "FINISHED" and logged.data.params["explore.budget"] == "[10, 100]"
    losses = pq.read_table(run / "epochs.parquet")["loss"].to_numpy().reshape(-1, 10).mean(axis=1)
    curve = client.get_metric_history(logged.info.run_id, "curve/loss")
    assert [point.value for point in curve] == pytest.approx(losses)
    assert logged.data.metrics["ratio_to_optimum/optimum"] == 1
    (table,) = (run.parent / "runs/artifacts").glob("*/artifacts/comparison.json")
    assert "NaN" not in table.read_text() and len(json.loads(table.read_text())["data"]) == 11
    assert {"comparison.json", "figures", "policy"} <= artifacts(client, logged)


def test_logging_goes_on_when_the_experiment_is_deleted_before_and_during_a_run(project, edgetwin, monkeypatch):
    client, set_status = client_of(), Store.set_status
    client.delete_experiment(client.get_experiment_by_name("edgetwin").experiment_id)

    def delete_under_its_hands(store, run_id, status):
        second = client.get_experiment_by_name("edgetwin-2")
        if second.lifecycle_stage == "active" and "curve/loss" in client.get_run(run_id).data.metrics:
            client.delete_experiment(second.experiment_id)
        set_status(store, run_id, status)

    monkeypatch.setattr(Store, "set_status", delete_under_its_hands)
    code, _, err = edgetwin(*TRAIN)
    assert code == 0 and "runs now go to edgetwin-3" in err and "failed" not in err and "behind" not in err, err
    ((name, logged),) = active_runs(client).items()
    assert name == "congested-2ap mlp seed=0" and logged.info.status == "FINISHED"
    assert loss_steps(client, logged) == list(range(10, 121, 10)) and "policy" in artifacts(client, logged)


def test_a_sweep_logs_on_when_its_runs_are_deleted(project):
    shutil.copytree(ROOT / "tests/stored/release-0.1/sweep-interrupted", "sweep")
    shutil.copytree(ROOT / "tests/stored/format-1/sweep", "other")
    sweep, client, tracker = SweepFolder(Path("sweep")), client_of(), Tracker()
    sweep.trials[0] = SweepFolder(Path("other")).trials[0]
    ended, training = sweep.trials
    ended.stop(epoch=10, score=1.0)
    (ended.run.path / "summary.json").unlink()
    (ended.run.path / "checkpoints/latest.safetensors").unlink()

    def report():
        for trial in sweep.trials:
            sweep.sync_trial(tracker.store, trial, running=trial is training)
        return {name: run for name, run in active_runs(client).items() if name != "run"}

    before = report()
    assert len(before) == 3
    client.delete_run(before[sweep.identity["name"]].info.run_id)
    adopted = report()
    parent = adopted.pop(sweep.identity["name"]).info.run_id
    assert {run.info.run_id for run in adopted.values()} == {before[trial.name].info.run_id for trial in sweep.trials}
    assert {run.data.tags["mlflow.parentRunId"] for run in adopted.values()} == {parent}

    steps = loss_steps(client, adopted[training.name])
    for run in adopted.values():
        client.delete_run(run.info.run_id)
    after = report()
    assert after.keys() == {sweep.identity["name"], training.name}
    assert steps and loss_steps(client, after[training.name]) == steps


def test_a_copied_project_keeps_to_its_own_store_and_artifacts(project, run, edgetwin, folder, monkeypatch):
    original = (run.parent / "runs/mlflow.db").read_bytes()
    (elsewhere := folder / "elsewhere").mkdir()
    monkeypatch.chdir(elsewhere)
    assert edgetwin("train", "--resume", folder / "run")[0] == 0
    logged = active_runs(client_of(folder))["run"]
    assert logged.info.artifact_uri.startswith((folder / "runs/artifacts").as_uri())
    assert logged.data.tags["edgetwin.folder"] == str(folder / "run")
    assert (run.parent / "runs/mlflow.db").read_bytes() == original and not list(elsewhere.iterdir())


def dump(file):
    with closing(sqlite3.connect(file)) as database:
        return list(database.iterdump())


def test_a_fetched_store_of_release_0_1_changes_in_its_paths_only(old_project, folder):
    before = dump("runs/mlflow.db")
    Store(tracking_uri()).experiment_id()
    # MLflow's own empty experiment, which edgetwin never uses, keeps its place.
    moved = [line.replace("/home/ada/project/runs/", f"{folder}/runs/") for line in before]
    assert dump("runs/mlflow.db") == moved != before
    client = client_of()
    runs = active_runs(client)
    assert len(runs) == 3 and all("figures" in artifacts(client, run) for run in runs.values())
    models = client.search_logged_models([run.info.experiment_id for run in runs.values()])
    assert len(models) == 2
    for model in models:
        assert mlflow.pyfunc.load_model(model.artifact_location).loader_module == "pipeline.mlflow_model"


def test_a_resume_finds_a_run_of_release_0_1_in_any_experiment_and_names_it(old_project, edgetwin):
    trained, swept = old_project
    client = client_of()
    before = {run.info.run_id for run in active_runs(client).values()}
    assert edgetwin("train", "--resume", trained)[0] == edgetwin("sweep", "--resume", swept)[0] == 0
    runs = active_runs(client)
    assert {run.info.run_id for run in runs.values()} == before
    assert runs.keys() == {"congested-2ap mlp seed=0", "sweep-tiny", "budget=[2,2] seed=0"}
    figures = (runs[name].data.metrics["ratio_to_optimum/policy"] for name in ("sweep-tiny", "budget=[2,2] seed=0"))
    assert len(set(figures)) == 1


def test_what_was_written_to_the_old_place_after_a_move_is_fetched(project, run):
    (table,) = Path("runs/artifacts").glob("*/artifacts/comparison.json")
    table.unlink()
    Store(tracking_uri()).experiment_id()
    assert table.read_bytes() == (run.parent / table).read_bytes()


def test_artifacts_that_the_user_put_elsewhere_stay_there(project, folder):
    client, own = client_of(), (folder / "disk/artifacts").as_uri()
    experiment_id = client.create_experiment("own", own)
    client.log_text(client.create_run(experiment_id).info.run_id, "text", "note.txt")
    Store(tracking_uri()).experiment_id()
    assert client.get_experiment(experiment_id).artifact_location == own


def test_any_folder_name_will_do_and_a_resume_keeps_the_experiment(folder, edgetwin, monkeypatch):
    (odd := folder / "my%20project? #1").mkdir()
    monkeypatch.chdir(odd)
    with monkeypatch.context() as patch:
        patch.setenv("MLFLOW_EXPERIMENT_NAME", "named")
        assert "MLflow" not in edgetwin(*SHORTEST, "--out", "run")[2]
    client = client_of()
    client.delete_run(active_runs(client)["run"].info.run_id)
    assert edgetwin("train", "--resume", "run")[0] == 0
    logged = active_runs(client)["run"]
    assert client.get_experiment(logged.info.experiment_id).name == "named" and "policy" in artifacts(client, logged)
    assert list(folder.iterdir()) == [odd] and {path.name for path in odd.iterdir()} == {"run", "runs"}


def test_a_users_own_address_keeps_its_options_and_a_database_server_gets_a_lasting_folder(folder, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///own.db?timeout=30")
    assert tracking_uri() == f"sqlite:///{folder}/own.db?timeout=30"
    assert artifact_folder("postgresql+psycopg2://localhost/mlflow") == folder / "runs/artifacts"
    assert artifact_folder("http://localhost:5000") is None
