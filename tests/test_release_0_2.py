"""Programs written against release 0.2, and what it logged. stored/release-0.2 is never regenerated."""

import json
import runpy
import shlex
import shutil
import tarfile
from pathlib import Path

import mlflow
import pandas as pd
import pytest

from edgetwin import api
from edgetwin.pipeline.records.database import tracking_uri
from edgetwin.pipeline.records.store import Store
from tests.helpers import ROOT, lines

pytestmark = pytest.mark.slow
STORED = ROOT / "tests/stored/release-0.2"
ANSWERS = json.loads((STORED / "answers.json").read_text())


@pytest.fixture(autouse=True)
def project(folder):
    shutil.copy(STORED / "links.csv", folder)
    with tarfile.open(STORED / "runs.tar.xz") as archive:
        archive.extractall(folder, filter="data")


def assert_holds(now, then, tolerance):
    """Later releases may add keys."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value, tolerance)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair, tolerance)
    else:
        assert now == (pytest.approx(then, rel=tolerance, abs=1e-9) if isinstance(then, float) else then)


@pytest.mark.parametrize("command", ANSWERS)
def test_its_commands_print_what_they_printed(edgetwin, command):
    code, out, err = edgetwin(*shlex.split(command))
    assert code == 0, err
    then = ANSWERS[command]
    if "--max-handovers" in command:
        # The search for handovers judges other associations on its way to the same plan.
        then = [{key: value for key, value in plan.items() if key != "evaluations"} for plan in then]
    assert_holds(lines(out), then, 1e-2 if "radio.channels" in command else 1e-6)


def test_its_python_examples_run_unchanged(capsys, monkeypatch):
    def with_short_episodes(name="congested-2ap", overrides=None):
        return api.load_scenario(name, {"mobility.steps": 6} | (overrides or {}))

    monkeypatch.setattr("edgetwin.load_scenario", with_short_episodes)
    runpy.run_path(str(STORED / "examples.py"))
    assert "round robin" in (out := capsys.readouterr().out) and "lazy" in out


def test_its_store_opens_and_its_model_gives_the_answers_that_it_gave(edgetwin):
    store = Store(tracking_uri())
    (model,) = store.client.search_logged_models([store.experiment_id()])
    answers = mlflow.pyfunc.load_model(model.artifact_location).predict(pd.read_csv("links.csv"))
    pd.testing.assert_frame_equal(answers, pd.read_parquet(STORED / "mlflow-answers.parquet"), rtol=1e-5)
    summary = Path("runs/first/summary.json").read_text()
    assert edgetwin("train", "--resume", "runs/first")[0] == 0
    assert_holds(
        json.loads(Path("runs/first/summary.json").read_text())["methods"], json.loads(summary)["methods"], 1e-9
    )
    assert len(store.client.search_runs([store.experiment_id()])) == 1
