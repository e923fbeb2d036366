"""`edgetwin sweep`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from edgetwin.cli import cluster_options, options
from edgetwin.cli.options import refuse_with_resume
from edgetwin.pipeline.cluster.environment import DEFAULT_WAIT_S, lasting
from edgetwin.twin.errors import InputError


def sweep(
    spec: Annotated[
        str | None, Argument(help="A TOML file, or: load, budgets, layers, regions, users, all, asha, errors.")
    ] = None,
    assignments: options.Set = None,
    own: options.With = None,
    policy: Annotated[
        list[Path] | None, Option(metavar="RUN_DIR", help="Judge this run, and train nothing. Repeat it for more.")
    ] = None,
    against: options.Against = None,
    table: options.Table = None,
    actors: Annotated[
        int | None, Option(min=0, metavar="N", help="Solver actors for each training, or for the comparisons.")
    ] = None,
    address: options.Address = None,
    cpus: cluster_options.Cpus = None,
    wait: cluster_options.Wait = DEFAULT_WAIT_S,
    out: options.OutFolder = None,
    resume: options.Resume = None,
    trust_code: options.TrustCode = False,
) -> None:
    """Compare methods or trainings across a grid or a sampled search of settings."""
    from edgetwin.pipeline.cluster.runtime import Resources
    from edgetwin.pipeline.display.report import TABLE_ENDINGS
    from edgetwin.sweeps import sweep as sweeps
    from edgetwin.sweeps.spec import find_spec, read_spec
    from edgetwin.twin.files.loading import parse_overrides
    from edgetwin.twin.files.storage import check_output

    options.trust(trust_code, resume)
    resources = Resources(actors, address, cpus, wait)
    if table := table and lasting(table):
        check_output(table, TABLE_ENDINGS)
    if resume:
        refuse_with_resume(SPEC=spec, set=assignments, out=out, policy=policy, **{"--with": own})
        sweeps.resume(lasting(resume), resources, against, table)
    elif spec:
        read = read_spec(path := find_spec(spec), policy or (), against)
        options.trust(trust_code, *(run for runs in read.policies.values() for run in runs))
        sweeps.start(read, path, parse_overrides(assignments or []), own or [], out, resources, table)
    else:
        raise InputError("Name a spec, such as: edgetwin sweep budgets. Or continue a sweep with --resume DIR.")
