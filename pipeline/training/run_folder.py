"""A training's record, and its run in MLflow."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa
import safetensors.numpy

from edgetwin.model.features import Arrays, Encoder
from edgetwin.model.settings import Settings
from edgetwin.model.stored import StoredPolicy
from edgetwin.pipeline.comparison.summary import summarise
from edgetwin.pipeline.records.folders import label_of, new_identity
from edgetwin.pipeline.records.record import Record
from edgetwin.pipeline.records.store import Point, Store, metrics_of
from edgetwin.pipeline.results.statistics import feasible_mean
from edgetwin.pipeline.results.table import Results, Row
from edgetwin.pipeline.training.segments import Checkpoint, Segment
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.storage import FORMAT, check_format, read_parquet, write_bytes, write_json, write_parquet

_CURVE_POINTS = 200


def _curve_points(columns: Arrays, every: int) -> Iterator[Point]:
    """Means over blocks of epochs, at the step where each ends. `train/epochs` comes last, as a receipt."""
    for start in range(0, len(columns["epoch"]), every):
        block = {name: values[start : start + every] for name, values in columns.items()}
        step = int(block.pop("epoch")[-1]) + 1
        for name, values in block.items():
            # The UI lists groups by name, so this one comes before the many single figures.
            yield f"curve/{name}", float(values.sum() if name == "alarm" else feasible_mean(values)), step
    yield "train/epochs", step, step


class RunFolder(Record):
    MARKER = "run.json"

    @classmethod
    def create(cls, path: Path, settings: Settings, references: Sequence[str] = ()) -> Self:
        with cls.creating(path, new_identity(path.name, "train", "--scenario", "config.toml"), references) as inputs:
            inputs.write_settings("config.toml", settings)
        return cls(path)

    @property
    def _checkpoints(self) -> Path:
        return self.path / "checkpoints"

    @property
    def run_name(self) -> str:
        label, model = label_of(name := self.identity["name"]), self.settings.model
        network = model.network.rpartition(":")[2] if model.network else model.kind
        return f"{label} {network} seed={self.settings.seed}" if label else str(name)

    def save(self, segment: Segment) -> None:
        """The rows first: the checkpoint that follows is what makes them count."""
        first_epoch = segment.columns["epoch"][0]
        write_parquet(self._checkpoints / f"epochs-{first_epoch:09}.parquet", pa.table(segment.columns))
        epoch, finished, state = segment.checkpoint
        position = {"format": str(FORMAT), "epoch": str(epoch), "finished": str(int(finished))}
        write_bytes(self._checkpoints / "latest.safetensors", safetensors.numpy.save(state, position))

    def checkpoint(self, with_state: bool = True) -> Checkpoint | None:
        if not (path := self._checkpoints / "latest.safetensors").is_file():
            return None
        try:
            with safetensors.safe_open(path, "numpy") as file:
                position, names = file.metadata(), file.keys() if with_state else []
                check_format(position["format"], path)
                state = {name: file.get_tensor(name) for name in names}
        except safetensors.SafetensorError as error:
            raise InputError(f"{path}: damaged ({error}). Remove it, and a resume trains from the start.") from None
        return Checkpoint(int(position["epoch"]), position["finished"] == "1", state)

    def segments(self, first_epoch: int = 0) -> Iterator[Arrays]:
        """The columns of each checkpointed segment from that epoch on."""
        size = self.settings.train.checkpoint_epochs
        if self.finished:
            whole = read_parquet(self.path / "epochs.parquet")
            tables = (whole.slice(start, size) for start in range(first_epoch, len(whole), size))
        else:
            starts = range(first_epoch, (self.checkpoint(with_state=False) or (0,))[0], size)
            tables = (read_parquet(self._checkpoints / f"epochs-{start:09}.parquet") for start in starts)
        for table in tables:
            yield {name: table[name].to_numpy() for name in table.column_names}

    def history(self) -> Arrays:
        segments = list(self.segments())
        return {name: np.concatenate([segment[name] for segment in segments]) for name in segments[0]}

    def finish(self, encoder: Encoder, results: Results, controllers: list[Row] | None = None) -> None:
        """Write the results. summary.json comes last and marks the run as finished."""
        from edgetwin.pipeline.comparison.figures import draw_comparison
        from edgetwin.pipeline.display.plotting import png_and_pdf
        from edgetwin.pipeline.episodes.figures import draw_controllers
        from edgetwin.pipeline.training.figures import draw_training

        checkpoint, history, methods = self.checkpoint(), self.history(), summarise(results, self.settings.uncertain)
        assert checkpoint is not None
        StoredPolicy(encoder, checkpoint.weights, self.settings).save(self.path / "policy")
        write_parquet(self.path / "epochs.parquet", pa.table(history))
        write_parquet(self.path / "evaluation.parquet", results.stored)
        draw_training(png_and_pdf(figures := self.path / "figures", "training"), history, self.settings)
        draw_comparison(png_and_pdf(figures, "comparison"), methods, self.settings)
        late = history["loss"][-100:]
        summary = {
            "epochs": checkpoint.epoch,
            "final_loss": float(np.nanmean(late)) if np.isfinite(late).any() else None,
            "training_evaluations": int(history["evaluations"].sum()),
            "alarm_epochs": history["epoch"][history["alarm"] > 0].tolist() if "alarm" in history else None,
            "methods": methods,
        }
        if controllers:
            draw_controllers(png_and_pdf(figures, "controllers"), controllers)
            summary["controllers"] = controllers
        write_json(self.path / "summary.json", summary)

    def log_results(self, store: Store, run_id: str) -> None:
        from edgetwin.pipeline.training.logged_model import log_policy

        methods, controllers = self.summary["methods"], self.summary.get("controllers", [])
        points = metrics_of(methods) + metrics_of(controllers, "episodes.")
        store.log_points(
            run_id, self.identity["created_ms"], [*points, ("train/final_loss", self.summary["final_loss"], 0)]
        )
        store.log_table(run_id, methods, "comparison.json")
        if controllers:
            store.log_table(run_id, controllers, "controllers.json")
        store.log_files(run_id, self.path, ("summary.json", "epochs.parquet", "evaluation.parquet", "figures"))
        log_policy(store.client, run_id, self.path / "policy", self.settings.model)

    def sync(self, store: Store, status: str = "RUNNING", tags: Mapping[str, str] | None = None) -> None:
        """A finished run ends FINISHED whatever `status` says."""
        if store.discarded(self.identity) or (run := self.mlflow_run(store, tags)).data.tags.get("edgetwin.complete"):
            return
        run_id, every = run.info.run_id, max(10, self.settings.train.epochs // _CURVE_POINTS)
        # Asked first, since the run may finish while this goes on.
        finished = self.finished
        for columns in self.segments(int(run.data.metrics.get("train/epochs", 0))):
            store.log_points(run_id, self.identity["created_ms"], _curve_points(columns, every))
        if finished:
            self.log_results(store, run_id)
        store.set_status(run_id, "FINISHED" if finished else status)
        if finished:
            store.client.set_tag(run_id, "edgetwin.complete", "true")

    def tidy(self) -> None:
        """Once nothing reads them: remove the pieces of a finished epochs.parquet, and what a killed writer left."""
        super().tidy()
        for file in self._checkpoints.glob("*"):
            if file.name.startswith(".") or (self.finished and file.name.startswith("epochs-")):
                file.unlink()
