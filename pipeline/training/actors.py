"""The learner, the replay memory and the solvers of one run, here in this process. actors.py puts them on Ray."""

import gc
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from model.features import Encoder
from model.settings import Settings
from pipeline.workers import ApSolver, Memory

# member("method", *arguments) starts a call and returns a future, which may be an argument of a later call.
Member = Callable[..., Any]


class CrewLostError(RuntimeError):
    """An actor or its node died."""


def new_learner(settings: Settings, encoder: Encoder | None) -> Any:
    # Only the learner's process pays for torch.
    from model.learner import Learner

    # Otherwise each full collection walks all of torch's modules.
    if not gc.get_freeze_count():
        gc.freeze()
    assert encoder is not None
    return Learner(settings, encoder)


def _in_process(build: Callable[[], Any]) -> Member:
    built = cache(build)
    return lambda method, *arguments: getattr(built(), method)(*arguments)


class Crew:
    """Calls run at once, so a future is simply its result."""

    # Whether work goes on while the driver does something else.
    concurrent = False

    def __init__(self, settings: Settings, encoder: Encoder | None = None) -> None:
        self.learner = _in_process(partial(new_learner, settings, encoder))
        self.replay = _in_process(partial(Memory, settings))
        self.solvers = [_in_process(partial(ApSolver, settings))]

    def get(self, futures: list[Any]) -> list[Any]:
        """The results. Raises CrewLostError after putting a fresh crew in place, which must then be restored."""
        return futures

    def close(self) -> None:
        pass
