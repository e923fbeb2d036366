"""The policy that a run logs: in Python, in the environment that it declares, and behind MLflow's server."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from importlib.metadata import packages_distributions
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
import requests

from edgetwin import InputError
from tests.helpers import EDGETWIN, free_port, wait_until


@pytest.fixture(scope="module")
def stored(run):
    (folder,) = (run.parent / "runs/artifacts").glob("*/artifacts/policy")
    return folder


@pytest.fixture
def case(edgetwin, run):
    """Three snapshots with their rows interleaved, the second infeasible, and what `solve` says of each row."""
    edgetwin("sample", "--count", 3, "--out", "links.csv")
    links = pd.read_csv("links.csv")
    links.loc[links["snapshot"] == 1, links.columns.str.startswith("loss_db")] = 250.0
    links.to_csv("links.csv", index=False)
    edgetwin("solve", "links.csv", "--method", "policy", "--policy", run, "--out", "plan.csv")
    links = links.sort_values("user", kind="stable")
    return links, pd.read_csv("plan.csv").loc[links.index]


def assert_same(answers, plan):
    assert answers["feasible"].tolist() == (plan["snapshot"] != 1).tolist()
    assert answers["user"].tolist() == plan["user"].tolist()
    assert answers["ap"][answers["feasible"]].tolist() == plan["ap"][plan["snapshot"] != 1].tolist()
    assert np.allclose(answers["tx_power_w"].astype(float), plan["tx_power_w"], rtol=1e-9, atol=0, equal_nan=True)


def test_each_row_is_answered_at_its_own_index_however_the_table_is_written(stored, case):
    model, (links, plan) = mlflow.pyfunc.load_model(stored), case
    spellings = [[number, f" {number}", f"{number}.0"][row % 3] for row, number in enumerate(links["snapshot"])]
    for table in (
        links,
        links.rename(columns={"snapshot": "Snapshot", "rate_pps": "Rate (pps)"}),
        links.assign(snapshot=spellings).set_axis(["same"] * len(links)),
    ):
        assert_same(answers := model.predict(table), plan)
        assert answers.index.equals(table.index)
    assert list(answers) == model.metadata.signature.outputs.input_names()
    with_gap = model.predict(links.reindex([-1, *links.index]))
    assert with_gap.loc[-1].isna().all() and with_gap["user"][1:].tolist() == links["user"].tolist()
    with pytest.raises(InputError, match=r"^input: no column service"):
        model.predict(links.drop(columns="service"))


def test_the_declared_environment_has_edgetwin_and_all_that_it_imports(stored, tmp_path):
    *pinned, folder, wheel = (stored / "requirements.txt").read_text().splitlines()
    # From another folder, as in the image of `mlflow models build-docker`.
    model = shutil.copytree(stored, tmp_path / "model")
    (model / "requirements.txt").write_text(f"{folder}\n{wheel}")
    install = [sys.executable, "-m", "pip", "install", "--no-index", "--no-compile", "--target", tmp_path]
    subprocess.run([*install, "-r", model / "requirements.txt"], cwd=tmp_path, check=True, capture_output=True)
    # Without site's .pth files, the checkout is out of sight.
    variables = os.environ | {"PYTHONPATH": str(Path(mlflow.__file__).parents[1])}
    script = "import sys, edgetwin.mlflow_model as m, edgetwin.model.architectures; print(m.__file__, *sys.modules)"
    command = [sys.executable, "-S", "-c", script]
    file, *modules = subprocess.check_output(command, cwd=tmp_path, env=variables, text=True).split()
    assert Path(file).is_relative_to(tmp_path)
    owners = packages_distributions()
    loaded = {owner.lower() for module in modules for owner in owners.get(module, [])}
    ours = {"numba", "numpy", "pandas", "pydantic", "safetensors", "torch", "ray"}
    assert {"numba", "torch"} <= loaded & ours <= {line.partition("==")[0] for line in pinned}


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


def test_a_served_model_answers_feasible_and_infeasible_snapshots_in_json(stored, case):
    (links, plan), port, scripts = case, free_port(), Path(EDGETWIN).parent
    command = [scripts / "mlflow", "models", "serve", "-m", stored, "--env-manager", "local", "--port", str(port)]
    variables = os.environ | {"PATH": f"{scripts}{os.pathsep}{os.environ['PATH']}"}
    server = subprocess.Popen(command, env=variables, start_new_session=True)
    try:
        with socket.socket() as probe:
            wait_until(lambda: server.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0)
        url = f"http://127.0.0.1:{port}/invocations"
        as_json = requests.post(url, json={"dataframe_records": links.to_dict("records")}, timeout=120)
        as_csv = requests.post(url, links.to_csv(index=False), headers={"Content-Type": "text/csv"}, timeout=120)
        first, imsis = links[links["snapshot"] == 0], [f"00101{user:010}" for user in range(10)]
        named = [
            requests.post(url, first.assign(user=users).to_csv(), headers={"Content-Type": "text/csv"}, timeout=120)
            for users in (imsis, ["NA", *imsis[1:]])
        ]
        bad = requests.post(
            url, json={"dataframe_records": links.assign(service="voice").to_dict("records")}, timeout=120
        )
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()
    for response in (as_json, as_csv):
        assert_same(pd.DataFrame(json.loads(response.text, parse_constant=refuse)["predictions"]), plan)
    users = [row["user"] for response in named for row in response.json()["predictions"]]
    assert users == [*imsis, "NA", *imsis[1:]]
    assert bad.status_code == 400 and "row 1, column service: 'voice' is not a service" in bad.json()["message"]
