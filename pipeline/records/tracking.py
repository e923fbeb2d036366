"""Bring MLflow up to date with a folder. Every step can be repeated, so a later call mends whatever was missed."""

import json
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from edgetwin.model.features import Arrays
from edgetwin.pipeline.cluster.environment import set_defaults, tracking_uri, without_password
from edgetwin.pipeline.comparison.statistics import feasible_mean
from edgetwin.pipeline.records.run_folder import RunFolder
from edgetwin.twin.errors import log
from edgetwin.twin.files.loading import as_values
from edgetwin.twin.files.storage import atomic, finite

Point = tuple[str, float, int]
_CURVE_POINTS = 200
_METHOD_METRICS = (
    "energy_j_per_mbit",
    "cost_j_per_mbit",
    "ratio_to_optimum",
    "ratio_to_exact",
    "ratio_to_exact_margin",
    "ratio_to_hedged",
    "saving",
    "infeasible_share",
    "evaluations",
    "time_ms",
)


def curve_points(columns: Arrays, every: int) -> Iterator[Point]:
    """Means over blocks of epochs, at the step where each ends. `train/epochs` comes last, as a receipt."""
    for start in range(0, len(columns["epoch"]), every):
        block = {name: values[start : start + every] for name, values in columns.items()}
        step = int(block.pop("epoch")[-1]) + 1
        for name, values in block.items():
            # The UI lists groups by name, so this one comes before the many single figures.
            yield f"curve/{name}", float(values.sum() if name == "alarm" else feasible_mean(values)), step
    yield "train/epochs", step, step


def _text(value: Any) -> str:
    return (value if isinstance(value, str) else json.dumps(value))[:6000]


