"""An MLflow store, in which each folder has one run. Users delete runs and experiments at any time."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from edgetwin.pipeline.cluster.environment import set_defaults
from edgetwin.pipeline.records.database import UID, artifact_folder, sqlite_file, sqlite_uri
from edgetwin.pipeline.records.folders import experiment_name
from edgetwin.pipeline.records.relocation import follow_move
from edgetwin.twin.errors import log
from edgetwin.twin.files.storage import atomic, finite

Identity = Mapping[str, Any]
# A metric's name, value and step.
Point = tuple[str, float | None, int]
_EXPERIMENTS_PER_SEARCH = 100
_METRICS = re.compile(
    r"(energy|cost|difference)_j_per_mbit|ratio_to_\w+|saving|(infeasible|outage)_share|evaluations|time_ms|p_value"
    r"|handovers_per_user_minute"
)


def metrics_of(rows: Iterable[Mapping[str, Any]], prefix: str = "", step: int = 0) -> list[Point]:
    """The main figures of a comparison's rows, as COLUMN/METHOD. MLflow refuses a batch for one odd character."""
    return [
        (f"{prefix}{column}/{name}", value, step)
        for row in rows
        for name in [re.sub(r"[^\w :-]", "_", row["method"], flags=re.ASCII)[:200]]
        for column, value in row.items()
        if _METRICS.fullmatch(column) and not column.endswith(("_low", "_high"))
    ]


def _text(value: Any) -> str:
    return (value if isinstance(value, str) else json.dumps(value))[:6000]


