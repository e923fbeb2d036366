"""What `evaluate`, `simulate` and sweeps of methods keep, and what they give a paper."""

import json
import shlex
import shutil
from pathlib import Path

import mlflow
import pandas as pd
import pytest
import scipy.stats

from edgetwin import api
from edgetwin.pipeline.comparison.figures import draw_curves
from edgetwin.sweeps import figures
from tests.helpers import OWN_METHODS, ROOT, as_flags, lines, logged_runs

pytestmark = pytest.mark.slow
EVALUATE = "evaluate", "--only", "strongest,guarded", "--count", 8
SIMULATE = "simulate", "--scenario", "moving-2ap", *as_flags({"mobility.episodes": 3, "mobility.steps": 2})
CHANNEL = "def loss_db(distance_m, rng):\n    return 90 + distance_m / 10"
IMPATIENT = """
import signal

def impatient(snapshot, scenario):
    if snapshot.name == 6:
        signal.raise_signal(signal.SIGTERM)
    return snapshot.loss_db.argmin(axis=1)
"""


@pytest.fixture(autouse=True)
def mine(folder):
    Path("mine.py").write_text(OWN_METHODS + IMPATIENT)
    Path("channel.py").write_text(CHANNEL)


def costs(rows):
    return {row["method"]: row["cost_j_per_mbit"] for row in rows}


def repeated_from_mlflow(folder, edgetwin, monkeypatch, *more):
    """The run, and what its tagged command prints in a folder of its artifacts, once the user's files are gone."""
    ((run, _),) = logged_runs(folder)
    client = mlflow.MlflowClient(f"sqlite:///{folder}/runs/mlflow.db")
    shutil.copytree(client.download_artifacts(run.info.run_id, ""), "elsewhere")
    for name in ("mine.py", "channel.py"):
        Path(name).unlink()
    monkeypatch.chdir("elsewhere")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{folder}/runs/mlflow.db")
    code, out, err = edgetwin(*shlex.split(run.data.tags["edgetwin.repeat"])[1:], *more)
    assert code == 0 and len(run.data.tags["edgetwin.source_sha256"]) == 64 and "version.numba" in run.data.tags, err
    return run, out


@pytest.mark.parametrize(("asked", "prefix"), [(EVALUATE, ""), (SIMULATE, "episodes.")])
def test_a_record_is_enough_to_repeat_the_comparison(folder, store, edgetwin, monkeypatch, asked, prefix):
    own = "--with", "mine.py:loudest", "--set", "channel.model=channel.py:loss_db"
    first = edgetwin(*asked, *own, "--record", "record", "--against", "loudest", "--json")[1]
    assert edgetwin(asked[0], "--resume", "record", "--json")[1] == first
    assert edgetwin("train", "--resume", "record")[0] == edgetwin(asked[0], "--resume", "record", "--seed", 1)[0] == 2
    run, again = repeated_from_mlflow(folder, edgetwin, monkeypatch, "--json")
    assert costs(lines(again)) == costs(lines(first)) and Path("figures/comparison.pdf").is_file()
    assert run.data.metrics[f"{prefix}cost_j_per_mbit/guarded"] == costs(lines(first))["guarded"]


def test_a_comparison_against_one_of_two_policies_repeats(folder, store, edgetwin, monkeypatch):
    for name in ("mlp", "graph"):
        shutil.copytree(ROOT / "tests/stored/format-2" / name, name)
    asked = "--policy", "mlp", "--policy", "graph", "--against", "policy:graph", "--json"
    first = edgetwin(*EVALUATE, *asked, "--record", "record")[1]
    _, again = repeated_from_mlflow(folder, edgetwin, monkeypatch, "--json")
    then, now = ([row["difference_j_per_mbit"] for row in lines(out)] for out in (first, again))
    assert then == now and len(then) == 4


def test_ctrl_c_prints_and_writes_the_snapshots_that_are_done(edgetwin):
    code, out, err = edgetwin(*EVALUATE, "--with", "mine.py:impatient", "--json", "--out", "rows.csv")
    done = lines(out)[0]["snapshots"]
    assert code == 130 and 0 < done <= 6 and f"the {done} snapshots that were done" in err
    assert len(pd.read_csv("rows.csv")) == 3 * done
    assert costs(lines(edgetwin(*EVALUATE[:-1], done, "--json")[1])).items() < costs(lines(out)).items()


def test_ctrl_c_keeps_the_steps_that_are_done(edgetwin):
    asked = "--with", "mine.py:impatient", "--method", "impatient", "--set", "mobility.episodes=5"
    code, out, _ = edgetwin(*SIMULATE, *asked, "--out", "steps.csv")
    assert code == 130 and "3 episodes, 6 steps" in out and pd.read_csv("steps.csv")["snapshot"].nunique() == 6


