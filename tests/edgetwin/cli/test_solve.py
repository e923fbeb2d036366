"""The command line as a user meets it, in this process and without Ray."""

import csv
import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import psutil
import pyarrow.parquet as pq
import pytest

from pipeline import api
from pipeline.maps import ap_positions_m
from tests.helpers import EXAMPLES, SHORT_RUN, alive, as_flags, finish, free_port, start, wait_until

TRAIN = ("train", "--actors", 0, *as_flags(SHORT_RUN))


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    out, _ = finish(start(folder, *TRAIN, "--out", "run"))
    assert "network + [10,100]" in out and "optimum" in out
    return folder / "run"


def test_solve_prints_a_plan_that_passes_the_checker_at_full_precision(edgetwin):
    code, out, _ = edgetwin("solve", EXAMPLES / "links.csv", "--method", "exact", "--json", "--out", "plan.parquet")
    (answer,) = lines(out)
    scenario = api.load_scenario()
    (snapshot,) = api.read_links(EXAMPLES / "links.csv", scenario)
    numbers = ("subcarriers", "offload_probability", "tx_power_w", "cpu_cycles_per_slot", "energy_j_per_mbit")
    columns = {key: np.array([user[key] for user in answer["users"]]) for key in numbers}
    allocation = api.Allocation(ap=np.array([snapshot.aps.index(user["ap"]) for user in answer["users"]]), **columns)
    assert code == 0 and api.check(snapshot, allocation, scenario) == []
    assert answer["lower_bound_j_per_mbit"] <= answer["energy_j_per_mbit"] == columns["energy_j_per_mbit"].max()
    assert pq.read_table("plan.parquet")["subcarriers"].to_pylist() == columns["subcarriers"].tolist()


@pytest.mark.parametrize(
    ("flows", "binding"),
    [
        (["urllc,500,110"] * 20, "subcarriers"),
        (["urllc,500,90", *["delay_tolerant,7.5,90"] * 3], "server load"),
        (["urllc,500,90", *["delay_tolerant,7.5,90"] * 5], "URLLC cliff"),
        (["urllc,500,125", "urllc,500,80"], "one link"),
    ],
)
def test_the_readable_answer_says_what_binds(edgetwin, flows, binding):
    Path("links.csv").write_text(
        "user,service,rate_pps,loss_db_a\n" + "".join(f"u{i},{flow}\n" for i, flow in enumerate(flows))
    )
    _, out, _ = edgetwin("solve", "links.csv")
    assert "The worst user is" in out and "strongest AP" in out
    assert f"  {binding}  " in next(line for line in out.splitlines() if line.startswith("a "))


def test_whole_subcarriers_that_are_left_over_are_not_blamed(edgetwin):
    Path("links.csv").write_text("user,service,rate_pps,loss_db_a\nfar,urllc,500,120\nnear,urllc,500,80\n")
    _, out, _ = edgetwin("solve", "links.csv", "--set", "ap={subcarriers=128, whole_subcarriers=true}")
    assert "one link" in out and "run out" not in out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "odd.csv"], "not read: snapshot_id, packet_bytes, los_db_b."),
        (["solve", EXAMPLES / "links.csv", "--method", "game", "--time-limit", 1], "--time-limit does nothing"),
        (["solve", EXAMPLES / "links.csv", "--sites", "sites.csv"], "--sites only"),
        (["sample", "--sites", "sites.csv", "--out", "links.csv"], "not read: cpu_ghz."),
        (["sample", "--sites", "sites.csv", "--out", "links.csv"], "sites.csv, row 4: 8,4"),
        ([*TRAIN, "--set", "drift.changes=[{at_epoch=500, region_weights=[9,1]}]"], "before the change at 500"),
    ],
)
def test_what_has_no_effect_or_looks_mistaken_gets_a_warning(edgetwin, arguments, words):
    Path("odd.csv").write_text(
        "snapshot_id,user,service,rate_pps,packet_bytes,loss_db_a,los_db_b,note\n0,u,urllc,500,32,99,90,fine\n"
    )
    Path("sites.csv").write_text("lat,lon,cpu_ghz\n-37.81,144.96,1\n-37.812,144.961,1\n37.811,144.962,2\n")
    code, _, err = edgetwin(*arguments)
    assert code == 0 and words in err