class Store:
    """One client, used from one thread. `resumed` is the identity of a folder that may have a run already."""

    def __init__(self, uri: str, resumed: Identity | None = None) -> None:
        self.uri, self._resumed = uri, resumed
        self._experiment_id: str | None = None
        self._run_ids: dict[str, str] = {}
        self._ended: set[str] = set()

    @cached_property
    def client(self) -> Any:
        set_defaults()
        from mlflow import MlflowClient

        if not (file := sqlite_file(self.uri)):
            return MlflowClient(self.uri)
        file.parent.mkdir(parents=True, exist_ok=True)
        # Two processes that create the database at once break it.
        with FileLock(file.with_name(f".{file.name}.lock")):
            if not file.exists():
                # So does being killed halfway.
                with atomic(file) as scratch:
                    MlflowClient(sqlite_uri(scratch)).search_experiments()
            client = MlflowClient(self.uri)
            follow_move(file)
        return client

    def _active(self, get: Any, key: str | None) -> Any:
        """The run or experiment with that id, unless it has been deleted."""
        from mlflow.exceptions import MlflowException

        try:
            found = get(key) if key else None
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            return None
        return found if found and getattr(found, "info", found).lifecycle_stage == "active" else None

    def _search(self, experiment_ids: list[str], identity: Identity) -> Any:
        for start in range(0, len(experiment_ids), _EXPERIMENTS_PER_SEARCH):
            some = experiment_ids[start : start + _EXPERIMENTS_PER_SEARCH]
            if found := self.client.search_runs(some, f"tags.`{UID}` = '{identity['uid']}'"):
                return found[0]
        return None

    def _experiment_of(self, identity: Identity) -> str | None:
        page = self.client.search_experiments()
        experiments = list(page)
        while page.token:
            experiments += (page := self.client.search_experiments(page_token=page.token))
        run = self._search([experiment.experiment_id for experiment in experiments], identity)
        return run.info.experiment_id if run else None

    def _experiment_named(self, wanted: str) -> str:
        """A deleted experiment keeps its name, and to restore it would bring back all that the user threw away."""
        names = (wanted if number == 1 else f"{wanted}-{number}" for number in count(1))
        while experiment := self.client.get_experiment_by_name(name := next(names)):
            if experiment.lifecycle_stage == "active":
                return str(experiment.experiment_id)
        if name != wanted:
            log.info(f"The MLflow experiment {wanted} was deleted, so runs now go to {name}.")
        artifacts = artifact_folder(self.uri)
        # The tag opens the UI on runs rather than on traces.
        tags = {"mlflow.experimentKind": "custom_model_development"}
        return str(self.client.create_experiment(name, artifacts.as_uri() if artifacts else None, tags))

    def experiment_id(self) -> str:
        """Where new runs go. A resumed folder stays in the experiment that has its run."""
        if not self._active(self.client.get_experiment, self._experiment_id):
            first = self._experiment_of(self._resumed) if self._resumed else None
            self._experiment_id = first or self._experiment_named(experiment_name(self._resumed))
        return str(self._experiment_id)

    def knows(self, identity: Identity) -> bool:
        return identity["uid"] in self._run_ids

    def discarded(self, identity: Identity) -> bool:
        """Whether the user deleted the run after this command had ended it."""
        run_id = self._run_ids.get(identity["uid"])
        return run_id in self._ended and not self._active(self.client.get_run, run_id)

    def run(self, identity: Identity, name: str, params: Mapping[str, Any], tags: Mapping[str, str]) -> Any:
        """The folder's run, with these parameters and tags. It is made if there is none, or only a deleted one."""
        from mlflow.entities import Param, RunTag

        uid = identity["uid"]
        tags = {UID: uid, "mlflow.source.name": "edgetwin", **tags}
        tags |= {f"version.{package}": version for package, version in identity["versions"].items()}
        tags |= {f"edgetwin.{key}": identity[key] for key in ("source_sha256", "repeat") if identity.get(key)}
        if not (run := self._active(self.client.get_run, self._run_ids.get(uid))):
            experiment_id = self.experiment_id()
            run = self._search([experiment_id], identity) or self.client.create_run(experiment_id, None, tags, name)
            self._run_ids[uid] = run.info.run_id
        # Release 0.1 named a run after its folder. A name that the user chose stays.
        if run.info.run_name == identity["name"] != name:
            self.client.update_run(run.info.run_id, name=name)
        texts = {re.sub(r"[^\w./ -]", "_", key): _text(value) for key, value in params.items()}
        new_params = [Param(key, value) for key, value in texts.items() if key not in run.data.params]
        new_tags = [RunTag(key, value) for key, value in tags.items() if run.data.tags.get(key) != value]
        if new_params or new_tags:
            self.client.log_batch(run.info.run_id, params=new_params, tags=new_tags)
        return run

    def set_status(self, run_id: str, status: str) -> None:
        if status == "RUNNING":
            self.client.update_run(run_id, status)
        else:
            self.client.set_terminated(run_id, status)
            self._ended.add(run_id)

    def log_points(self, run_id: str, created_ms: int, points: Iterable[Point]) -> None:
        """A point's time is fixed by its step, so the store knows it when it comes again."""
        from mlflow.entities import Metric

        metrics = [
            Metric(key, v, created_ms + step, step) for key, v, step in points if v is not None and math.isfinite(v)
        ]
        self.client.log_batch(run_id, metrics)

    def log_files(self, run_id: str, folder: Path, names: Iterable[str]) -> None:
        """Those of these files and folders that exist."""
        for path in (folder / name for name in names):
            if path.is_dir():
                self.client.log_artifacts(run_id, path, path.name)
            elif path.is_file():
                self.client.log_artifact(run_id, path)

    def log_table(self, run_id: str, rows: list[dict[str, Any]], name: str) -> None:
        """As the UI's table view reads it. MLflow's own log_table appends, so a repeat would double the rows."""
        data = [[float(f"{v:.5g}") if isinstance(v, float | np.floating) else v for v in row.values()] for row in rows]
        # The view leaves a column blank if its name has a dot.
        columns = [column.replace(".", " ") for column in rows[0]]
        self.client.log_dict(run_id, {"columns": columns, "data": finite(data)}, name)
        self.client.set_tag(run_id, "mlflow.loggedArtifacts", json.dumps([{"path": name, "type": "table"}]))
