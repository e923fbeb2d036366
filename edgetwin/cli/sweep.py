"""`edgetwin sweep`."""

from typing import Annotated

from typer import Argument, Option

from edgetwin.cli import cluster_options, options
from edgetwin.cli.evaluate import With
from edgetwin.cli.options import refuse_with_resume
from edgetwin.pipeline.cluster.environment import DEFAULT_WAIT_S, lasting
from edgetwin.twin.errors import InputError


def sweep(
    spec: Annotated[
        str | None, Argument(help="A TOML file, or: load, budgets, layers, regions, users, all, asha, errors.")
    ] = None,
    assignments: options.Set = None,
    own: With = None,
    actors: Annotated[int | None, Option(min=0, metavar="N", help="Solver actors for each trial.")] = None,
    address: options.Address = None,
    cpus: cluster_options.Cpus = None,
    wait: cluster_options.Wait = DEFAULT_WAIT_S,
    out: options.OutFolder = None,
    resume: options.Resume = None,
) -> None:
    """Compare methods or trainings across a grid or a sampled search of settings."""
    from edgetwin.pipeline.cluster.runtime import Resources
    from edgetwin.sweeps import sweep as sweeps

    resources = Resources(actors, address, cpus, wait)
    if resume:
        refuse_with_resume(SPEC=spec, set=assignments, out=out, **{"--with": own})
        sweeps.resume(lasting(resume), resources)
    elif spec:
        sweeps.start(spec, assignments or [], own or [], out, resources)
    else:
        raise InputError("Name a spec, such as: edgetwin sweep budgets. Or continue a sweep with --resume DIR.")
