"""What `evaluate` and `simulate` do alike: start or resume, use a pool and a record, and show what there is."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from edgetwin.model.own.code import OwnCode
from edgetwin.model.policy import Policies, Policy
from edgetwin.model.settings import Settings
from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.cluster.environment import lasting
from edgetwin.pipeline.cluster.pool import Pool
from edgetwin.pipeline.cluster.runtime import IN_PROCESS, Resources
from edgetwin.pipeline.comparison.evaluation import Evaluation
from edgetwin.pipeline.comparison.own_methods import OwnMethods
from edgetwin.pipeline.display.report import FIGURE_ENDINGS, ROW_ENDINGS, TABLE_ENDINGS
from edgetwin.pipeline.episodes.simulating import Simulation
from edgetwin.pipeline.records.comparisons import ComparisonRecord
from edgetwin.pipeline.records.folders import fresh_path
from edgetwin.pipeline.records.inputs import kept_path
from edgetwin.pipeline.records.runner import Runner
from edgetwin.pipeline.records.tracking import warm_up
from edgetwin.pipeline.results.table import Results
from edgetwin.twin.errors import log
from edgetwin.twin.files.loading import named_files
from edgetwin.twin.files.plugins import kept_functions, load_functions
from edgetwin.twin.files.storage import check_output, read_parquet


@dataclass(frozen=True)
class Asked:
    """What decides the rows: from the command line, or from the record that is resumed."""

    settings: Settings
    policies: Policies
    own: OwnMethods
    flags: dict[str, Any]
    open_record: Callable[[], ComparisonRecord] | None  # Called once all has been checked

    @classmethod
    def anew(
        cls, command: str, settings: Settings, runs: list[Path], own: list[str], record: Path | None, **flags: Any
    ) -> "Asked":
        """Several policies go by their folders' names."""
        named = {str(run) * (len(set(runs)) > 1): run for run in runs}
        arguments = command, settings, own, named, flags
        create = partial(ComparisonRecord.create, fresh_path(record, command), *arguments) if record else None
        return cls(settings, {name: [Policy(run)] for name, run in named.items()}, load_functions(own), flags, create)

    @classmethod
    def resumed(cls, command: str, path: Path, against: str | None) -> "Asked":
        record = ComparisonRecord.open(lasting(path), command)
        policies = {name: [Policy(kept_path(record.path, kept))] for name, kept in record.identity["policies"].items()}
        if policies and command == "evaluate":
            OwnCode.of(record.settings)._replace(network=None).check_trusted(path)
        flags = record.identity["flags"] | ({"against": against} if against else {})
        flags |= {"links": record.path / flags["links"]} if flags.get("links") else {}
        return cls(record.settings, policies, kept_functions(record.path), flags, lambda: record)

    def outputs(self, *paths: Path | None) -> Sequence[Path | None]:
        """--out, --figure, --table and --animation, checked before the work."""
        inputs = named_files(self.settings)
        for path, endings in zip(paths, (ROW_ENDINGS, FIGURE_ENDINGS, TABLE_ENDINGS, (".gif",)), strict=False):
            if path:
                check_output(lasting(path), endings, [*inputs, self.flags.get("links")])
        return [path and lasting(path) for path in paths]


def write_each(writers: Iterable[tuple[Path | None, Callable[[Path], object]]]) -> None:
    for path, write in writers:
        if path:
            write(path)
            log.info(f"Wrote {path}")


def conduct(job: Evaluation | Simulation, asked: Asked, resources: Resources, show: Callable[[Results], None]) -> None:
    """After Ctrl-C it shows what is done."""
    # A user's method may keep state, so only the user sends it to actors.
    stays = asked.own and resources.actors is None and not resources.address
    pool = Pool(IN_PROCESS if stays else resources, prepare=partial(ensure_compiled, job.settings), lazy=True)
    if isinstance(job, Evaluation) and job.policies and asked.open_record:
        OwnCode(rule=job.rule).trust()
    record = asked.open_record() if asked.open_record else None
    runner = Runner(pool, record.path / "chunks" if record else None)
    try:
        with record.working(record.identity["command"], resources) if record else nullcontext() as tracker:
            if record and record.finished:
                show(Results(read_parquet(record.path / "evaluation.parquet")))
                return
            ensure_compiled(job.settings, method=None if isinstance(job, Evaluation) else "guarded")
            if record and tracker:
                log.info(f"Record: {record.path}")
                warm_up()
                tracker.send(lambda store: record.sync(store, "RUNNING"))
            with pool:
                results = job.run(runner)
            if record:
                rows = job.report(results, asked.flags["against"])
                rows.draw(*(record.path / f"figures/comparison.{kind}" for kind in ("png", "pdf")))
                record.finish(results, rows)
    except KeyboardInterrupt:
        if done := job.so_far(runner):
            unit = "snapshots" if isinstance(job, Evaluation) else "episodes"
            log.warning(f"Interrupted. These results are of the {len(done.snapshots):,} {unit} that were done.")
            show(done)
        raise
    show(results)
