"""A user's own methods, as they enter a comparison beside ours."""

import pickle
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import cloudpickle
from numpy.typing import ArrayLike

from edgetwin.model.settings import Settings
from edgetwin.pipeline.comparison.judging import Contender
from edgetwin.pipeline.display.labels import METHOD_LOOKS
from edgetwin.solver.methods import OwnMethod, Request, associate
from edgetwin.solver.problem import Network
from edgetwin.twin.errors import InputError, log, suggest
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Snapshot

OwnMethods = Mapping[str, OwnMethod]

# Users could give their own methods these names before we did, so theirs win.
_LATER_NAMES = ("matching", "guarded_margin", "pretrained", "a3-load")


class _Entered:
    """It travels by value, so workers need no copy of its file."""

    def __init__(self, name: str, method: OwnMethod) -> None:
        self.__name__, self._method = name, method

    def __call__(self, snapshot: Snapshot, scenario: Scenario) -> ArrayLike:
        return self._method(snapshot, scenario)

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self.__name__, cloudpickle.dumps(self._method))


def _arrived(name: str, pickled: bytes) -> _Entered:
    return _Entered(name, pickle.loads(pickled))


def check_names(own: Collection[str], ours: Collection[str], kind: str = "method") -> None:
    for name in own:
        if name in ours and name not in _LATER_NAMES:
            raise InputError(f"{name} is the name of a built-in {kind}. Give yours another.")
        if name in ours:
            log.warning(f"{name} is your own {kind} here, so the built-in one of that name is left out.")


def check_choice(only: Sequence[str], own: Collection[str]) -> None:
    known = [*METHOD_LOOKS, *own]
    for name in only:
        if name not in known:
            raise InputError(f"{name}: a comparison has no such method. {suggest(str(name), known)}")


def warn_of_absent(only: Sequence[str], compared: Collection[str]) -> None:
    if absent := [name for name in only if name not in compared]:
        log.warning(f"Not compared, for want of distances or a policy: {', '.join(absent)}.")


def beside(ours: Sequence[Contender], own: OwnMethods, only: Collection[str] | None = None) -> list[Contender]:
    """Ours, or `only` those so named, and then the user's."""
    check_names(own, [contender.name for contender in ours])
    kept = [c for c in ours if c.name not in own and (only is None or c.name in only)]
    return kept + [Contender(name, _Entered(name, method)) for name, method in own.items()]


def rehearse(own: OwnMethods, settings: Settings, snapshot: Snapshot, on_ray: bool) -> None:
    """So that a fault in one shows now, and not after the long work."""
    request = Request(snapshot, settings, Network(settings, snapshot.aps).problem(snapshot))
    for name, method in own.items():
        entered = _Entered(name, method)
        associate(entered, request)
        if on_ray:
            try:
                pickle.dumps(entered)
            except (TypeError, ValueError, pickle.PicklingError) as error:
                raise InputError(
                    f"{name} cannot be sent to Ray's workers ({error}). Make that object inside the function."
                ) from None
