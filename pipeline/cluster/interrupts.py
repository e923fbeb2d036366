"""Remember a Ctrl-C for long runs to ask about, since a library may swallow the KeyboardInterrupt."""

import signal
from types import FrameType

_asked = False


def _interrupt(number: int, frame: FrameType | None) -> None:
    global _asked
    _asked = True
    raise KeyboardInterrupt


def forget() -> None:
    global _asked
    _asked = False


def listen() -> None:
    """Treat a request to terminate, and a closed terminal, as Ctrl-C too, unless the caller chose to ignore them."""
    # Windows has no SIGHUP, and only Windows has SIGBREAK.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if (ending := getattr(signal, name, None)) and signal.getsignal(ending) != signal.SIG_IGN:
            signal.signal(ending, _interrupt)


def stop_if_asked() -> None:
    if _asked:
        raise KeyboardInterrupt
