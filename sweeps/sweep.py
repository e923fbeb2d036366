"""`edgetwin sweep`."""

from pathlib import Path

from edgetwin.pipeline.cluster.runtime import Resources
from edgetwin.pipeline.display.labels import point_label
from edgetwin.pipeline.records.folders import fresh_path
from edgetwin.pipeline.records.store import Store
from edgetwin.pipeline.results.statistics import mean_interval
from edgetwin.pipeline.training.logged_run import final_metrics
from edgetwin.sweeps.curves import write_curves
from edgetwin.sweeps.figures import draw_sweep
from edgetwin.sweeps.folder import SweepFolder, trains
from edgetwin.sweeps.launch import New, launched, raise_failures
from edgetwin.sweeps.results import column, print_ranking, ranking, to_table, trial_rows
from edgetwin.sweeps.spec import expand, find_spec, read_spec
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.loading import parse_overrides
from edgetwin.twin.files.plugins import kept_names
from edgetwin.twin.files.storage import read_parquet, write_parquet


def _log_best(store: Store, run_id: str, sweep: SweepFolder, point: str) -> None:
    """The point's means over its seeds, under the names that trials use, so that they share the UI's columns."""
    finished = [trial for trial in sweep.trials if trial.run.finished]
    seeds = [final_metrics(trial.run) for trial in finished if point_label(trial.varied) == point]
    # A resume that finishes more trials may find another best, and MLflow shows a metric's highest step.
    points = [(name, mean_interval(column(seeds, name)).value, len(finished)) for name in seeds[0]]
    store.log_points(run_id, sweep.identity["created_ms"], points)
    store.client.set_tag(run_id, "edgetwin.best", point)


def _log_results(store: Store, sweep: SweepFolder) -> None:
    run_id = sweep.parent_run(store)
    for name in ("trials.parquet", "curves.parquet", "snapshots.parquet"):
        if (sweep.path / name).exists():
            store.client.log_artifact(run_id, sweep.path / name)
    if (sweep.path / "figures").exists():
        store.client.log_artifacts(run_id, sweep.path / "figures", "figures")
    if (sweep.path / "ranking.parquet").exists():
        ranked = read_parquet(sweep.path / "ranking.parquet").to_pylist()
        store.log_table(run_id, ranked, "ranking.json")
        _log_best(store, run_id, sweep, ranked[0]["point"])
    elif (sweep.path / "curves.parquet").exists():
        store.log_table(run_id, read_parquet(sweep.path / "curves.parquet").to_pylist(), "curves.json")


def _run(path: Path, new: New | None, resources: Resources) -> None:
    with launched("sweep", path, new, resources, _log_results) as sweep:
        rows = trial_rows(sweep)
        write_parquet(sweep.path / "trials.parquet", to_table(rows))
        if trains(sweep.options) and (ranked := ranking(rows, sweep.options["rank_by"])):
            write_parquet(sweep.path / "ranking.parquet", to_table(ranked))
            draw_sweep(sweep.path / "figures", rows, list(sweep.trials[0].varied), kept_names(sweep.path))
            print_ranking(ranked, sweep.options["rank_by"])
        if "methods" in sweep.options and (comparison := write_curves(sweep)):
            print(end="\n" * trains(sweep.options))
            comparison.show()
            print(f"\nFigure: {sweep.path / 'figures' / 'curves.png'}, and as PDF")
    if any(trial.run.settings.moving for trial in sweep.trials):
        print("\nThe ranking is on still snapshots. Judge a trial over episodes with edgetwin simulate --policy.")
    if stopped := sum(row["status"] == "stopped" for row in rows):
        print(f"\nASHA stopped {stopped} of {len(rows)} trials early.")
    print(f"\nSweep folder: {sweep.path}")
    raise_failures(sweep, "sweep")


def start(
    spec_name: str, assignments: list[str], references: list[str], out: Path | None, resources: Resources
) -> None:
    spec = read_spec(spec_path := find_spec(spec_name))
    trials = expand(spec, spec_path, parse_overrides(assignments))
    options = {"scenario": spec.scenario, "seeds": spec.seeds, "rank_by": spec.rank_by, "asha": spec.search.asha}
    options |= {f"swept.{key}": values for key, values in (spec.grid | spec.sample).items()}
    options |= {"methods": spec.methods, "trains": spec.trains} if spec.methods else {}
    _run(fresh_path(out, f"sweep-{spec_path.stem}"), New(trials, options, references), resources)


def resume(path: Path, resources: Resources) -> None:
    if "rank_by" not in SweepFolder(path).options:
        raise InputError(f"{path}: this is a reproduction. Continue it with edgetwin reproduce --resume.")
    _run(path, None, resources)
