"""`edgetwin sweep`."""

from pathlib import Path
from typing import Any

from edgetwin.pipeline.cluster.runtime import Resources
from edgetwin.pipeline.comparison.statistics import mean_interval
from edgetwin.pipeline.records.folders import fresh_path
from edgetwin.pipeline.records.logged_run import final_metrics
from edgetwin.pipeline.records.store import Store
from edgetwin.sweeps.figures import draw_sweep
from edgetwin.sweeps.folder import SweepFolder
from edgetwin.sweeps.launch import launched, raise_failures
from edgetwin.sweeps.results import column, print_ranking, ranking, to_table, trial_rows
from edgetwin.sweeps.spec import Trial, expand, find_spec, point_label, read_spec
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.loading import parse_overrides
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
    store.client.log_artifact(run_id, sweep.path / "trials.parquet")
    if (sweep.path / "ranking.parquet").exists():
        ranked = read_parquet(sweep.path / "ranking.parquet").to_pylist()
        store.log_table(run_id, ranked, "ranking.json")
        store.client.log_artifacts(run_id, sweep.path / "figures", "figures")
        _log_best(store, run_id, sweep, ranked[0]["point"])


def _run(path: Path, new: tuple[list[Trial], dict[str, Any]] | None, resources: Resources) -> None:
    with launched("sweep", path, new, resources, _log_results) as sweep:
        rows = trial_rows(sweep)
        write_parquet(sweep.path / "trials.parquet", to_table(rows))
        if ranked := ranking(rows, sweep.options["rank_by"]):
            write_parquet(sweep.path / "ranking.parquet", to_table(ranked))
            draw_sweep(sweep.path / "figures", rows, list(sweep.trials[0].varied))
            print_ranking(ranked, sweep.options["rank_by"])
    if any(trial.run.settings.moving for trial in sweep.trials):
        print("\nThe ranking is on still snapshots. Judge a trial over episodes with edgetwin simulate --policy.")
    if stopped := sum(row["status"] == "stopped" for row in rows):
        print(f"\nASHA stopped {stopped} of {len(rows)} trials early.")
    print(f"\nSweep folder: {sweep.path}")
    raise_failures(sweep, "sweep")


def start(spec_name: str, assignments: list[str], out: Path | None, resources: Resources) -> None:
    spec = read_spec(spec_path := find_spec(spec_name))
    trials = expand(spec, spec_path, parse_overrides(assignments))
    options = {"scenario": spec.scenario, "seeds": spec.seeds, "rank_by": spec.rank_by, "asha": spec.search.asha}
    options |= {f"swept.{key}": values for key, values in (spec.grid | spec.sample).items()}
    _run(fresh_path(out, f"sweep-{spec_path.stem}"), (trials, options), resources)


def resume(path: Path, resources: Resources) -> None:
    if "rank_by" not in SweepFolder(path).options:
        raise InputError(f"{path}: this is a reproduction. Continue it with edgetwin reproduce --resume.")
    _run(path, None, resources)
