"""A sweep that compares methods across a setting. Where none of them is trained, a trial is only its comparison."""

from collections.abc import Mapping
from typing import NamedTuple

from edgetwin.model.settings import Settings
from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.cluster.runtime import Resources
from edgetwin.pipeline.comparison.across import contenders_in
from edgetwin.pipeline.comparison.evaluation import compare_on_unseen
from edgetwin.pipeline.comparison.own_methods import OwnMethods, warn_of_absent
from edgetwin.pipeline.comparison.rows import Comparison
from edgetwin.pipeline.comparison.summary import Point, Results
from edgetwin.pipeline.display.terminal import progress
from edgetwin.pipeline.training.actors import Actors
from edgetwin.sweeps.folder import SweepFolder, TrialFolder
from edgetwin.sweeps.results import to_table
from edgetwin.twin.files.plugins import kept_names
from edgetwin.twin.files.storage import write_parquet
from edgetwin.twin.world.source import Source


class Untrained(NamedTuple):
    """All that such a trial needs, so that it can run where the files are not."""

    settings: Settings
    source: Source


def _compare(job: Untrained, own: OwnMethods, methods: list[str]) -> Results | str:
    settings, source = job
    try:
        ensure_compiled(settings)
        return compare_on_unseen(Actors(settings), settings, source, contenders_in(settings, source, own, methods))
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def run_comparisons(
    sweep: SweepFolder, jobs: Mapping[TrialFolder, Untrained], own: OwnMethods, resources: Resources
) -> None:
    from edgetwin.pipeline.cluster.capacity import run_tasks

    trials, calls = list(jobs), [(job, own, sweep.options["methods"]) for job in jobs.values()]
    with progress("Trials", len(sweep.trials), done := len(sweep.trials) - len(jobs)) as update:
        for number, results in run_tasks(_compare, calls, "a trial", resources):
            if isinstance(results, str):
                trials[number].fail(results)
            else:
                trials[number].finish_untrained(results)
            update(done := done + 1, f"{trials[number].outcome['status']}: {trials[number].name}")


def write_curves(sweep: SweepFolder) -> Comparison | None:
    """Of the finished trials. Each seed has curves of its own, since the intervals are over snapshots."""
    own, points = kept_names(sweep.path), []
    for trial in (trial for trial in sweep.trials if trial.outcome["status"] == "finished"):
        results = {name: r for name, r in trial.results.items() if name in own or name in sweep.options["methods"]}
        seed = {"seed": trial.run.settings.seed} if len(sweep.options["seeds"]) > 1 else {}
        points += [Point(trial.varied | seed, trial.run.settings, results)] if results else []
    if not points:
        return None
    warn_of_absent(sweep.options["methods"], {name for point in points for name in point.results})
    comparison = Comparison(points, own)
    write_parquet(sweep.path / "curves.parquet", to_table(comparison))
    comparison.save(sweep.path / "snapshots.parquet")
    comparison.draw(*(sweep.path / "figures" / f"curves.{kind}" for kind in ("png", "pdf")))
    return comparison
