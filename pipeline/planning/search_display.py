"""A long search's best answer and gap, on standard error as it goes."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from edgetwin.solver.solution import Solution, Watch

# A search that ends sooner than this says nothing. A terminal's line is rewritten; a log gets a new one now and then.
_QUIET_S, _TERMINAL_EVERY_S, _LOG_EVERY_S = 1.5, 0.1, 2.0
_LONG_S = 0.1


def _state(found: Solution) -> str:
    energy, bound = found.energy_j_per_mbit, found.lower_bound_j_per_mbit
    if energy == math.inf:
        return "nothing feasible yet"
    return f"best {energy:.4g} J/Mbit" + (f", bound {bound:.4g}, gap {1 - bound / energy:.1%}" if bound else "")


class SearchDisplay:
    def __init__(self) -> None:
        self.best: Solution | None = None  # Of the search under way
        self.interrupted = False
        self._on_terminal = sys.stderr.isatty()
        self._started = self._next = 0.0
        self._shown = False

    @property
    def is_long(self) -> bool:
        """Ctrl-C amid many quick searches is meant for the whole command."""
        return time.monotonic() - self._started > _LONG_S

    def _show(self, found: Solution) -> None:
        self.best = found
        if (now := time.monotonic()) < self._next:
            return
        self._next = now + (_TERMINAL_EVERY_S if self._on_terminal else _LOG_EVERY_S)
        line = f"After {now - self._started:.0f} s: {_state(found)}. Ctrl-C takes this plan."
        print(f"\r\x1b[K{line}" if self._on_terminal else f"{line}\n", end="", file=sys.stderr, flush=True)
        self._shown = True

    @contextmanager
    def watching(self) -> Iterator[Watch]:
        self.best, self._shown, self._started = None, False, time.monotonic()
        self._next = self._started + _QUIET_S
        try:
            yield self._show
        finally:
            if self._shown and self._on_terminal:
                print("\r\x1b[K", end="", file=sys.stderr, flush=True)
