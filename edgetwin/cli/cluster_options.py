"""Options of the commands that use Ray. They change no result, so they go with --resume too."""

from typing import Annotated

from typer import Option

Actors = Annotated[int | None, Option(min=0, max=1024, metavar="N", help="Solver actors; 0 needs no Ray.")]
Cpus = Annotated[
    int | None,
    Option(min=1, metavar="N", envvar="EDGETWIN_CPUS", help="Reserve at most this many CPUs, here or on a cluster."),
]
Wait = Annotated[
    int,
    Option(min=0, metavar="SECONDS", envvar="EDGETWIN_WAIT_S", help="Give up after this long without a free CPU."),
]
