"""`edgetwin sweep`."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path

from edgetwin.model.policy import Policy
from edgetwin.model.stored import StoredPolicy
from edgetwin.pipeline.cluster.runtime import Resources
from edgetwin.pipeline.comparison.own_methods import check_choice
from edgetwin.pipeline.comparison.rows import Comparison
from edgetwin.pipeline.comparison.summary import Point, methods_of
from edgetwin.pipeline.comparison.text import training_notes
from edgetwin.pipeline.display.labels import point_label
from edgetwin.pipeline.display.plotting import png_and_pdf
from edgetwin.pipeline.display.report import print_tables, write_tables
from edgetwin.pipeline.display.terminal import TextTable
from edgetwin.pipeline.records.folders import fresh_path
from edgetwin.pipeline.records.inputs import kept_path
from edgetwin.sweeps.figures import draw_trainings
from edgetwin.sweeps.folder import SweepFolder
from edgetwin.sweeps.launch import New, launched, raise_failures
from edgetwin.sweeps.results import (
    best_first,
    differences_of_points,
    merged,
    ranking_of_methods,
    ranking_of_points,
    ranking_rows,
    to_table,
    trial_rows,
)
from edgetwin.sweeps.spec import Spec, expand, keep_spec
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.loading import Values
from edgetwin.twin.files.plugins import kept_names, load_functions
from edgetwin.twin.files.storage import write_parquet


def _chosen(point: Point, sweep: SweepFolder, own: Collection[str]) -> Point:
    """A training is compared with every method, of which the spec may name some."""
    chosen = sweep.options.get("methods")
    return replace(point, results=point.results.only([*chosen, *own])) if chosen and sweep.trains else point


def _write_results(sweep: SweepFolder, against: str | None) -> list[TextTable]:
    """Of the finished trials."""
    path, options, own, axes = sweep.path, sweep.options, kept_names(sweep.path), list(sweep.trials[0].varied)
    write_parquet(path / "trials.parquet", to_table(rows := trial_rows(sweep)))
    trials, tables = [trial.point for trial in sweep.trials if trial.outcome["status"] == "finished"], []
    if not trials:
        return []
    seeded = len(options["seeds"]) > 1
    points = merged((replace(p, results=p.results.with_seed(p.settings.seed)) if seeded else p for p in trials), axes)
    if sweep.trains:
        ranked = best_first(points, options["rank_by"])
        write_parquet(path / "ranking.parquet", to_table(ranking_rows(ranked, rows, options["rank_by"])))
        draw_trainings(path / "figures", points, own)
        tables += [ranking_of_points(ranked, options["rank_by"], own)] if axes else []
        tables += differences_of_points(points, options["rank_by"])
    points = [replace(_chosen(point, sweep, own), against=against) for point in points]
    check_choice([against] if against else [], methods_of(points), "against ")
    kept = {
        f"policy:{name}": StoredPolicy.load(kept_path(path, runs[0])).settings
        for name, runs in options.get("policies", {}).items()
    }
    pooled = Comparison(
        points, own, training_notes({"this network": points[0].settings} if sweep.trains and not axes else kept)
    )
    labels = (point_label(point.varied) for point in points for _ in point.rows)
    write_parquet(
        path / "pooled.parquet", to_table([{"point": n} | row for n, row in zip(labels, pooled, strict=True)])
    )
    if "methods" in options:
        apart = [replace(p, varied={**p.varied, "seed": p.settings.seed}) if seeded else p for p in trials]
        write_parquet(path / "curves.parquet", to_table(each := Comparison([_chosen(p, sweep, own) for p in apart])))
        each.save(path / "snapshots.parquet")
    if "methods" in options or not axes:
        pooled.draw(*png_and_pdf(path / "figures", "curves" if axes else "comparison"))
    tables += pooled._tables() if "methods" in options or against or not axes else []
    return [*tables, ranking_of_methods(points)] if own or options.get("policies") else tables


def _run(path: Path, new: New | None, resources: Resources, against: str | None, table: Path | None) -> None:
    with launched("sweep", path, new, resources) as sweep:
        tables = _write_results(sweep, against or sweep.options.get("against"))
    print_tables(tables)
    if table and tables:
        write_tables(table, tables)
        log.info(f"Wrote {table}")
    if any(trial.run.settings.moving for trial in sweep.trials):
        print("\nThe ranking is on still snapshots. Judge a trial over episodes with edgetwin simulate --policy.")
    if stopped := sum(trial.outcome["status"] == "stopped" for trial in sweep.trials):
        print(f"\nASHA stopped {stopped} of {len(sweep.trials)} trials early.")
    print(f"\nFigures, as PNG and PDF: {sweep.path / 'figures'}" * bool(tables) + f"\nSweep folder: {sweep.path}")
    raise_failures(sweep, "sweep")


def start(
    spec: Spec,
    source: Path,
    overrides: Values,
    references: list[str],
    out: Path | None,
    resources: Resources,
    table: Path | None,
) -> None:
    own, path = load_functions(references), fresh_path(out, f"sweep-{source.stem}")
    trials = expand(spec, source, overrides, own)
    options = {"scenario": spec.scenario, "seeds": spec.seeds, "rank_by": spec.rank_by, "asha": spec.search.asha}
    options |= {f"swept.{key}": values for key, values in (spec.grid | spec.sample).items()}
    options |= {"methods": spec.methods, "trains": spec.trains} if spec.methods or spec.policies else {}
    options |= {"against": spec.against} if spec.against else {}
    create = partial(SweepFolder.create, path, trials, options, references, partial(keep_spec, spec, source, overrides))
    policies = {name: list(map(Policy, runs)) for name, runs in spec.policies.items()}
    _run(path, New(trials, options, create, own, policies), resources, None, table)


def resume(path: Path, resources: Resources, against: str | None, table: Path | None) -> None:
    if "quick" in SweepFolder(path).options:
        raise InputError(f"{path}: this is a reproduction. Continue it with edgetwin reproduce --resume.")
    _run(path, None, resources, against, table)
