"""A run on disk. It is the record: MLflow is filled from it, and a resume needs nothing else."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import safetensors.numpy
import tomli_w

from edgetwin.model.features import Arrays, Encoder
from edgetwin.model.settings import Settings
from edgetwin.model.stored import StoredPolicy
from edgetwin.pipeline.comparison.summary import Results, Row, as_table, summarise
from edgetwin.pipeline.records.folders import building, new_identity
from edgetwin.pipeline.training.segments import Checkpoint, Segment
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.loading import load, names_a_model, split_function
from edgetwin.twin.files.storage import (
    FORMAT,
    check_format,
    read_json,
    read_parquet,
    write_bytes,
    write_json,
    write_parquet,
)


def _keep_input(reference: str, key: str, inputs: Path, copies: dict[str, Path], named: bool = False) -> str:
    """Copy an input into `inputs`, once, so that a later change to the original cannot alter a resumed run."""
    file, function = split_function(reference)
    if file not in copies:
        source = Path(file)
        ending = f"/{source.name}" if named else source.suffix if source.is_file() else ""
        copies[file] = target = inputs / f"{len(copies)}-{key}{ending}"
        target.parent.mkdir(parents=True, exist_ok=True)
        if source.is_dir():
            StoredPolicy.load(source).save(target)
        else:
            shutil.copyfile(source, target)
    return f"{copies[file]}{function}"


def write_settings(
    path: Path, settings: Settings, inputs: Path, copies: dict[str, Path], stated_only: bool = False
) -> None:
    """A settings file that needs no base, and no files but the copies in `inputs`."""
    config = settings.model_dump(mode="json", exclude_none=True, exclude_unset=stated_only)
    for key in settings.FILE_KEYS:
        section, field = key.split(".")
        if isinstance(files := config.get(section, {}).get(field), list):
            # Each of several files names an AP or a run, so its copy keeps its name.
            named = [_keep_input(file, key, inputs, copies, named=True) for file in files]
            config[section][field] = [os.path.relpath(file, path.parent) for file in named]
        elif files and not names_a_model(key, files):
            kept = _keep_input(files, key, inputs, copies)
            config[section][field] = os.path.relpath(kept, path.parent)
    write_bytes(path, tomli_w.dumps({"format": FORMAT, "base": "", **config}).encode())


class RunFolder:
    def __init__(self, path: Path) -> None:
        if not (path / "run.json").is_file():
            mend = "It is a sweep: use edgetwin sweep --resume." if (path / "sweep.json").is_file() else "Name one."
            raise InputError(f"{path}: not a run folder. {mend}")
        self.path = path.resolve()
        self.identity = read_json(path / "run.json")
        self.settings = load(Settings, self.path / "config.toml", {}, "")
        self._checkpoints = self.path / "checkpoints"

    @staticmethod
    def write(path: Path, settings: Settings, name: str, inputs: Path, copies: dict[str, Path]) -> None:
        """Lay out a run that has not started. Its input files go to `inputs`, unless `copies` has them already."""
        write_settings(path / "config.toml", settings, inputs, copies)
        write_json(path / "run.json", new_identity(name))

    @classmethod
    def create(cls, path: Path, settings: Settings) -> "RunFolder":
        with building(path) as scratch:
            cls.write(scratch, settings, path.name, scratch / "inputs", {})
        return cls(path)

    @property
    def finished(self) -> bool:
        return (self.path / "summary.json").is_file()

    @property
    def summary(self) -> dict[str, Any]:
        return read_json(self.path / "summary.json")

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
        from edgetwin.pipeline.training.figures import draw_run

        checkpoint, history, methods = self.checkpoint(), self.history(), summarise(results, self.settings.uncertain)
        assert checkpoint is not None
        StoredPolicy(encoder, checkpoint.weights, self.settings).save(self.path / "policy")
        write_parquet(self.path / "epochs.parquet", pa.table(history))
        write_parquet(self.path / "evaluation.parquet", as_table(results))
        draw_run(self.path / "figures", history, methods, self.settings)
        late = history["loss"][-100:]
        summary = {
            "epochs": checkpoint.epoch,
            "final_loss": float(np.nanmean(late)) if np.isfinite(late).any() else None,
            "training_evaluations": int(history["evaluations"].sum()),
            "alarm_epochs": history["epoch"][history["alarm"] > 0].tolist() if "alarm" in history else None,
            "methods": methods,
        }
        if controllers:
            from edgetwin.pipeline.episodes.figures import draw_controllers

            draw_controllers(self.path / "figures" / "controllers.png", controllers)
            summary["controllers"] = controllers
        write_json(self.path / "summary.json", summary)

    def tidy(self) -> None:
        """Once nothing reads them: remove the pieces of a finished epochs.parquet, and what a killed writer left."""
        for file in self._checkpoints.glob("*"):
            if file.name.startswith(".") or (self.finished and file.name.startswith("epochs-")):
                file.unlink()
