"""A policy as an MLflow model: link-table rows in, the same rows' APs and allocations out."""

import tempfile
from importlib.metadata import requires
from pathlib import Path
from typing import Any

import mlflow.pyfunc
import pandas as pd
from mlflow.entities import LoggedModelOutput


class _PolicyModel:
    def __init__(self, folder: str) -> None:
        from pipeline import api

        self._api, self._policy = api, api.load_policy(folder)

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        settings, links = self._policy.settings, pd.DataFrame(model_input)
        with tempfile.TemporaryDirectory() as scratch:
            links.to_parquet(path := Path(scratch) / "input.parquet", index=False)
            snapshots = list(self._api.read_links(path, settings))
        answers = [
            self._api.solve(snapshot, settings, "policy", policy=self._policy).as_dict() for snapshot in snapshots
        ]
        rows = [{"snapshot": a["snapshot"], **user, "feasible": a["feasible"]} for a in answers for user in a["users"]]
        # Reading brings a snapshot's rows together; the caller expects its own order.
        groups = links.groupby("snapshot", sort=False).ngroup() if "snapshot" in links else pd.Series(0, links.index)
        return pd.DataFrame(rows).iloc[groups.to_numpy().argsort(kind="stable").argsort()].set_axis(links.index)


def _load_pyfunc(path: str) -> _PolicyModel:
    """MLflow calls this by name, so stored models depend on it and on this module's name."""
    return _PolicyModel(path)


def log_policy(client: Any, experiment_id: str, run_id: str, policy: Path) -> None:
    """Among the run's artifacts, and as a logged model, which the UI lists."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = str(Path(scratch) / "policy")
        requirements = [line for line in requires("edgetwin") or [] if "extra" not in line]
        mlflow.pyfunc.save_model(folder, loader_module=__name__, data_path=str(policy), pip_requirements=requirements)
        client.log_artifacts(run_id, folder, "policy")
        found = client.search_logged_models([experiment_id], f"source_run_id = '{run_id}'")
        model = found[0] if found else client.create_logged_model(experiment_id, "policy", run_id)
        client.log_model_artifacts(model.model_id, folder)
        client.finalize_logged_model(model.model_id, "READY")
        if not client.get_run(run_id).outputs.model_outputs:
            client.log_outputs(run_id, [LoggedModelOutput(model.model_id, 0)])