def test_a_drive_test_with_positions_gives_a_map_and_a_plan_with_its_proof(edgetwin):
    Path("drive.csv").write_text("x_m,y_m,a,b\n10,20,-70,-90\n150,-30,-95,-75\n")
    Path("sites.csv").write_text("name,x_m,y_m\na,0,0\nb,200,0\n")
    edgetwin("convert", "drive.csv", "--columns", "a", "--columns", "b", "--tx-power-dbm", 23, "--out", "links.csv")
    (snapshot,) = api.read_links("links.csv", api.load_scenario())
    assert snapshot.aps == ("a", "b") and snapshot.position_m.tolist() == [[10, 20], [150, -30]]
    edgetwin("solve", "links.csv", "--method", "exact", "--sites", "sites.csv", "--map", "map.png", "--out", "plan.csv")
    plan = pd.read_csv("plan.csv")
    assert Path("map.png").exists()
    assert plan["lower_bound_j_per_mbit"].tolist() == pytest.approx([plan["energy_j_per_mbit"].max()] * 2, rel=1e-5)


def test_an_infeasible_snapshot_is_an_answer(edgetwin):
    Path("links.csv").write_text("user,service,rate_pps,loss_db_a,loss_db_b,ap\nfar,delay_tolerant,9,175,90,A\n")
    code, out, _ = edgetwin("solve", "links.csv", "--method", "given", "--json")
    (answer,) = lines(out)
    assert (code, answer["feasible"], answer["energy_j_per_mbit"]) == (0, False, None) and "far must offload" in answer[
        "reason"
    ]


def test_names_stay_text(edgetwin):
    names = ["=1+1", "[red]x[/b]", "$a_b^$", "bell\x07\x1b[2J"]
    Path("links.csv").write_text(
        "user,service,rate_pps,loss_db_$[b]$,x_m,y_m,distance_m_$[b]$\n"
        + "".join(f"{n},urllc,500,90,{i},{i * i},5\n" for i, n in enumerate(names))
    )
    code, out, _ = edgetwin("solve", "links.csv", "--out", "plan.csv", "--map", "map.png")
    assert code == 0 and "[red]x[/b]" in out and "\x1b" not in out and Path("map.png").exists()
    assert [row["user"] for row in csv.DictReader(Path("plan.csv").read_text().splitlines())] == ["'=1+1", *names[1:]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["train", "--set", "train.epoch=5"], "Did you mean train.epochs?"),
        (["train", "--scenario", "congested-4ap"], "not a preset"),
        (["train", "--out", "."], "already holds"),
        (["train", "--positions", "good.csv"], "--sites"),
        (["train", "--resume", "."], "not a run folder"),
        (["train", "--resume", ".", "--seed", 0], "seed cannot change"),
        (["train", "--links", "good.csv"], "leave none for training"),
        (["train", "--address", "nowhere"], "HOST:PORT"),
        (["solve", "late.csv", "--json", "--out", "plan.csv"], "late.csv, row 9, column rate_pps"),
        (["solve", "good.csv", "--out", "good.csv"], "also an input"),
        (["solve", "good.csv", "--out", "plan.xlsx"], ".csv or .parquet"),
        (["solve", "good.csv", "--method", "nearest"], "distance_m_"),
        (["solve", "good.csv", "--method", "policy"], "--policy"),
        (["solve", "good.csv", "--explore", "10,100"], "does nothing"),
        (["solve", "good.csv", "--map", "map.png"], "x_m"),
        (["solve", "wide.csv", "--method", "exhaustive"], "--method exact"),
        (["solve", "absent.csv"], "no such file"),
        (["convert", "good.csv", "--out", "links.csv"], "--columns"),
        (["sweep", "huge.toml"], "past the limit"),
        (["sweep", "bad.toml"], "model.hidden_layers = 0"),
        (["convert", "good.csv", "--out", "links.csv", "--missing", 0, "--missing", -1], "one marker"),
        (["evaluate", "--count", 2, "--with", "own.py:boom"], "own.py:boom, line 2: ZeroDivisionError"),
        (["evaluate", "--with", "own.py:boom", "--with", "./own.py:boom"], "one name"),
        (["ui"], "no runs here"),
    ],
    ids=lambda value: " ".join(map(str, value)) if isinstance(value, list) else "",
)
def test_bad_input_gets_one_message_and_leaves_nothing(edgetwin, folder, arguments, words):
    good = (EXAMPLES / "links.csv").read_text()
    files = {
        "good.csv": good,
        "late.csv": good + "1,last,urllc,-1,256,90,90\n",
        "wide.csv": "user,service,rate_pps,loss_db_a,loss_db_b\n" + "".join(f"u{i},urllc,5,90,90\n" for i in range(40)),
        "huge.toml": f'[grid]\n"ap.subcarriers" = {list(range(1, 100))}\n"train.epochs" = {list(range(1, 100))}',
        "own.py": "def boom(snapshot, scenario):\n    return 1 / 0",
        "bad.toml": "[grid]\nmodel.hidden_layers = [2, 0]",
    }
    for name, text in files.items():
        Path(name).write_text(text)
    code, out, err = edgetwin(*arguments)
    assert (code, out, err.count("\n")) == (2, "", 1) and words in err
    assert {path.name: path.read_text() for path in folder.iterdir()} == files


