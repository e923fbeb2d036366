"""`edgetwin evaluate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from edgetwin.cli import cluster_options, options
from edgetwin.cli.options import refuse_with_resume, settings_from
from edgetwin.pipeline.cluster.environment import DEFAULT_WAIT_S
from edgetwin.twin.errors import InputError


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
    seed: Annotated[
        int | None,
        options.seed_of("the unseen snapshots, their true losses and the methods' draws: it sets evaluate.seed"),
    ] = None,
    own: options.With = None,
    only: Annotated[
        str | None, Option(metavar="A,B", help="Run only these built-in methods, such as strongest,optimum.")
    ] = None,
    as_json: options.Json = False,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write a row for each method and snapshot: CSV, Parquet.")
    ] = None,
    figure: Annotated[Path | None, Option(metavar="FILE", help="Draw the comparison: PNG, PDF, SVG.")] = None,
    against: options.Against = None,
    table: options.Table = None,
    actors: cluster_options.Actors = None,
    address: options.Address = None,
    cpus: cluster_options.Cpus = None,
    wait: cluster_options.Wait = DEFAULT_WAIT_S,
    record: options.Record = None,
    resume: options.Resume = None,
    trust_code: options.TrustCode = False,
) -> None:
    """Compare the methods, and a policy if given, on unseen snapshots."""
    import json

    from edgetwin.cli.comparing import Asked, conduct, write_each
    from edgetwin.pipeline.cluster.runtime import Resources
    from edgetwin.pipeline.comparison.evaluation import Evaluation, check_all
    from edgetwin.pipeline.results.table import Results
    from edgetwin.twin.files.storage import finite
    from edgetwin.twin.world.sources import open_source

    options.trust(trust_code, run, *policy or (), resume)
    if run and policy:
        raise InputError("RUN_DIR and --policy both name the policy. Give one.")
    if resume:
        refuse_with_resume(RUN_DIR=run, scenario=scenario, set=assignments, allocator=allocator, policy=policy)
        refuse_with_resume(sites=sites, positions=positions, radio_map=radio_map, links=links, count=count, seed=seed)
        refuse_with_resume(only=only, record=record, **{"--with": own})
        asked = Asked.resumed("evaluate", resume, against)
    else:
        runs = [run] if run else policy or []
        keys: dict[str, Any] = {"layout__sites": sites, "layout__positions": positions, "channel__radio_map": radio_map}
        keys |= {"data__links": links, "allocator": allocator, "evaluate__snapshots": count, "evaluate__seed": seed}
        settings = settings_from(scenario, assignments, next(iter(runs), None), **keys)
        asked = Asked.anew("evaluate", settings, runs, own or [], record, only=only, against=against)
    files, only, against = asked.outputs(out, figure, table), asked.flags["only"], asked.flags["against"]
    chosen = None if only is None else only.replace(",", " ").split()
    evaluation = Evaluation(asked.settings, open_source(asked.settings), asked.policies, asked.own, chosen)
    check_all([evaluation], against)

    def show(results: Results) -> None:
        rows = evaluation.report(results, against)
        if as_json:
            print(*map(json.dumps, finite(rows)), sep="\n")
        else:
            rows.show()
        write_each(zip(files, (rows.save, rows.draw, rows.save_table), strict=True))

    conduct(evaluation, asked, Resources(actors, address, cpus, wait), show)
