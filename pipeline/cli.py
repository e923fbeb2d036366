"""Release 0.1's name for the command line, which copies of its submit script import."""

from edgetwin.cli.main import main

__all__ = ["main"]
