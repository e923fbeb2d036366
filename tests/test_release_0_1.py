"""Programs written against release 0.1, and work that it left unfinished. stored/release-0.1 is never regenerated."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import mlflow
import pandas as pd
import pyarrow.parquet as pq
import pytest

from edgetwin import api
from tests.helpers import ROOT, TRAIN, as_flags

pytestmark = pytest.mark.slow
STORED = ROOT / "tests/stored"


@pytest.fixture(autouse=True)
def stored(folder):
    shutil.copytree(STORED / "release-0.1", folder, dirs_exist_ok=True)


def test_its_python_examples_run_unchanged(edgetwin):
    shutil.copytree(STORED / "format-1/mlp", "runs/first")
    edgetwin("sample", "--count", 2, "--out", "links.csv")
    Path("examples.py").write_text("\n".join(re.findall(r"```python\n(.*?)```", Path("python.md").read_text(), re.S)))
    assert "round robin" in subprocess.check_output([sys.executable, "examples.py"], text=True)


def test_its_submit_script_runs_a_command(folder):
    command = [sys.executable, "submit_edgetwin.py", "sample", "--out", "links.csv"]
    subprocess.run(command, env=os.environ | {"HOME": str(folder)}, check=True)
    assert (folder / "edgetwin/links.csv").is_file()


def test_its_mlflow_model_gives_the_answers_that_it_gave():
    answers = mlflow.pyfunc.load_model("mlflow-model").predict(pd.read_parquet(STORED / "format-1/links.parquet"))
    pd.testing.assert_frame_equal(answers, pd.read_parquet("mlflow-answers.parquet"), rtol=1e-5)


def test_its_interrupted_graph_run_ends_as_its_whole_one_did(edgetwin, store):
    assert edgetwin("train", "--resume", "graph-interrupted", "--actors", 0)[0] == 0
    then, now = (pq.read_table(name)["loss"] for name in ("graph-epochs.parquet", "graph-interrupted/epochs.parquet"))
    assert now.to_pylist() == pytest.approx(then.to_pylist(), rel=1e-3)


def test_a_command_that_starts_from_its_graph_network_still_does(edgetwin, store):
    sizes = {"model.kind": "graph", "model.hidden_layers": 1, "model.hidden_units": 8, "train.epochs": 5}
    assert edgetwin(*TRAIN, *as_flags(sizes), "--start-from", STORED / "format-1/graph", "--out", "warm")[0] == 0
    assert api.load_policy("warm").settings.model.readout == "links"
