"""`edgetwin evaluate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from edgetwin.cli import options
from edgetwin.cli.options import settings_from
from edgetwin.twin.errors import InputError


def evaluate(
    run: Annotated[Path | None, Argument(metavar="[RUN_DIR]", help="The run whose policy to judge.")] = None,
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    allocator: options.Allocator = None,
    policy: options.Policy = None,
    sites: options.Sites = None,
    positions: options.Positions = None,
    radio_map: options.RadioMap = None,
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

    from edgetwin import api
    from edgetwin.pipeline.cluster.warmup import ensure_compiled
    from edgetwin.pipeline.display.comparison_text import print_comparison
    from edgetwin.twin.files.plugins import load_functions
    from edgetwin.twin.files.storage import finite

    if run and policy:
        raise InputError("RUN_DIR and --policy both name the policy. Give one.")
    run, files = run or policy, {"layout__sites": sites, "layout__positions": positions, "data__links": links}
    files |= {"channel__radio_map": radio_map}
    settings = settings_from(
        scenario, assignments, run, allocator=allocator, evaluate__snapshots=count, evaluate__seed=seed, **files
    )
    methods = load_functions(own or [])
    network = api.load_policy(run) if run else None
    ensure_compiled(settings, network.settings.model if network else None)
    rows = api.evaluate(settings, policy=network, methods=methods)
    if as_json:
        print(*map(json.dumps, finite(rows)), sep="\n")
    else:
        print_comparison(rows, settings)
