"""A sweep on disk: a run folder for each trial, and the baselines that they share."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edgetwin.pipeline.comparison.summary import Results, Row, as_table, from_table, summarise
from edgetwin.pipeline.records.folders import building, label_of, new_identity, safe_name
from edgetwin.pipeline.records.store import Store
from edgetwin.pipeline.training.logged_run import sync_run
from edgetwin.pipeline.training.run_folder import RunFolder
from edgetwin.sweeps.spec import Trial, scenario_key
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.loading import Values
from edgetwin.twin.files.plugins import keep_functions
from edgetwin.twin.files.storage import read_json, read_parquet, write_json, write_parquet

_MLFLOW_STATUS = {"pending": "KILLED", "stopped": "KILLED", "failed": "FAILED"}


def trains(options: Mapping[str, Any]) -> bool:
    return bool(options.get("trains", True))


@dataclass(frozen=True, eq=False)
class TrialFolder:
    run: RunFolder
    varied: Values

    @property
    def name(self) -> str:
        return str(self.run.identity["name"])

    @property
    def outcome(self) -> dict[str, Any]:
        """`status` is finished, stopped (by ASHA), failed (with an `error`) or pending."""
        if self.run.finished:
            return {"status": "finished"}
        path = self.run.path / "outcome.json"
        return read_json(path) if path.is_file() else {"status": "pending"}

    @property
    def epochs_done(self) -> int:
        checkpoint = self.run.checkpoint(with_state=False)
        return checkpoint.epoch if checkpoint else 0

    @property
    def results(self) -> Results:
        return from_table(read_parquet(self.run.path / "evaluation.parquet"))

    @property
    def methods(self) -> list[Row]:
        """The rows of a finished trial's comparison."""
        return (
            self.run.summary["methods"] if self.run.finished else summarise(self.results, self.run.settings.uncertain)
        )

    def finish_untrained(self, results: Results) -> None:
        write_parquet(self.run.path / "evaluation.parquet", as_table(results))
        write_json(self.run.path / "outcome.json", {"status": "finished", "error": None})

    def fail(self, error: str) -> None:
        write_json(self.run.path / "outcome.json", {"status": "failed", "error": error})

    def stop(self, epoch: int, score: float) -> None:
        """By ASHA. The score is kept as text, since it may be infinite."""
        stopped_on = {"epoch": epoch, "score": repr(score)}
        write_json(self.run.path / "outcome.json", {"status": "stopped", "error": None, "stopped_on": stopped_on})

    def reopen(self) -> None:
        (self.run.path / "outcome.json").unlink(missing_ok=True)


class SweepFolder:
    """`options` are the spec's choices that outlive it, and are logged as the parent run's parameters."""

    def __init__(self, path: Path) -> None:
        if not (path / "sweep.json").is_file():
            raise InputError(f"{path}: not a sweep's folder. Name the one that holds sweep.json.")
        self.path = path.resolve()
        self.identity = read_json(path / "sweep.json")
        self.options: dict[str, Any] = self.identity["options"]
        self.trials = [TrialFolder(RunFolder(self.path / t["folder"]), t["varied"]) for t in self.identity["trials"]]

    @classmethod
    def create(
        cls, path: Path, trials: list[Trial], options: Mapping[str, Any], references: Sequence[str] = ()
    ) -> "SweepFolder":
        """`references` name the user's own methods, as FILE.py:FUNCTION."""
        listed = [
            {"folder": f"trials/{number:03}-{safe_name(trial.name.replace(' ', ','))}", "varied": trial.varied}
            for number, trial in enumerate(trials)
        ]
        with building(path) as scratch:
            copies: dict[str, Path] = {}
            for trial, entry in zip(trials, listed, strict=True):
                RunFolder.write(scratch / str(entry["folder"]), trial.settings, trial.name, scratch / "inputs", copies)
            keep_functions(references, scratch)
            write_json(scratch / "sweep.json", new_identity(path.name) | {"options": options, "trials": listed})
        return cls(path)

    def baseline_path(self, trial: TrialFolder, explored: bool) -> Path:
        """Trials that meet the same unseen snapshots share the file; with exploration, only at the same budget."""
        settings = trial.run.settings
        parts = [scenario_key(settings).replace(str(self.path), ""), settings.evaluate.model_dump_json()]
        parts.append(str([change.at_epoch < settings.train.epochs for change in settings.drift.changes]))
        # Margins and matching are tuned on the validation snapshots.
        parts.append(str(settings.train.validation_snapshots))
        budget = "-explored-{}-{}".format(*settings.explore.budget) if explored else ""
        return self.path / "baselines" / f"{hashlib.sha256(''.join(parts).encode()).hexdigest()[:12]}{budget}.parquet"

    def parent_run(self, store: Store) -> str:
        params = {**self.options, "trials": len(self.trials)}
        name = label_of(self.identity["name"]) or self.identity["name"]
        return str(store.run(self.identity, name, params, {"edgetwin.folder": str(self.path)}).info.run_id)

    def sync_trial(self, store: Store, trial: TrialFolder, running: bool) -> None:
        outcome, tags = trial.outcome, {"mlflow.parentRunId": self.parent_run(store)}
        if not running:
            tags["edgetwin.outcome"] = ": ".join(filter(None, (outcome["status"], outcome.get("error"))))[:2000]
        sync_run(store, trial.run, "RUNNING" if running else _MLFLOW_STATUS.get(outcome["status"], "FINISHED"), tags)

    def sync(self, store: Store, status: str) -> None:
        """Every training that has begun, and the parent's status."""
        for trial in self.trials if trains(self.options) else ():
            if trial.outcome["status"] != "pending" or store.knows(trial.run.identity) or trial.epochs_done:
                self.sync_trial(store, trial, running=False)
        store.set_status(self.parent_run(store), status)
