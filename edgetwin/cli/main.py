"""The commands under one name, and how their messages and failures reach the terminal."""

import atexit
import gc
import logging
import os
import sys
from typing import Annotated

from typer import Exit, Option, Typer

from edgetwin import __version__
from edgetwin.cli.convert import convert
from edgetwin.cli.design import design
from edgetwin.cli.evaluate import evaluate
from edgetwin.cli.examples import examples
from edgetwin.cli.fit import fit
from edgetwin.cli.monitor import monitor
from edgetwin.cli.reproduce import reproduce
from edgetwin.cli.sample import sample
from edgetwin.cli.simulate import simulate
from edgetwin.cli.solve import solve
from edgetwin.cli.sweep import sweep
from edgetwin.cli.train import train
from edgetwin.cli.ui import ui
from edgetwin.cli.verify import verify
from edgetwin.pipeline.cluster import interrupts
from edgetwin.pipeline.cluster.environment import set_defaults
from edgetwin.twin.errors import InputError, log

COMMANDS = (
    train,
    solve,
    verify,
    simulate,
    sample,
    convert,
    fit,
    design,
    evaluate,
    monitor,
    sweep,
    reproduce,
    ui,
    examples,
)

app = Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in COMMANDS:
    # A summary that is given wraps in a narrow terminal; one taken from the docstring is cut off.
    app.command(short_help=command.__doc__)(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"edgetwin {__version__}")
        raise Exit


@app.callback()
def _edgetwin(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """User association for 5G edge networks, learned from a digital twin."""


class _ToStandardError(logging.Handler):
    """Looks the stream up each time, so that messages appear above a progress bar. Says nothing twice."""

    def __init__(self) -> None:
        super().__init__()
        self._last = ""

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) != self._last:
            print(message, file=sys.stderr, flush=True)
        self._last = message


def _report(message: str, error: BaseException) -> None:
    from edgetwin.twin.files.text import printable

    print(printable(message), *getattr(error, "__notes__", []), sep="\n", file=sys.stderr)


def main() -> None:
    """Exit with 0 for an answer, 2 for bad input, 1 for a failed run, and 130 after Ctrl-C."""
    # Imports make so many objects that searching them for garbage, then and at exit, slows a short command.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    set_defaults()
    log.addHandler(_ToStandardError())
    log.setLevel(logging.INFO)
    log.propagate = False
    interrupts.listen()
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="edgetwin")
    except InputError as error:
        _report(f"error: {error}", error)
        sys.exit(2)
    except Exception as error:
        if os.environ.get("EDGETWIN_TRACEBACK"):
            raise
        _report(f"failed: {type(error).__name__}: {error}", error)
        sys.exit(1)
    finally:
        interrupts.forget()
