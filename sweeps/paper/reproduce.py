"""`edgetwin reproduce`: the training runs as one sweep, then each experiment's data and figure, then the report."""

from functools import partial
from pathlib import Path

from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.cluster.environment import lasting
from edgetwin.pipeline.cluster.pool import Pool
from edgetwin.pipeline.cluster.runtime import Resources
from edgetwin.pipeline.display.plotting import png_and_pdf
from edgetwin.pipeline.display.terminal import print_table, progress
from edgetwin.pipeline.records.folders import fresh_path
from edgetwin.sweeps.folder import SweepFolder
from edgetwin.sweeps.launch import New, launched, raise_failures
from edgetwin.sweeps.paper import design, shift
from edgetwin.sweeps.paper.claims import judge
from edgetwin.sweeps.paper.data import sources, stored
from edgetwin.sweeps.paper.figures import FIGURES
from edgetwin.sweeps.paper.report import write_report
from edgetwin.sweeps.results import to_table, trial_rows
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.storage import read_json, write_parquet


def _is_quick(path: Path) -> bool | None:
    """None unless the folder is a reproduction's."""
    identity = path / "sweep.json"
    return read_json(identity)["options"].get("quick") if identity.is_file() else None


def reproduce(quick: bool, out: Path | None, resume: Path | None, resources: Resources) -> None:
    """The same command again continues its folder."""
    if out and _is_quick(lasting(out)) == quick:
        resume = lasting(out)
    if resume and _is_quick(resume) is None:
        raise InputError(f"{resume}: not a folder that edgetwin reproduce made.")
    scale = design.QUICK if (_is_quick(resume) if resume else quick) else design.FULL
    path = resume or fresh_path(out, "reproduce")
    trials, options = design.trials(scale), {"quick": quick}
    new = None if resume else New(trials, options, partial(SweepFolder.create, path, trials, options), {}, {})
    with launched("reproduce", path, new, resources) as sweep:
        write_parquet(sweep.path / "trials.parquet", to_table(trial_rows(sweep)))
        raise_failures(sweep, "reproduce")
        tables, makers = {}, sources(sweep, scale, pool := Pool(resources, shift.MONITOR_SEEDS, ensure_compiled))
        with pool, progress("Experiments", len(makers)) as update:
            for name, make in makers.items():
                tables[name] = stored(sweep.path / "data" / f"{name}.parquet", make)
                if name in FIGURES:
                    FIGURES[name](png_and_pdf(sweep.path / "figures", name), tables[name])
                update(len(tables), name)
        claims = judge(tables)
        keys = ("experiment", "statement", "setting", "theirs", "measure", "test", "verdict")
        rows = [{key: getattr(claim, key) for key in keys} | claim.ours.named("ours") for claim in claims]
        write_parquet(sweep.path / "data" / "claims.parquet", to_table(rows))
        write_report(sweep.path, tables, claims, scale, sweep.identity)
    shown = ((c.statement, c.setting, c.theirs, c.figure, c.test, c.verdict) for c in claims)
    print_table(("claim", "setting", "paper", "ours", "test", "verdict"), shown, text_columns=(0, 1, 2, 5))
    print(f"\nReport: {sweep.path / 'report.html'}")