def test_a_paired_difference_is_scipys_and_names_stay_text_in_tables():
    name = r"[a]_b & 5% \input{x} | <i>*--"
    own = {name: lambda snapshot, _: snapshot.loss_db.argmin(axis=1)}
    rows = api.evaluate(
        api.load_scenario(overrides={"evaluate.snapshots": 8}), methods=own, only=["guarded"], against="guarded"
    )
    each = pd.DataFrame(rows.by_snapshot()).set_index("method")["cost_j_per_mbit"]
    assert rows[1]["p_value"] == pytest.approx(scipy.stats.ttest_rel(each[name], each["guarded"]).pvalue)
    for ending in ("tex", "md"):
        rows.save_table(f"table.{ending}")
    latex = r"{[}a{]}\_b \& 5\% \textbackslash{}input\{x\} \textbar{} \textless{}i\textgreater{}{*}-{}- &"
    assert Path("table.tex").read_text("ascii").count(f"\n{latex}") == 2
    assert Path("table.md").read_text().count("\n" + r"| \[a\]\_b \& 5% \\input{x} \| \<i\>\*-- |") == 2
    with pytest.raises(api.InputError, match="against hedged"):
        api.evaluate(api.load_scenario(), only=["guarded"], against="hedged")


def test_categories_are_not_joined_by_lines():
    scenario = api.load_scenario(overrides={"evaluate.snapshots": 2})
    for across, style in (({"allocator": ["exact", "paper"]}, "None"), ({"users.urllc": [2, 3]}, "-")):
        assert (
            api.evaluate(scenario, only=["strongest"], across=across).draw().axes[0].lines[0].get_linestyle() == style
        )


def test_a_curve_over_two_budgets_is_not_named_after_the_first(monkeypatch):
    scenario, drawn = api.load_scenario(overrides={"evaluate.snapshots": 2}), []
    across = {"users.urllc": [2], "explore.budget": [[1, 0], [5, 0]]}
    points = api.evaluate(scenario, only=["strongest_explored", "optimum"], across=across)._points
    monkeypatch.setattr(figures, "draw_curves", lambda *asked: drawn.append(draw_curves(*asked)))
    figures.draw_trainings(Path(), points, ())
    assert drawn[0].legends[0].get_texts()[0].get_text() == "strongest + exploration"


def test_a_sweep_without_a_grid_pools_trained_runs_and_ranks_a_users_method(folder, store, edgetwin, monkeypatch):
    for name in ("mlp", "graph"):
        shutil.copytree(ROOT / "tests/stored/format-2" / name, name)
    Path("own.toml").write_text('base = "mlp/config.toml"\nchannel.model = "channel.py:loss_db"')
    spec = 'scenario = "own.toml"\nmethods = ["strongest", "optimum"]\npolicies = {both = ["mlp", "graph"]}'
    Path("spec.toml").write_text(spec)
    asked = "--with", "mine.py:loudest", "--policy", "mlp", "--policy", "graph", "--set", "evaluate.snapshots=6"
    code, out, err = edgetwin("sweep", "spec.toml", *asked, "--actors", 0, "--against", "optimum", "--out", "sweep")
    assert code == 0 and "Methods by their mean cost" in out and "Paired differences" in out, err
    pooled = costs(rows := pd.read_parquet("sweep/pooled.parquet").to_dict("records"))
    assert pooled["policy:both"] == pytest.approx((pooled["policy:mlp"] + pooled["policy:graph"]) / 2)
    assert {row["method"] for row in rows if row["seeds"] == 2} == {"policy:both"}
    assert pooled["policy:mlp"] != pooled["policy:graph"] and pooled["loudest"] == pooled["strongest"]

    for name in ("mlp", "graph"):
        shutil.rmtree(name)
    run, _ = repeated_from_mlflow(folder, edgetwin, monkeypatch, "--actors", 0, "--out", "again")
    assert costs(pd.read_parquet("again/pooled.parquet").to_dict("records")) == pooled
    assert run.data.metrics["cost_j_per_mbit/policy:both"] == pooled["policy:both"]


def test_a_design_repeats_from_its_folder(store, edgetwin, monkeypatch):
    flags = "--set", "ap.cpu_ghz=1.6", "--set", "channel.model=channel.py:loss_db", "--share", 0.8, "--count", 20
    first = edgetwin("design", *flags, "--max-energy", 0.3, "--actors", 0, "--json", "--out", "design")[1]
    Path("channel.py").unlink()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{Path.cwd()}/runs/mlflow.db")
    monkeypatch.chdir("design")
    repeat = shlex.split(json.loads(Path("record.json").read_text())["repeat"])[1:]
    assert edgetwin(*repeat, "--actors", 0, "--json")[1] == first != "" and Path("map.pdf").is_file()
