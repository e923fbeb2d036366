"""`edgetwin train`."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from edgetwin.cli import cluster_options, options
from edgetwin.cli.options import refuse_with_resume, settings_from
from edgetwin.pipeline.cluster.environment import DEFAULT_WAIT_S, lasting


def _next_steps(run: Path) -> str:
    """After `make demo` the program is not on the path, so it goes by the name that started it."""
    started_as = [sys.executable, "-m", "edgetwin"] if sys.argv[0].endswith("__main__.py") else sys.argv[:1]
    program = ["edgetwin"] if shutil.which("edgetwin") else started_as
    run = run.relative_to(Path.cwd()) if run.is_relative_to(Path.cwd()) else run
    links = run / "links.csv" if Path("links.csv").exists() else Path("links.csv")
    sample = ["sample", "--scenario", str(run / "config.toml"), "--out", str(links)]
    commands = sample, ["solve", str(links), "--policy", str(run)]
    lines = (f"  {shlex.join([*program, *command])}" for command in commands)
    return "\n".join(["Next, draw one moment of this network and see the plan for each user:", *lines])


def train(
    scenario: options.Scenario = None,
    assignments: options.Set = None,
    allocator: options.Allocator = None,
    seed: Annotated[
        int | None,
        options.seed_of("the weights, the training snapshots and exploration; the comparison follows evaluate.seed"),
    ] = None,
    sites: options.Sites = None,
    positions: options.Positions = None,
    radio_map: options.RadioMap = None,
    links: options.Links = None,
    start_from: Annotated[Path | None, Option(metavar="RUN_DIR", help="Begin with this run's weights.")] = None,
    own: options.With = None,
    actors: cluster_options.Actors = None,
    address: options.Address = None,
    cpus: cluster_options.Cpus = None,
    wait: cluster_options.Wait = DEFAULT_WAIT_S,
    out: options.OutFolder = None,
    resume: options.Resume = None,
    trust_code: options.TrustCode = False,
) -> None:
    """Train a policy, then compare it with the other methods."""
    from edgetwin.pipeline.cluster.runtime import Resources
    from edgetwin.pipeline.comparison.text import comparison_table, in_plain_words, training_notes
    from edgetwin.pipeline.episodes.text import controllers_table
    from edgetwin.pipeline.training import run
    from edgetwin.twin.files.plugins import kept_names

    options.trust(trust_code, resume)
    resources = Resources(actors, address, cpus, wait)
    if resume:
        refuse_with_resume(scenario=scenario, set=assignments, allocator=allocator, seed=seed, sites=sites)
        refuse_with_resume(positions=positions, links=links, radio_map=radio_map, start_from=start_from, out=out)
        folder = run.resume(lasting(resume), resources, own or [])
    else:
        files = {"layout__sites": sites, "layout__positions": positions, "data__links": links}
        files |= {"channel__radio_map": radio_map}
        settings = settings_from(
            scenario, assignments, allocator=allocator, seed=seed, train__start_from=start_from, **files
        )
        label = Path(sites or links or radio_map or scenario or "congested-2ap").stem
        folder = run.start(settings, label, out, resources, own or [])
    if controllers := folder.summary.get("controllers"):
        controllers_table(controllers, folder.settings).print()
    else:
        methods, own_names = folder.summary["methods"], kept_names(folder.path)
        table = comparison_table(methods, folder.settings, own_names)
        table._replace(notes=[*table.notes, *training_notes({"this network": folder.settings})]).print()
        print(f"\n{in_plain_words(methods, folder.settings, own_names)}\n\n{_next_steps(folder.path)}")
    print(f"\nRun folder: {folder.path}")
