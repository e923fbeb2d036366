"""`edgetwin evaluate`."""

from operator import attrgetter
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from edgetwin.cli import options
from edgetwin.cli.options import policies_from, settings_from
from edgetwin.pipeline.cluster.environment import lasting
from edgetwin.twin.errors import InputError, log

With = Annotated[
    list[str] | None,
    Option("--with", metavar="FILE.py:FUNCTION", help="Compare your own method too. Repeat it for more."),
]


def evaluate(
    run: Annotated[Path | None, Argument(metavar="[RUN_DIR]", help="The run whose policy to judge.")] = None,
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    allocator: options.Allocator = None,
    policy: options.Policies = None,
    sites: options.Sites = None,
    positions: options.Positions = None,
    radio_map: options.RadioMap = None,
    links: options.Links = None,
    count: Annotated[int | None, Option(metavar="N", help="How many unseen snapshots. Default: 500.")] = None,
    seed: options.Seed = None,
    own: With = None,
    only: Annotated[
        str | None, Option(metavar="A,B", help="Run only these built-in methods, such as strongest,optimum.")
    ] = None,
    as_json: options.Json = False,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write a row for each method and snapshot: CSV, Parquet.")
    ] = None,
    figure: Annotated[Path | None, Option(metavar="FILE", help="Draw the comparison: PNG, PDF, SVG.")] = None,
) -> None:
    """Compare the methods, and a policy if given, on unseen snapshots."""
    import json

    from edgetwin import api
    from edgetwin.model.warmup import ensure_compiled
    from edgetwin.pipeline.comparison.rows import FIGURE_ENDINGS, TABLE_ENDINGS
    from edgetwin.twin.files.plugins import load_functions
    from edgetwin.twin.files.storage import check_output, finite

    if run and policy:
        raise InputError("RUN_DIR and --policy both name the policy. Give one.")
    runs = [run] if run else policy or []
    run, files = next(iter(runs), None), {"layout__sites": sites, "layout__positions": positions, "data__links": links}
    files |= {"channel__radio_map": radio_map}
    settings = settings_from(
        scenario, assignments, run, allocator=allocator, evaluate__snapshots=count, evaluate__seed=seed, **files
    )
    named = (attrgetter(key)(settings) for key in settings.FILE_KEYS)
    inputs = [file for value in named for file in (value if isinstance(value, tuple | list) else [value])]
    out, figure = (path and lasting(path) for path in (out, figure))
    for path, endings in ((out, TABLE_ENDINGS), (figure, FIGURE_ENDINGS)):
        if path:
            check_output(path, endings, inputs)
    methods = load_functions(own or [])
    network = policies_from(runs)
    for each in network.values() if isinstance(network, dict) else [network]:
        ensure_compiled(settings, each.settings.model if each else None)
    chosen = None if only is None else only.replace(",", " ").split()
    rows = api.evaluate(settings, policy=network, methods=methods, only=chosen)
    if as_json:
        print(*map(json.dumps, finite(rows)), sep="\n")
    else:
        rows.show()
    for path, write in ((out, rows.save), (figure, rows.draw)):
        if path:
            write(path)
            log.info(f"Wrote {path}")
