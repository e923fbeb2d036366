"""A policy as an MLflow model: link-table rows in, the same rows' APs and allocations out."""

import sys
import tempfile
from pathlib import Path
from typing import IO, Any

import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.protos.databricks_pb2 import BAD_REQUEST

from edgetwin import api
from edgetwin.model.policy import Policy
from edgetwin.model.settings import Settings
from edgetwin.model.stored import StoredPolicy
from edgetwin.model.warmup import ensure_compiled
from edgetwin.solver.plan import FLOW_FIELDS
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.links import LinkTable
from edgetwin.twin.files.storage import finite
from edgetwin.twin.files.tables import Row
from edgetwin.twin.snapshot import Snapshot


class _BadRequestError(MlflowException, InputError):
    """MLflow's server passes on the message of its own errors only."""

    def __init__(self, message: str) -> None:
        MlflowException.__init__(self, message, BAD_REQUEST)


class _Answers(pd.DataFrame):
    """MLflow's server sends `to_dict` as JSON, which has no NaN."""

    def to_dict(self, *arguments: Any, **named: Any) -> Any:
        return finite(super().to_dict(*arguments, **named))


class _TracedLinks(LinkTable):
    """Reading brings a snapshot's rows together. This remembers where each stood, counting from 0."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self.positions: dict[Snapshot, list[int]] = {}
        super().__init__(path, settings)

    def _snapshot(self, name: Any, rows: list[Row]) -> Snapshot:
        snapshot = super()._snapshot(name, rows)
        self.positions[snapshot] = [row.line - 1 for row in rows]
        return snapshot


class _PolicyModel:
    def __init__(self, folder: str) -> None:
        # By MLflow's own convention a model is code, so whoever loads it has trusted it.
        self._policy = Policy(StoredPolicy.load(Path(folder)))
        # Now, rather than within the time limit of the first request.
        ensure_compiled(self._policy.settings, self._policy.settings.model)
        assert self._policy._network

    def _answer(self, path: Path) -> dict[int, dict[str, Any]]:
        """By the row's position."""
        settings, answers = self._policy.settings, {}
        links = _TracedLinks(path, settings)
        for snapshot in links:
            plan = api.solve(snapshot, settings, "policy", policy=self._policy)
            for position, flow in zip(links.positions[snapshot], plan._flows(), strict=True):
                answers[position] = {"snapshot": snapshot.name, **flow, "feasible": plan.feasible}
        return answers

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        links = pd.DataFrame(model_input).rename(columns=str)
        # A column of JSON may mix numbers and text, which Parquet cannot.
        mixed = [name for name, kind in links.dtypes.items() if pd.api.types.is_object_dtype(kind)]
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch) / "input.parquet"
            links.astype(dict.fromkeys(mixed, "string")).to_parquet(path, index=False)
            try:
                answers = self._answer(path)
            except InputError as error:
                raise _BadRequestError(str(error).replace(str(path), "input")) from None
        # An empty row has an empty answer.
        table = pd.DataFrame([answers.get(position, {}) for position in range(len(links))], links.index)
        return _Answers(table.astype(dict.fromkeys(FLOW_FIELDS, float)))


def _csv_as_text(csv_input: IO[str], schema: object = None) -> pd.DataFrame:
    try:
        return pd.read_csv(csv_input, dtype=str, keep_default_na=False)
    except ValueError as error:
        raise _BadRequestError(f"input: not a CSV table ({error}).") from None


def _keep_posted_csv_as_text() -> None:
    """MLflow's server lets pandas guess types, which turns the IMSI 00101 into 101 and the user NA into nothing.

    Only a signature would stop that, and it would drop the APs' columns. So the server's own process is told.
    """
    server = sys.modules.get("mlflow.pyfunc.scoring_server")
    if server and "mlflow.pyfunc.scoring_server.app" in sys.modules:
        vars(server)["parse_csv_input"] = _csv_as_text


def _load_pyfunc(path: str) -> _PolicyModel:
    """MLflow calls this by name, so stored models depend on it and on this module's name."""
    _keep_posted_csv_as_text()
    return _PolicyModel(path)
