"""A sweep on disk: a run folder for each trial, and the baselines that they share."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from edgetwin.model.policy import Policies, Policy
from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.cluster.pool import MOST_ACTORS, Pool
from edgetwin.pipeline.cluster.runtime import CapacityError, Resources
from edgetwin.pipeline.comparison.evaluation import Evaluation
from edgetwin.pipeline.comparison.summary import Point, read_results
from edgetwin.pipeline.records.folders import new_identity, safe_name
from edgetwin.pipeline.records.inputs import Inputs, kept_path
from edgetwin.pipeline.records.record import Record
from edgetwin.pipeline.records.runner import Runner
from edgetwin.pipeline.records.store import Store, metrics_of
from edgetwin.pipeline.results.table import Results
from edgetwin.pipeline.training.run_folder import RunFolder
from edgetwin.sweeps.spec import Trial, scenario_key
from edgetwin.twin.files.loading import Values
from edgetwin.twin.files.storage import read_json, read_parquet, write_json, write_parquet

_MLFLOW_STATUS = {"pending": "KILLED", "stopped": "KILLED", "failed": "FAILED"}
_TABLES = ("trials", "curves", "snapshots", "pooled", "ranking", "data/claims")


def _attempt(evaluation: Evaluation, runner: Runner | None = None) -> Results | str:
    try:
        return evaluation.run(runner or Runner())
    except CapacityError:
        raise
    except Exception as error:
        return f"{type(error).__name__}: {error}"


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

    @cached_property
    def point(self) -> Point:
        """Of a finished trial."""
        return Point(self.varied, self.run.settings, read_results(self.run.path / "evaluation.parquet"))

    def finish_untrained(self, results: Results) -> None:
        write_parquet(self.run.path / "evaluation.parquet", results.stored)
        write_json(self.run.path / "outcome.json", {"status": "finished", "error": None})

    def fail(self, error: str) -> None:
        write_json(self.run.path / "outcome.json", {"status": "failed", "error": error})

    def stop(self, epoch: int, score: float) -> None:
        """By ASHA. The score is kept as text, since it may be infinite."""
        stopped_on = {"epoch": epoch, "score": repr(score)}
        write_json(self.run.path / "outcome.json", {"status": "stopped", "error": None, "stopped_on": stopped_on})

    def reopen(self) -> None:
        (self.run.path / "outcome.json").unlink(missing_ok=True)


class SweepFolder(Record):
    """`options` are the spec's choices that outlive it, and are logged as the parent run's parameters."""

    MARKER = "sweep.json"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.options: dict[str, Any] = self.identity["options"]
        self.trains: bool = self.options.get("trains", True)
        self.trials = [TrialFolder(RunFolder(self.path / t["folder"]), t["varied"]) for t in self.identity["trials"]]

    @classmethod
    def create(
        cls,
        path: Path,
        trials: list[Trial],
        options: Mapping[str, Any],
        references: Sequence[str] = (),
        keep_spec: Callable[[Inputs], Values] | None = None,
    ) -> Self:
        """A reproduction has no spec. `keep_spec` gives further options."""
        repeat = ["sweep", "spec.toml"] if keep_spec else ["reproduce", *["--quick"] * options.get("quick", False)]
        with cls.creating(path, identity := new_identity(path.name, *repeat), references) as inputs:
            identity |= {"options": {**options, **(keep_spec(inputs) if keep_spec else {})}, "trials": []}
            for number, trial in enumerate(trials):
                folder = f"trials/{number:03}-{safe_name(trial.name.replace(' ', ','))}"
                identity["trials"].append({"folder": folder, "varied": trial.varied})
                inputs.write_settings(f"{folder}/config.toml", trial.settings)
                alone = "train" if options.get("trains", True) else "evaluate", "--scenario", "config.toml"
                write_json(inputs.record / folder / RunFolder.MARKER, new_identity(trial.name, *alone))
        return cls(path)

    @property
    def finished(self) -> bool:
        return all(trial.outcome["status"] in ("finished", "stopped") for trial in self.trials)

    @property
    def params(self) -> dict[str, Any]:
        return self.options | {"trials": len(self.trials)}

    def policies(self) -> Policies:
        return {
            name: [Policy(kept_path(self.path, run)) for run in runs]
            for name, runs in self.options.get("policies", {}).items()
        }

    def judge(self, jobs: Mapping[Path, Evaluation], resources: Resources) -> Iterator[tuple[Path, Results | str]]:
        """Each one's results or its fault, by a place in this folder that stands for it."""
        if self.trains or (resources.address and not resources.actors):
            resources = replace(resources, actors=None)  # There --actors speaks of a training's own.
        # A user's method may keep state, so each trial gets one process, and a fresh copy of the method.
        whole = resources.actors is None and any(job.own for job in jobs.values())
        with Pool(resources, len(jobs) if whole else MOST_ACTORS, ensure_compiled, not (whole or self.trains)) as pool:
            if whole:
                yield from ((list(jobs)[i], results) for i, results in pool.as_done(_attempt, jobs.values()))
            else:
                yield from (
                    (at, _attempt(job, Runner(pool, self.path / "chunks" / at.name))) for at, job in jobs.items()
                )

    def baseline_path(self, trial: TrialFolder, explored: bool) -> Path:
        """Trials that meet the same unseen snapshots share the file; with exploration, only at the same budget."""
        settings = trial.run.settings
        parts = [scenario_key(settings).replace(str(self.path), ""), settings.evaluate.model_dump_json()]
        parts.append(str([change.at_epoch < settings.train.epochs for change in settings.drift.changes]))
        # Margins and matching are tuned on the validation snapshots.
        parts.append(str(settings.train.validation_snapshots))
        budget = "-explored-{}-{}".format(*settings.explore.budget) if explored else ""
        return self.path / "baselines" / f"{hashlib.sha256(''.join(parts).encode()).hexdigest()[:12]}{budget}.parquet"

    def sync_trial(self, store: Store, trial: TrialFolder, running: bool) -> None:
        outcome, tags = trial.outcome, {"mlflow.parentRunId": self.mlflow_run(store).info.run_id}
        if not running:
            tags["edgetwin.outcome"] = ": ".join(filter(None, (outcome["status"], outcome.get("error"))))[:2000]
        trial.run.sync(store, "RUNNING" if running else _MLFLOW_STATUS.get(outcome["status"], "FINISHED"), tags)

    def log_results(self, store: Store, run_id: str) -> None:
        """Figures go by the names that trials use, so that they share the UI's columns."""
        files = {name: self.path / f"{name}.parquet" for name in _TABLES if (self.path / f"{name}.parquet").is_file()}
        store.log_files(
            run_id, self.path, [*(f"{name}.parquet" for name in _TABLES[:-1]), "figures", "data", "report.html"]
        )
        tables = {
            Path(name).name: read_parquet(file).to_pylist() for name, file in files.items() if name != "snapshots"
        }
        for name in filter(tables.get, ("curves", "pooled", "ranking", "claims")):
            store.log_table(run_id, tables[name], f"{name}.json")
        steps = {point: step for step, point in enumerate(dict.fromkeys(row["point"] for row in tables["trials"]))}
        if ranked := tables.get("ranking"):
            # A resume that finishes more trials may find another best, and MLflow shows a metric's highest step.
            steps = {ranked[0]["point"]: sum(trial.run.finished for trial in self.trials)}
            store.client.set_tag(run_id, "edgetwin.best", ranked[0]["point"])
        rows = (row for row in tables.get("pooled", ()) if row["point"] in steps)
        points = [point for row in rows for point in metrics_of([row], step=steps[row["point"]])]
        store.log_points(run_id, self.identity["created_ms"], points)

    def sync(self, store: Store, status: str) -> None:
        """With every training that has begun."""
        for trial in self.trials if self.trains else ():
            if trial.outcome["status"] != "pending" or store.knows(trial.run.identity) or trial.epochs_done:
                self.sync_trial(store, trial, running=False)
        super().sync(store, status)

    def tidy(self) -> None:
        super().tidy()
        for trial in self.trials:
            trial.run.tidy()
