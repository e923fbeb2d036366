"""Store a policy as an MLflow model."""

import tempfile
from importlib.metadata import requires
from pathlib import Path
from typing import Any

import mlflow.pyfunc
from mlflow.entities import LoggedModelOutput

_LOADER = "edgetwin.mlflow_model"


def log_policy(client: Any, experiment_id: str, run_id: str, policy: Path) -> None:
    """Among the run's artifacts, and as a logged model, which the UI lists."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = str(Path(scratch) / "policy")
        requirements = [line for line in requires("edgetwin") or [] if "extra" not in line]
        mlflow.pyfunc.save_model(folder, loader_module=_LOADER, data_path=str(policy), pip_requirements=requirements)
        client.log_artifacts(run_id, folder, "policy")
        found = client.search_logged_models([experiment_id], f"source_run_id = '{run_id}'")
        model = found[0] if found else client.create_logged_model(experiment_id, "policy", run_id)
        client.log_model_artifacts(model.model_id, folder)
        client.finalize_logged_model(model.model_id, "READY")
        if not client.get_run(run_id).outputs.model_outputs:
            client.log_outputs(run_id, [LoggedModelOutput(model.model_id, 0)])
