"""The command line. Each command imports its code only when it runs, so help and `solve` never pay for Ray."""

import logging
import os
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from pipeline import interrupts, options
from pipeline.environment import lasting, set_defaults
from pipeline.options import refuse_with_resume, settings_from
from twin.errors import InputError, log

app = Typer(
    help="User association for 5G edge networks, learned from a digital twin.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.command()
def train(
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    allocator: options.Allocator = None,
    seed: options.Seed = None,
    sites: options.Sites = None,
    positions: options.Positions = None,
    links: options.Links = None,
    start_from: Annotated[Path | None, Option(metavar="RUN_DIR", help="Begin with this run's weights.")] = None,
    actors: Annotated[int | None, Option(min=0, max=1024, metavar="N", help="Solver actors; 0 needs no Ray.")] = None,
    address: options.Address = None,
    out: options.OutFolder = None,
    resume: options.Resume = None,
) -> None:
    """Train a policy, then compare it with the other methods."""
    from pipeline import run
    from pipeline.terminal import print_comparison

    if resume:
        refuse_with_resume(scenario=scenario, set=assignments, allocator=allocator, seed=seed, sites=sites)
        refuse_with_resume(positions=positions, links=links, start_from=start_from, out=out)
        folder = run.resume(lasting(resume), actors, address)
    else:
        files = {"layout__sites": sites, "layout__positions": positions, "data__links": links}
        settings = settings_from(
            scenario, assignments, allocator=allocator, seed=seed, train__start_from=start_from, **files
        )
        folder = run.start(settings, Path(sites or links or scenario or "congested-2ap").stem, out, actors, address)
    print_comparison(folder.summary["methods"], folder.settings.explore.budget)
    print(f"\nRun folder: {folder.path}")


@app.command()
def solve(
    links: Annotated[Path, Argument(metavar="LINKS", help="A link table: CSV or Parquet.")],
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    allocator: options.Allocator = None,
    method: Annotated[
        str, Option(metavar="M", help="guarded, exact, policy, strongest, nearest, given, game or exhaustive.")
    ] = "guarded",
    policy: options.Policy = None,
    explore: Annotated[str, Option(metavar="OS,RE", help="One-step and random candidates to try as well.")] = "0,0",
    time_limit: Annotated[float | None, Option(metavar="S", help="Per snapshot. guarded: 1; exact: 30.")] = None,
    seed: options.Seed = None,
    snapshot: Annotated[str | None, Option(metavar="NAME", help="Solve only this snapshot.")] = None,
    as_json: options.Json = False,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the plan as CSV or Parquet.")] = None,
    map_file: Annotated[
        Path | None, Option("--map", metavar="FILE", help="Draw the first plan: PNG, PDF, SVG.")
    ] = None,
    sites: options.Sites = None,
) -> None:
    """Choose each user's AP, subcarriers and offloading for a link table."""
    from pipeline.api import load_policy
    from pipeline.solving import Solving, solve_table

    if sites and not map_file:
        log.warning("--sites only places the APs on a --map.")
    settings = settings_from(scenario, assignments, policy, allocator=allocator, seed=seed, layout__sites=sites)
    solving = Solving(
        settings, method, load_policy(policy) if policy else None, options.parse_budget(explore), time_limit
    )
    solve_table(solving, links, snapshot, as_json, out and lasting(out), map_file and lasting(map_file))


@app.command()
def sample(
    out: Annotated[Path, Option(metavar="LINKS", help="The link table to write: CSV or Parquet.")],
    count: Annotated[int, Option(min=1, metavar="N", help="How many snapshots.")] = 1,
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    seed: options.Seed = None,
    sites: options.Sites = None,
    positions: options.Positions = None,
) -> None:
    """Draw snapshots from the twin into a link table."""
    from pipeline.link_files import write_sample

    settings = settings_from(scenario, assignments, seed=seed, layout__sites=sites, layout__positions=positions)
    write_sample(settings, count, lasting(out))


@app.command()
def convert(
    out: Annotated[Path, Option(metavar="LINKS", help="The link table to write: CSV or Parquet.")],
    measurements: Annotated[Path | None, Argument(help="A row per place, a column per AP.")] = None,
    columns: Annotated[
        list[str] | None, Option(metavar="A,B*", help="The APs' columns; * and ? are wildcards.")
    ] = None,
    quantity: Annotated[str | None, Option(metavar="Q", help="received_power (default) or path_loss.")] = None,
    tx_power_dbm: Annotated[float | None, Option(metavar="DBM", help="The power sent while measuring.")] = None,
    offset_db: Annotated[
        list[str] | None, Option(metavar="[AP=]DB", help="Added to the loss: all, or one AP's.")
    ] = None,
    missing: Annotated[list[str] | None, Option(metavar="VALUE", help="What marks a missing reading.")] = None,
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    seed: options.Seed = None,
) -> None:
    """Turn measured received power or path loss into a link table."""
    from pipeline.link_files import offset_assignments, write_converted

    if missing and len(missing) > 1:
        raise InputError("--missing takes one marker. Replace the others with empty cells.")
    settings = settings_from(
        scenario,
        [*(assignments or []), *offset_assignments(offset_db or [])],
        seed=seed,
        measurements__file=measurements,
        measurements__columns=[name.strip() for name in ",".join(columns).split(",")] if columns else None,
        measurements__quantity=quantity,
        measurements__tx_power_dbm=tx_power_dbm,
        measurements__missing=missing[0] if missing else None,
    )
    write_converted(settings, lasting(out))


@app.command()
def evaluate(
    run: Annotated[Path | None, Argument(metavar="[RUN_DIR]", help="The run whose policy to judge.")] = None,
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    allocator: options.Allocator = None,
    policy: options.Policy = None,
    sites: options.Sites = None,
    positions: options.Positions = None,
    links: options.Links = None,
    count: Annotated[int | None, Option(metavar="N", help="How many unseen snapshots. Default: 500.")] = None,
    seed: options.Seed = None,
    own: Annotated[
        list[str] | None, Option("--with", metavar="FILE.py:FUNCTION", help="Judge your method too.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Compare the methods, and a policy if given, on unseen snapshots."""
    import json

    from pipeline import api
    from pipeline.terminal import print_comparison
    from pipeline.warmup import ensure_compiled
    from twin.files import finite
    from twin.plugins import load_function

    if run and policy:
        raise InputError("RUN_DIR and --policy both name the policy. Give one.")
    run, files = run or policy, {"layout__sites": sites, "layout__positions": positions, "data__links": links}
    settings = settings_from(
        scenario, assignments, run, allocator=allocator, evaluate__snapshots=count, evaluate__seed=seed, **files
    )
    methods = {reference.rpartition(":")[2]: load_function(reference) for reference in own or []}
    if len(methods) < len(own or []):
        raise InputError("--with: two functions have one name, which labels their rows. Rename one.")
    network = api.load_policy(run) if run else None
    ensure_compiled()
    rows = api.evaluate(settings, policy=network, methods=methods)
    print(*map(json.dumps, finite(rows)), sep="\n") if as_json else print_comparison(rows, settings.explore.budget)


@app.command()
def monitor(
    links: Annotated[Path | None, Argument(metavar="[LINKS]", help="Default: the scenario's measurements.")] = None,
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Read snapshots in order and report where the network changed."""
    from pipeline.link_files import report_drift

    report_drift(settings_from(scenario, assignments), links, as_json)


@app.command()
def sweep(
    spec: Annotated[str | None, Argument(help="A TOML file, or: budgets, layers, regions, users, all, asha.")] = None,
    assignments: options.Set = None,
    actors: Annotated[int | None, Option(min=0, metavar="N", help="Solver actors for each trial.")] = None,
    address: options.Address = None,
    out: options.OutFolder = None,
    resume: options.Resume = None,
) -> None:
    """Run a grid or a sampled search of settings on Ray Tune."""
    from sweeps import sweep as sweeps

    if resume:
        refuse_with_resume(SPEC=spec, set=assignments, out=out)
        sweeps.resume(lasting(resume), actors, address)
    elif spec:
        sweeps.start(spec, assignments or [], out, actors, address)
    else:
        raise InputError("Name a spec, such as: edgetwin sweep budgets. Or continue a sweep with --resume DIR.")


@app.command()
def reproduce(
    quick: Annotated[bool, Option("--quick", help="Short runs, to try the command. Not for verdicts.")] = False,
    address: options.Address = None,
    out: options.OutFolder = None,
    resume: options.Resume = None,
) -> None:
    """Run the paper's experiments, and write a report on each of its claims."""
    from sweeps.paper.reproduce import reproduce as run

    if resume:
        refuse_with_resume(quick=quick, out=out)
    run(quick, out, resume and lasting(resume), address)


@app.command()
def ui(
    port: Annotated[int, Option(min=1, max=65535, metavar="N", help="The port on 127.0.0.1.")] = 5000,
    browser: Annotated[bool, Option(help="Open a browser.")] = True,
) -> None:
    """Browse the runs in MLflow."""
    from pipeline.ui import serve

    serve(port, browser)


@app.command()
def examples(folder: Annotated[Path, Argument(help="A new folder.")] = Path("examples")) -> None:
    """Copy out example files: data, scenarios, sweep specs and a cluster launcher."""
    from pipeline.examples import copy_examples

    copy_examples(folder)


class _ToStandardError(logging.Handler):
    """Looks the stream up each time, so that messages appear above a progress bar. Says nothing twice."""

    def __init__(self) -> None:
        super().__init__()
        self._last = ""

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) != self._last:
            print(message, file=sys.stderr, flush=True)
        self._last = message


def _report(message: str, error: BaseException) -> None:
    from twin.text import printable

    print(printable(message), *getattr(error, "__notes__", []), sep="\n", file=sys.stderr)


def main() -> None:
    """Exit with 0 for an answer, 2 for bad input, 1 for a failed run, and 130 after Ctrl-C."""
    set_defaults()
    log.addHandler(_ToStandardError())
    log.setLevel(logging.INFO)
    log.propagate = False
    interrupts.listen()
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app()
    except InputError as error:
        _report(f"error: {error}", error)
        sys.exit(2)
    except Exception as error:
        if os.environ.get("EDGETWIN_TRACEBACK"):
            raise
        _report(f"failed: {type(error).__name__}: {error}", error)
        sys.exit(1)
