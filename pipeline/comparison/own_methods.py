"""A user's own methods, as they enter a comparison beside ours."""

from collections.abc import Collection, Mapping, Sequence

from numpy.typing import ArrayLike

from edgetwin.model.settings import Settings
from edgetwin.solver.methods import OwnMethod, Request, associate
from edgetwin.solver.problem import Network
from edgetwin.twin.errors import InputError, log, suggest
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Snapshot

OwnMethods = Mapping[str, OwnMethod]

# Users could give their own methods these names before we did, so theirs win.
_LATER_NAMES = ("matching", "guarded_margin", "pretrained", "a3-load", "balancing")


class Entered:
    """Under the name of its row, by which errors call it."""

    def __init__(self, name: str, method: OwnMethod) -> None:
        self.__name__, self._method = name, method

    def __call__(self, snapshot: Snapshot, scenario: Scenario) -> ArrayLike:
        return self._method(snapshot, scenario)


def check_names(own: Collection[str], ours: Collection[str], kind: str = "method") -> None:
    for name in own:
        if name in ours and name not in _LATER_NAMES:
            raise InputError(f"{name} is the name of a built-in {kind}. Give yours another.")
        if name in ours:
            log.warning(f"{name} is your own {kind} here, so the built-in one of that name is left out.")


def check_choice(chosen: Sequence[str], known: Collection[str], flag: str = "") -> None:
    for name in chosen:
        if name not in known:
            raise InputError(f"{flag}{name}: this comparison has no such method. {suggest(str(name), known)}")


def rehearse(own: OwnMethods, settings: Settings, snapshot: Snapshot) -> None:
    """So that a fault in one shows now, and not after the long work."""
    request = Request(snapshot, settings, Network(settings, snapshot.aps).problem(snapshot))
    for name, method in own.items():
        associate(Entered(name, method), request)