def test_a_policy_applies_to_sampled_links_and_refuses_another_size(edgetwin, run):
    edgetwin("sample", "--count", 3, "--out", "links.csv")
    alone, explored = (
        lines(edgetwin("solve", "links.csv", "--method", "policy", "--policy", run, "--explore", budget, "--json")[1])
        for budget in ("0,0", "10,100")
    )
    assert [answer["evaluations"] for answer in alone + explored] == [1] * 3 + [111] * 3
    assert all(
        b["energy_j_per_mbit"] <= (a["energy_j_per_mbit"] or np.inf) for a, b in zip(alone, explored, strict=True)
    )
    code, out, err = edgetwin("solve", EXAMPLES / "links.csv", "--policy", run)
    assert (code, out) == (2, "") and "links.csv" in err and "model.kind=graph" in err


def test_evaluate_repeats_a_moved_runs_table_and_judges_a_users_method(edgetwin, run):
    shutil.copytree(run, "moved")
    Path("mine.py").write_text("def loudest(snapshot, scenario):\n    return snapshot.loss_db.argmin(axis=1)\n")
    table = {
        row["method"]: row for row in lines(edgetwin("evaluate", "moved", "--with", "mine.py:loudest", "--json")[1])
    }
    for row in json.loads((run / "summary.json").read_text())["methods"]:
        assert table[row["method"]]["energy_j_per_mbit"] == row["energy_j_per_mbit"]
    assert table["loudest"]["energy_j_per_mbit"] == table["strongest"]["energy_j_per_mbit"]


def test_mlflow_has_the_run_and_a_model_that_predicts(edgetwin, run):
    mlflow.set_tracking_uri(f"sqlite:///{run.parent}/runs/mlflow.db")
    try:
        (logged,) = mlflow.search_runs(experiment_names=["edgetwin"], output_format="list")
        run_id, client = logged.info.run_id, mlflow.MlflowClient()
        model = mlflow.pyfunc.load_model(f"runs:/{run_id}/policy")
        assert len(client.search_logged_models([logged.info.experiment_id])) == 1
    finally:
        mlflow.set_tracking_uri(None)
    assert logged.info.status == "FINISHED" and logged.data.params["explore.budget"] == "[10, 100]"
    losses = pq.read_table(run / "epochs.parquet")["loss"].to_numpy().reshape(-1, 10).mean(axis=1)
    assert [point.value for point in client.get_metric_history(run_id, "curve/loss")] == pytest.approx(losses)
    assert logged.data.metrics["ratio_to_optimum/optimum"] == 1
    (table,) = (run.parent / "runs/artifacts").glob("*/artifacts/comparison.json")
    assert "NaN" not in table.read_text() and len(json.loads(table.read_text())["data"]) == 9
    assert {"comparison.json", "figures"} <= {artifact.path for artifact in client.list_artifacts(run_id)}

    edgetwin("sample", "--count", 3, "--out", "links.csv")
    edgetwin("solve", "links.csv", "--method", "policy", "--policy", run, "--out", "plan.csv")
    predicted = model.predict(pd.read_csv("links.csv").sort_values("user", kind="stable"))
    assert predicted.sort_index()["ap"].tolist() == pd.read_csv("plan.csv")["ap"].tolist()


