"""`edgetwin reproduce`."""

from typing import Annotated

from typer import Option

from edgetwin.cli import cluster_options, options
from edgetwin.cli.options import refuse_with_resume
from edgetwin.pipeline.cluster.environment import DEFAULT_WAIT_S, lasting


def reproduce(
    quick: Annotated[bool, Option("--quick", help="Short runs, to try the command. Not for verdicts.")] = False,
    address: options.Address = None,
    cpus: cluster_options.Cpus = None,
    wait: cluster_options.Wait = DEFAULT_WAIT_S,
    out: options.OutFolder = None,
    resume: options.Resume = None,
) -> None:
    """Run the paper's experiments, and report on each of its claims."""
    from edgetwin.pipeline.cluster.runtime import Resources
    from edgetwin.sweeps.paper.reproduce import reproduce as run

    if resume:
        refuse_with_resume(quick=quick, out=out)
    run(quick, out, resume and lasting(resume), Resources(None, address, cpus, wait))
