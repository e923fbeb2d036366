"""`edgetwin reproduce`."""

from typing import Annotated

from typer import Option

from edgetwin.cli import options
from edgetwin.cli.options import refuse_with_resume
from edgetwin.pipeline.cluster.environment import lasting


def reproduce(
    quick: Annotated[bool, Option("--quick", help="Short runs, to try the command. Not for verdicts.")] = False,
    address: options.Address = None,
    out: options.OutFolder = None,
    resume: options.Resume = None,
) -> None:
    """Run the paper's experiments, and report on each of its claims."""
    from edgetwin.sweeps.paper.reproduce import reproduce as run

    if resume:
        refuse_with_resume(quick=quick, out=out)
    run(quick, out, resume and lasting(resume), address)