def test_training_starts_from_an_earlier_policy(edgetwin, run):
    assert edgetwin(*TRAIN, "--start-from", run, "--out", "warm")[0] == 0
    cold, warm = (pq.read_table(path / "epochs.parquet")["loss"].to_numpy()[:5].mean() for path in (run, Path("warm")))
    assert warm < cold
    assert edgetwin(*TRAIN, "--start-from", run, "--set", "model.hidden_layers=2")[0] == 2


def test_a_full_disk_and_a_dead_mlflow_lose_nothing(edgetwin, run, monkeypatch):
    write_bytes, written = Path.write_bytes, []

    def fill_up(path, content):
        written.append(path.name.endswith("latest.safetensors"))
        if sum(written) == 3:
            write_bytes(path, content[:100])
            raise OSError(28, "No space left on device")
        return write_bytes(path, content)

    with monkeypatch.context() as broken:
        broken.setattr(Path, "write_bytes", fill_up)
        code, _, err = edgetwin(*TRAIN, "--out", "run")
    assert code == 1 and "No space left" in err and "--resume" in err

    Path("runs/mlflow.db").rename("aside.db")
    Path("runs/mlflow.db").write_text("not a database" * 100)
    assert "MLflow is behind" in finish(start(Path.cwd(), "train", "--resume", "run", "--actors", 0))[1]
    assert Path("run/policy/weights.safetensors").read_bytes() == (run / "policy/weights.safetensors").read_bytes()

    Path("aside.db").replace("runs/mlflow.db")
    finish(start(Path.cwd(), "train", "--resume", "run"))
    client = mlflow.MlflowClient(f"sqlite:///{Path.cwd()}/runs/mlflow.db")
    (logged,) = client.search_runs([client.get_experiment_by_name("edgetwin").experiment_id])
    assert logged.info.status == "FINISHED"
    assert [point.step for point in client.get_metric_history(logged.info.run_id, "curve/loss")] == list(
        range(10, 121, 10)
    )


SWALLOWING_CHANNEL = """
import signal
from contextlib import suppress

def loss_db(distance_m, rng):
    if tuple(rng.bit_generator.seed_seq.entropy) == (0, 0, 40):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    return 90 + distance_m / 10
"""


def test_a_ctrl_c_that_a_library_swallows_still_stops_the_run(edgetwin):
    Path("swallowing.py").write_text(SWALLOWING_CHANNEL)
    code, _, err = edgetwin(*TRAIN, "--set", "channel.model=swallowing.py:loss_db", "--out", "run")
    assert code == 130 and "--resume" in err
    assert Path("run/checkpoints/latest.safetensors").exists() and not Path("run/summary.json").exists()


def test_the_papers_network_on_many_sites_gets_a_warning_and_loses_to_the_strongest_ap(edgetwin):
    Path("sites.csv").write_text("x_m,y_m\n" + "".join(f"{200 * i},0\n" for i in range(12)))
    code, out, err = edgetwin(*TRAIN, "--sites", "sites.csv", "--scenario", "paper-2ap")
    assert code == 0 and "learns little on 12" in err and "strongest AP did better than the network alone" in out


def test_ui_serves_the_runs_on_loopback_and_ends_with_ctrl_c(edgetwin, run):
    code, _, err = edgetwin("ui", "--no-browser")
    assert code == 2 and "no runs here yet" in err
    port = free_port()
    ui = start(run.parent, "ui", "--no-browser", "--port", port)
    try:
        url = ui.stdout.readline()
        client = mlflow.MlflowClient(f"http://127.0.0.1:{port}")
        experiment = client.get_experiment_by_name("edgetwin").experiment_id
        assert url.startswith(f"http://127.0.0.1:{port}/#/experiments/{experiment}/runs?")
        assert len(client.search_runs([experiment])) == 1
        servers = psutil.Process(ui.pid).children(recursive=True)
        assert {link.laddr.ip for server in servers for link in server.net_connections()} == {"127.0.0.1"}
    finally:
        ui.send_signal(signal.SIGINT)
    finish(ui)
    wait_until(lambda: not alive(servers), 10)


