"""A line on standard error now and then, so that long work does not look hung."""

import time

from edgetwin.twin.errors import log

_EVERY_S = 5.0


class Heartbeat:
    """Work that ends within a few seconds says nothing."""

    def __init__(self) -> None:
        self._started = self._last = time.monotonic()

    def beat(self, doing: str) -> None:
        if (now := time.monotonic()) >= self._last + _EVERY_S:
            self._last = now
            log.info(f"After {now - self._started:.0f} s: {doing}.")
