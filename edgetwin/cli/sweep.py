"""`edgetwin sweep`."""

from typing import Annotated

from typer import Argument, Option

from edgetwin.cli import options
from edgetwin.cli.options import refuse_with_resume
from edgetwin.pipeline.cluster.environment import lasting
from edgetwin.twin.errors import InputError


def sweep(
    spec: Annotated[
        str | None, Argument(help="A TOML file, or: budgets, layers, regions, users, all, asha, errors.")
    ] = None,
    assignments: options.Set = None,
    actors: Annotated[int | None, Option(min=0, metavar="N", help="Solver actors for each trial.")] = None,
    address: options.Address = None,
    out: options.OutFolder = None,
    resume: options.Resume = None,
) -> None:
    """Run a grid or a sampled search of settings on Ray Tune."""
    from edgetwin.sweeps import sweep as sweeps

    if resume:
        refuse_with_resume(SPEC=spec, set=assignments, out=out)
        sweeps.resume(lasting(resume), actors, address)
    elif spec:
        sweeps.start(spec, assignments or [], out, actors, address)
    else:
        raise InputError("Name a spec, such as: edgetwin sweep budgets. Or continue a sweep with --resume DIR.")