def test_convert_applies_power_offsets_and_the_missing_marker(edgetwin):
    Path("drive.csv").write_text("t,rx-a,rx-b,speed\n1,-80,-101,3\n2,-101,-101,3\n3,-60,-70,3\n")
    offsets = ("--offset-db", 2, "--offset-db", "rx-b=-5")
    assert (
        edgetwin(
            "convert",
            "drive.csv",
            "--columns",
            "rx-*",
            "--tx-power-dbm",
            30,
            *offsets,
            "--missing",
            -101,
            "--out",
            "links.csv",
        )[0]
        == 0
    )
    (snapshot,) = api.read_links("links.csv", api.load_scenario())
    assert (snapshot.aps, snapshot.users) == (("rx-a", "rx-b"), ("row-2", "row-4"))
    assert snapshot.loss_db.tolist() == [[112, np.inf], [92, 97]]


def test_converted_snapshots_are_all_full_and_hold_every_row(edgetwin):
    edgetwin("convert", "--scenario", EXAMPLES / "measured.toml", "--set", "users.urllc=2", "--out", "links.csv")
    snapshots = list(api.read_links("links.csv", api.load_scenario()))
    assert {len(s.users) for s in snapshots} == {7} and len({user for s in snapshots for user in s.users}) >= 299


def test_monitor_reads_a_table_in_order(edgetwin):
    edgetwin(
        "sample", "--count", 300, "--set", "drift.changes=[{at_epoch=150, region_weights=[1,9]}]", "--out", "links.csv"
    )
    alarm, last = lines(edgetwin("monitor", "links.csv", "--json")[1])
    assert alarm["alarm"] and 150 <= alarm["snapshot"] < 200 and last["strongest_share"]["ap1"] > 0.8


def test_the_map_finds_the_aps_from_distances():
    (snapshot,) = api.sample(api.load_scenario("congested-3ap"), 1)
    assert ap_positions_m(snapshot, api.load_scenario()) == pytest.approx(
        np.array([[0, 0], [200, 0], [100, 173.2]]), abs=1e-6
    )


def test_real_sites_and_real_measurements_give_plans(edgetwin, public_data):
    places = (
        "--sites",
        public_data / "eua/site-optus-melbCBD.csv",
        "--positions",
        public_data / "eua/users-melbcbd-generated.csv",
        "--set",
        "layout.site_count=3",
    )
    assert edgetwin(*TRAIN, *places, "--out", "eua")[0] == edgetwin("sample", *places, "--out", "eua.csv")[0] == 0
    columns = ("--columns", "cbrssdr1-*", "--tx-power-dbm", 30, "--missing", -101)
    assert edgetwin("convert", public_data / "powder/single_tx.csv", *columns, "--out", "powder.csv")[0] == 0
    assert (
        edgetwin(
            *TRAIN, "--links", "powder.csv", "--set", "model.kind=graph", "--set", "train.epochs=10", "--out", "powder"
        )[0]
        == 0
    )
    for name in ("eua", "powder"):
        answers = lines(edgetwin("solve", f"{name}.csv", "--policy", name, "--json")[1])
        assert np.mean([answer["feasible"] for answer in answers]) > 0.5


def test_packages_import_only_downwards_and_solve_needs_no_heavy_library():
    script = """
import importlib, pkgutil, sys
def load(package):
    for module in pkgutil.iter_modules([importlib.import_module(package).__path__[0]]):
        importlib.import_module(f"{package}.{module.name}")
def absent(*names):
    assert not set(names) & set(sys.modules), set(names) & set(sys.modules)
import pipeline.cli
absent("numpy", "pydantic", "solver", "model", "sweeps")
for name in [name for name in sys.modules if name.startswith("pipeline")]:
    del sys.modules[name]
load("twin"); absent("solver", "model", "pipeline", "sweeps")
load("solver"); absent("model", "pipeline", "sweeps", "torch")
import pipeline.api, pipeline.solving, pipeline.workers
absent("torch", "ray", "mlflow", "sweeps")
for name in [name for name in sys.modules if name.startswith("pipeline")]:
    del sys.modules[name]
load("model"); absent("pipeline", "sweeps", "ray", "mlflow")
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
