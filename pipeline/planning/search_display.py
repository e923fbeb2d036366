"""What a long `solve` is doing, and a search's best answer and gap, on standard error as it goes."""

import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from edgetwin.solver.solution import Solution, Watch

# Work that ends sooner than this says nothing. A terminal's line is rewritten; a log gets a new one now and then.
_QUIET_S, _TERMINAL_EVERY_S, _LOG_EVERY_S = 1.5, 0.1, 4.0
_LONG_S = 0.1


def _state(found: Solution) -> str:
    energy, bound = found.energy_j_per_mbit, found.lower_bound_j_per_mbit
    if energy == math.inf:
        return "nothing feasible yet"
    return f"best {energy:.4g} J/Mbit" + (f", bound {bound:.4g}, gap {1 - bound / energy:.1%}" if bound else "")


class SearchDisplay:
    """A thread of its own writes the lines, since one step of a large search can take many seconds."""

    def __init__(self) -> None:
        self.best: Solution | None = None  # Of the search under way
        self.interrupted = False
        self._on_terminal, self._lock = sys.stderr.isatty(), threading.Lock()
        self._doing: str | None = None
        self._started = self._next = 0.0
        self._shown = self._ticking = False

    @property
    def is_long(self) -> bool:
        """Ctrl-C amid many quick searches is meant for the whole command."""
        return time.monotonic() - self._started > _LONG_S

    def _tick(self) -> None:
        """It ends when it finds nothing under way, so a table of quick snapshots does not start a thread for each."""
        while True:
            time.sleep(_TERMINAL_EVERY_S)
            with self._lock:
                if self._doing is None:
                    self._ticking = False
                    return
                if (now := time.monotonic()) >= self._next:
                    state = f"{_state(self.best)}. Ctrl-C takes this plan" if self.best else self._doing
                    line = f"After {now - self._started:.0f} s: {state}."
                    print(f"\r\x1b[K{line}" if self._on_terminal else f"{line}\n", end="", file=sys.stderr, flush=True)
                    self._shown, self._next = True, now + (0.0 if self._on_terminal else _LOG_EVERY_S)

    @contextmanager
    def busy(self, doing: str) -> Iterator[None]:
        with self._lock:
            self.best, self._shown, self._doing, self._started = None, False, doing, time.monotonic()
            self._next = self._started + _QUIET_S
            if not self._ticking:
                self._ticking = True
                threading.Thread(target=self._tick, name="progress", daemon=True).start()
        try:
            yield
        finally:
            with self._lock:
                self._doing = None
                if self._shown and self._on_terminal:
                    print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def _keep(self, found: Solution) -> None:
        self.best = found

    @contextmanager
    def watching(self) -> Iterator[Watch]:
        with self.busy("searching"):
            yield self._keep
