"""Store a policy as an MLflow model."""

import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any
from unittest.mock import patch

import mlflow.pyfunc
from mlflow.entities import LoggedModelOutput
from mlflow.models import ModelSignature
from mlflow.types.schema import AnyType, ColSpec, Schema

from edgetwin.model.settings import Model
from edgetwin.pipeline.records.wheel import own_wheel, package_versions
from edgetwin.solver.plan import FLOW_FIELDS
from edgetwin.twin.files.storage import write_bytes

_LOADER = "edgetwin.mlflow_model"
_INPUT = "Rows of a link table: user, service, rate_pps, loss_db_NAME for each AP, and optionally snapshot."


def _signature() -> ModelSignature:
    """Of the answers. MLflow drops every input column that a signature does not name, and APs name their own."""
    columns = [ColSpec(AnyType(), "snapshot"), ColSpec("string", "user"), ColSpec("string", "service")]
    columns += [ColSpec("string", "ap", required=False)]
    columns += [ColSpec("double", name, required=False) for name in FLOW_FIELDS]
    return ModelSignature(outputs=Schema([*columns, ColSpec("boolean", "feasible")]))


def _requirements(model: Model) -> list[str]:
    """The versions in use. Answering needs no Ray, and the graph network no torch."""
    needless = {"ray", "torch"} if model.architecture == "graph" else {"ray"}
    names = {*package_versions(), "pandas"} - {"edgetwin", *needless}
    # No index has a local build such as 2.13.0+cpu.
    return [f"{name}=={version(name).partition('+')[0]}" for name in sorted(names)]


def _save(folder: Path, policy: Path, model: Model) -> None:
    wheel = own_wheel()
    warnings.filterwarnings("ignore", ".*An input example was not provided")
    # The pins are the installed versions, which MLflow would take seconds to check.
    save = patch("mlflow.utils.environment.warn_dependency_requirement_mismatches", len, create=True)(
        mlflow.pyfunc.save_model
    )
    save(
        str(folder),
        loader_module=_LOADER,
        data_path=str(policy),
        signature=_signature(),
        # pip looks for a path from its working folder, but for --find-links from the requirements' own.
        pip_requirements=[*_requirements(model), f"--find-links {wheel.path.parent}", wheel.requirement],
        metadata={"input": _INPUT},
    )
    write_bytes(folder / wheel.path, wheel.content)


def log_policy(client: Any, run_id: str, policy: Path, network: Model) -> None:
    """Among the run's artifacts, and as a logged model, which the UI lists."""
    with tempfile.TemporaryDirectory() as scratch:
        _save(folder := Path(scratch) / "policy", policy, network)
        client.log_artifacts(run_id, str(folder), "policy")
        experiment_id = client.get_run(run_id).info.experiment_id
        found = client.search_logged_models([experiment_id], f"source_run_id = '{run_id}'")
        model = found[0] if found else client.create_logged_model(experiment_id, "policy", run_id)
        client.log_model_artifacts(model.model_id, str(folder))
        client.finalize_logged_model(model.model_id, "READY")
        if not client.get_run(run_id).outputs.model_outputs:
            client.log_outputs(run_id, [LoggedModelOutput(model.model_id, 0)])
