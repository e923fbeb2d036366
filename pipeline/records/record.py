"""An experiment's folder. It is the record: a resume needs nothing else, and MLflow is filled from it."""

import shlex
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from edgetwin.model.settings import Settings
from edgetwin.pipeline.cluster.runtime import Resources
from edgetwin.pipeline.records.folders import building, exclusive, label_of
from edgetwin.pipeline.records.inputs import Inputs
from edgetwin.pipeline.records.store import Store
from edgetwin.pipeline.records.tracking import Tracker
from edgetwin.pipeline.records.wheel import source_hash
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.loading import as_values, load
from edgetwin.twin.files.plugins import keep_functions
from edgetwin.twin.files.storage import read_json, write_json

# The file that holds a folder's identity, and the command that made it, unless the file names one.
_MARKERS = {"run.json": "train", "sweep.json": "sweep", "record.json": None}
# What it takes to repeat an experiment, of which a folder has some.
_INPUTS = (*_MARKERS, "config.toml", "spec.toml", "functions.json", "inputs")


class Record:
    """A job's subclass adds its results, and logs them."""

    MARKER = "record.json"

    def __init__(self, path: Path) -> None:
        if not (path / self.MARKER).is_file():
            raise self.refusal(path)
        self.path = path.resolve()
        self.identity = read_json(path / self.MARKER)

    @staticmethod
    def refusal(path: Path) -> InputError:
        for marker, command in _MARKERS.items():
            if (path / marker).is_file():
                command = read_json(path / marker).get("command", command)
                return InputError(f"{path}: this folder is the work of edgetwin {command}. Name it to that command.")
        return InputError(f"{path}: not a run folder. Name the one that holds {' or '.join(_MARKERS)}.")

    @classmethod
    @contextmanager
    def creating(cls, path: Path, identity: dict[str, Any], references: Sequence[str] = ()) -> Iterator[Inputs]:
        """The inputs of a new folder, which is there when the block ends. `references` are the functions of --with."""
        with building(path) as scratch:
            yield Inputs(scratch)
            own = [word for kept in keep_functions(references, scratch) for word in ("--with", kept)]
            identity["repeat"] = " ".join([identity["repeat"], *map(shlex.quote, own)])
            write_json(scratch / cls.MARKER, identity)

    @cached_property
    def settings(self) -> Settings:
        return load(Settings, self.path / "config.toml", {}, "")

    @property
    def finished(self) -> bool:
        return (self.path / "summary.json").is_file()

    @property
    def summary(self) -> dict[str, Any]:
        return read_json(self.path / "summary.json")

    @property
    def run_name(self) -> str:
        return label_of(self.identity["name"]) or str(self.identity["name"])

    @property
    def params(self) -> dict[str, Any]:
        return as_values(self.settings)

    def mlflow_run(self, store: Store, tags: Mapping[str, str] | None = None) -> Any:
        """With all that it takes to repeat the experiment."""
        run = store.run(self.identity, self.run_name, self.params, {"edgetwin.folder": str(self.path), **(tags or {})})
        if not run.data.tags.get("edgetwin.inputs"):
            store.log_files(run.info.run_id, self.path, _INPUTS)
            store.client.set_tag(run.info.run_id, "edgetwin.inputs", "true")
        return run

    def log_results(self, store: Store, run_id: str) -> None:
        raise NotImplementedError

    def sync(self, store: Store, status: str) -> None:
        """Bring MLflow up to date. Every step can be repeated, so a later call mends whatever was missed."""
        run = self.mlflow_run(store)
        if status == "FINISHED":
            self.log_results(store, run.info.run_id)
        store.set_status(run.info.run_id, status)

    def tidy(self) -> None:
        """Remove what nothing will read again."""
        if self.finished:
            shutil.rmtree(self.path / "chunks", ignore_errors=True)

    @contextmanager
    def working(self, command: str, resources: Resources) -> Iterator[Tracker]:
        """One writer at a time. However the block ends, MLflow hears of it and the user learns how to go on."""
        resume_command, status = resources.resume_command(command, self.path), "FAILED"
        advice = f"What was finished is kept. Continue with: {resume_command}"
        with exclusive(self.path):
            if not self.finished and self.identity.get("source_sha256", source_hash()) != source_hash():
                log.warning(f"Another version of edgetwin began {self.path}, so its results will come from both.")
            tracker = Tracker.of(self.path, self.identity)
            try:
                yield tracker
                status = "FINISHED"
            except KeyboardInterrupt:
                status = "KILLED"
                log.warning(f"Interrupted. {advice}")
                raise
            except Exception as error:
                error.add_note(advice)
                raise
            finally:
                tracker.close(lambda store: self.sync(store, status), resume_command)
                self.tidy()
