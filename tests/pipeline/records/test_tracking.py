"""A run in a real MLflow store."""

import json

import mlflow
import pandas as pd
import pyarrow.parquet as pq
import pytest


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
