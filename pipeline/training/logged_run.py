"""Bring MLflow up to date with a run folder. Every step can be repeated, so a later call mends whatever was missed."""

from collections.abc import Iterator, Mapping

from edgetwin.model.features import Arrays
from edgetwin.pipeline.records.folders import label_of
from edgetwin.pipeline.records.store import Point, Store
from edgetwin.pipeline.results.statistics import feasible_mean
from edgetwin.pipeline.training.run_folder import RunFolder
from edgetwin.twin.files.loading import as_values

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
_CONTROLLER_METRICS = ("cost_j_per_mbit", "ratio_to_hindsight", "outage_share", "handovers_per_user_minute")


def curve_points(columns: Arrays, every: int) -> Iterator[Point]:
    """Means over blocks of epochs, at the step where each ends. `train/epochs` comes last, as a receipt."""
    for start in range(0, len(columns["epoch"]), every):
        block = {name: values[start : start + every] for name, values in columns.items()}
        step = int(block.pop("epoch")[-1]) + 1
        for name, values in block.items():
            # The UI lists groups by name, so this one comes before the many single figures.
            yield f"curve/{name}", float(values.sum() if name == "alarm" else feasible_mean(values)), step
    yield "train/epochs", step, step


def final_metrics(folder: RunFolder) -> dict[str, float | None]:
    summary = folder.summary
    metrics = {f"{name}/{row['method']}": row.get(name) for row in summary["methods"] for name in _METHOD_METRICS}
    for row in summary.get("controllers", ()):
        metrics |= {f"episodes.{name}/{row['method']}": row[name] for name in _CONTROLLER_METRICS}
    return metrics | {"train/final_loss": summary["final_loss"]}


def _name(folder: RunFolder) -> str:
    if label := label_of(folder.identity["name"]):
        return f"{label} {folder.settings.model.kind} seed={folder.settings.seed}"
    return str(folder.identity["name"])


def _log_results(store: Store, experiment_id: str, run_id: str, folder: RunFolder) -> None:
    from edgetwin.pipeline.training.logged_model import log_policy

    points = [(name, value, 0) for name, value in final_metrics(folder).items()]
    store.log_points(run_id, folder.identity["created_ms"], points)
    store.log_table(run_id, folder.summary["methods"], "comparison.json")
    if controllers := folder.summary.get("controllers"):
        store.log_table(run_id, controllers, "controllers.json")
    for name in ("config.toml", "summary.json", "epochs.parquet", "evaluation.parquet"):
        store.client.log_artifact(run_id, folder.path / name)
    store.client.log_artifacts(run_id, folder.path / "figures", "figures")
    log_policy(store.client, experiment_id, run_id, folder)


def sync_run(store: Store, folder: RunFolder, status: str = "RUNNING", tags: Mapping[str, str] | None = None) -> None:
    """Log what the folder has that MLflow lacks. A finished run ends FINISHED whatever `status` says."""
    if store.discarded(identity := folder.identity):
        return
    tags = {"edgetwin.folder": str(folder.path), **(tags or {})}
    run = store.run(identity, _name(folder), as_values(folder.settings), tags)
    if run.data.tags.get("edgetwin.complete"):
        return
    run_id, every = run.info.run_id, max(10, folder.settings.train.epochs // _CURVE_POINTS)
    for columns in folder.segments(int(run.data.metrics.get("train/epochs", 0))):
        store.log_points(run_id, identity["created_ms"], curve_points(columns, every))
    if not folder.finished:
        store.set_status(run_id, status)
        return
    _log_results(store, run.info.experiment_id, run_id, folder)
    store.set_status(run_id, "FINISHED")
    store.client.set_tag(run_id, "edgetwin.complete", "true")