class Store:
    """One client, used from one thread."""

    def __init__(self, uri: str) -> None:
        self.uri = uri
        self._runs: dict[str, str] = {}
        self._logged_epochs: dict[str, int] = {}

    @cached_property
    def _connection(self) -> tuple[Any, str]:
        set_defaults()
        from mlflow import MlflowClient

        if not self.uri.startswith("sqlite:///"):
            return self._open(MlflowClient(self.uri), None)
        database = Path(self.uri.removeprefix("sqlite:///"))
        database.parent.mkdir(parents=True, exist_ok=True)
        # Two processes that create the database at once break it.
        with FileLock(database.with_name(f".{database.name}.lock")):
            if not database.exists():
                # So does being killed halfway.
                with atomic(database) as scratch:
                    MlflowClient(f"sqlite:///{scratch}").search_experiments()
            return self._open(MlflowClient(self.uri), (database.resolve().parent / "artifacts").as_uri())

    @staticmethod
    def _open(client: Any, artifacts: str | None) -> tuple[Any, str]:
        name = os.environ.get("MLFLOW_EXPERIMENT_NAME", "edgetwin")
        if experiment := client.get_experiment_by_name(name):
            return client, experiment.experiment_id
        # The tag opens the UI on runs rather than on traces.
        return client, client.create_experiment(name, artifacts, {"mlflow.experimentKind": "custom_model_development"})

    @property
    def client(self) -> Any:
        return self._connection[0]

    @property
    def experiment_id(self) -> str:
        return self._connection[1]

    def run_id(self, identity: Mapping[str, Any], params: Mapping[str, Any], tags: Mapping[str, str]) -> str:
        """The folder's run, made if there is none."""
        from mlflow.entities import Param, RunTag

        if (uid := identity["uid"]) not in self._runs:
            found = self.client.search_runs([self.experiment_id], f"tags.`edgetwin.uid` = '{uid}'")
            labels = {"edgetwin.uid": uid, "mlflow.source.name": "edgetwin", **tags}
            run = found[0] if found else self.client.create_run(self.experiment_id, None, labels, identity["name"])
            new = {re.sub(r"[^\w./ -]", "_", key): _text(value) for key, value in params.items()}
            self.client.log_batch(
                run.info.run_id,
                params=[Param(key, value) for key, value in new.items() if key not in run.data.params],
                tags=[RunTag(f"version.{name}", version) for name, version in identity["versions"].items()],
            )
            self._logged_epochs[uid] = int(run.data.metrics.get("train/epochs", 0))
            self._runs[uid] = run.info.run_id
        return self._runs[uid]

    def knows(self, identity: Mapping[str, Any]) -> bool:
        return identity["uid"] in self._runs

    def note(self, identity: Mapping[str, Any], key: str, text: str) -> None:
        self.client.set_tag(self._runs[identity["uid"]], f"edgetwin.{key}", text[:2000])

    def log_points(self, run_id: str, created_ms: int, points: list[Point]) -> None:
        """A point's time is fixed by its step, so the store knows it when it comes again."""
        from mlflow.entities import Metric

        metrics = [
            Metric(key, v, created_ms + step, step) for key, v, step in points if v is not None and math.isfinite(v)
        ]
        self.client.log_batch(run_id, metrics)

    def set_status(self, run_id: str, status: str) -> None:
        if status == "RUNNING":
            self.client.update_run(run_id, status)
        else:
            self.client.set_terminated(run_id, status)

    def sync(self, folder: RunFolder, status: str = "RUNNING", tags: Mapping[str, str] | None = None) -> None:
        """Log what the run has that MLflow lacks. A finished run ends FINISHED whatever `status` says."""
        identity = folder.identity
        run_id = self.run_id(
            identity, as_values(folder.settings), {"edgetwin.folder": str(folder.path), **(tags or {})}
        )
        if self.client.get_run(run_id).data.tags.get("edgetwin.complete"):
            return
        every = max(10, folder.settings.train.epochs // _CURVE_POINTS)
        for columns in folder.segments(self._logged_epochs[identity["uid"]]):
            self.log_points(run_id, identity["created_ms"], list(curve_points(columns, every)))
            self._logged_epochs[identity["uid"]] = int(columns["epoch"][-1]) + 1
        if not folder.finished:
            self.set_status(run_id, status)
            return
        self._log_results(run_id, folder)
        self.set_status(run_id, "FINISHED")
        self.client.set_tag(run_id, "edgetwin.complete", "true")

    def _log_results(self, run_id: str, folder: RunFolder) -> None:
        from edgetwin.pipeline.records.logged_model import log_policy

        summary = folder.summary
        points = [
            (f"{name}/{row['method']}", row.get(name), 0) for row in summary["methods"] for name in _METHOD_METRICS
        ]
        self.log_points(
            run_id, folder.identity["created_ms"], [*points, ("train/final_loss", summary["final_loss"], 0)]
        )
        self.log_table(run_id, summary["methods"], "comparison.json")
        for name in ("config.toml", "summary.json", "epochs.parquet", "evaluation.parquet"):
            self.client.log_artifact(run_id, folder.path / name)
        self.client.log_artifacts(run_id, folder.path / "figures", "figures")
        log_policy(self.client, self.experiment_id, run_id, folder.path / "policy")

    def log_table(self, run_id: str, rows: list[dict[str, Any]], name: str) -> None:
        """As the UI's table view reads it. MLflow's own log_table appends, so a repeat would double the rows."""
        data = [[float(f"{v:.5g}") if isinstance(v, float | np.floating) else v for v in row.values()] for row in rows]
        # The view leaves a column blank if its name has a dot.
        columns = [column.replace(".", " ") for column in rows[0]]
        self.client.log_dict(run_id, {"columns": columns, "data": finite(data)}, name)
        self.client.set_tag(run_id, "mlflow.loggedArtifacts", json.dumps([{"path": name, "type": "table"}]))


class Tracker:
    """Talks to MLflow on a thread of its own, so that neither its start-up nor its failure holds up a run."""

    def __init__(self, identity: Mapping[str, Any] | None = None) -> None:
        """A resumed folder goes back to the store that it began in, unless that is gone or the user names another."""
        uri = identity["tracking_uri"] if identity and not os.environ.get("MLFLOW_TRACKING_URI") else ""
        gone = uri.startswith("sqlite:///") and not Path(uri.removeprefix("sqlite:///")).parent.is_dir()
        self.store = Store(uri if uri and not gone else tracking_uri())
        self.shown_uri = without_password(self.store.uri)
        self._thread = ThreadPoolExecutor(1, "mlflow")
        self._failed = False

    def warm_up(self) -> None:
        """Import MLflow and Matplotlib while Ray starts. Nothing is written."""
        set_defaults()
        import matplotlib

        # Asked for now, while HOME is still the user's.
        matplotlib.get_cachedir()
        self._thread.submit(__import__, "edgetwin.pipeline.records.logged_model")

    def send(self, update: Callable[[Store], object]) -> None:
        """After one failure, updates wait for `close`, so that a dead server costs one time-out and not hundreds."""
        self._thread.submit(lambda: self._failed or self._attempt(update))

    def _attempt(self, update: Callable[[Store], object]) -> bool:
        try:
            update(self.store)
        except Exception as error:
            if not self._failed:
                cause = " ".join(str(error).replace(self.store.uri, self.shown_uri).split())[:200]
                log.warning(f"MLflow at {self.shown_uri} failed, and the work goes on without it: {cause}")
            self._failed = True
            return False
        return True

    def close(self, last_update: Callable[[Store], object] | None, resume_command: str = "") -> None:
        self._thread.shutdown(cancel_futures=True)
        if last_update and not self._attempt(last_update):
            log.warning(f"MLflow is behind; the local results are whole. Catch it up with: {resume_command}")
