"""The error for bad input, and the channel for remarks that do not stop a command."""

import difflib
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

log = logging.getLogger("edgetwin")


class InputError(ValueError):
    """Raised for bad input. The message names the file, row or key, and the mend."""


@contextmanager
def quietly() -> Iterator[None]:
    """For a file that is read again, and has had its remarks."""
    log.addFilter(nothing := logging.Filter("nothing"))
    try:
        yield
    finally:
        log.removeFilter(nothing)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence with the closest choice, or with the choices where none is close."""
    known = list(choices)
    if close := difflib.get_close_matches(word, known, n=1):
        return f"Did you mean {close[0]}?"
    return f"Choose from: {', '.join(known[:20])}{', ...' if len(known) > 20 else ''}."
