"""`edgetwin train`, without Ray."""

import re
import shlex
from pathlib import Path

import mlflow
import numpy as np
import pyarrow.parquet as pq
import pytest

from edgetwin.pipeline.training.run_folder import RunFolder
from tests.helpers import OWN_METHODS, TRAIN, as_flags, finish, lines, start

pytestmark = pytest.mark.usefixtures("store")


def test_training_starts_from_an_earlier_policy_and_ends_with_its_meaning_and_commands_that_work(edgetwin, run):
    code, out, _ = edgetwin(*TRAIN, "--start-from", run, "--out", "warm")
    ratios = {row["method"]: row["ratio_to_optimum"] for row in RunFolder(Path("warm")).summary["methods"]}
    assert code == 0 and f"you just trained scores {ratios['policy']:.2f}." in " ".join(out.split())
    assert "network + [10,100]" in out and "\noptimum" in out
    commands = re.findall(r"^  edgetwin (.*)", out, re.MULTILINE)
    assert [edgetwin(*shlex.split(command))[0] for command in commands] == [0, 0]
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

    Path("mine.py").write_text(OWN_METHODS)
    with monkeypatch.context() as broken:
        broken.setattr(Path, "write_bytes", fill_up)
        code, _, err = edgetwin(*TRAIN, "--with", "mine.py:loudest", "--out", "run")
    assert code == 1 and "No space left" in err and "--resume" in err
    Path("mine.py").rename("later.py")

    Path("runs/mlflow.db").rename("aside.db")
    Path("runs/mlflow.db").write_text("not a database" * 100)
    out, err = finish(start(Path.cwd(), "train", "--resume", "run", "--actors", 0, "--with", "later.py:pretrained"))
    assert "MLflow is behind" in err and "comes with edgetwin" not in out
    energies = {row["method"]: row["energy_j_per_mbit"] for row in RunFolder(Path("run")).summary["methods"]}
    assert energies["loudest"] == energies["pretrained"] == energies["strongest"]
    assert Path("run/policy/weights.safetensors").read_bytes() == (run / "policy/weights.safetensors").read_bytes()

    Path("aside.db").replace("runs/mlflow.db")
    assert edgetwin("train", "--resume", "run")[0] == 0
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


@pytest.mark.parametrize("kind", ["mlp", "graph"])
def test_one_train_under_error_and_drift_gives_every_control(edgetwin, kind):
    values = {"model.kind": kind, "train.epochs": 30, "train.draws": 4, "hedging.draws": 4, "evaluate.snapshots": 4}
    values |= {"explore.budget": [2, 2], "drift.changes": "[{at_epoch=10, region_weights=[1,1,8]}]"}
    code, out, err = edgetwin(*TRAIN, "--scenario", "uncertain-3ap", *as_flags(values), "--out", "run")
    assert code == 0, err
    assert all(words in out for words in ("exact with a margin", "pretrained", "network, hedged", "for an outage"))
    assert np.isfinite(pq.read_table("run/epochs.parquet")["served_j_per_mbit"]).all()
