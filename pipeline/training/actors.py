"""The learner, the replay memory and the solvers, as the training loop calls them.

A call returns a future at once. A future may be an argument of a later call, so results pass from actor to actor
without the driver. `Actors` runs everything in this process, and `RayActors` the same classes on Ray.
"""

import gc
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar, cast

from edgetwin.model.features import Arrays, Encoder
from edgetwin.model.policy import Proposal
from edgetwin.model.replay import Batches
from edgetwin.model.settings import Settings
from edgetwin.pipeline.comparison.judging import Contender
from edgetwin.pipeline.site.judge import Design
from edgetwin.pipeline.site.specification import DesignSpec
from edgetwin.pipeline.training.workers import ApSolver, Explored, SharedReplay
from edgetwin.solver.problem import Case, Problem
from edgetwin.twin.snapshot import Flags, Floats
from edgetwin.twin.world.staleness import StaleErrors

if TYPE_CHECKING:
    from edgetwin.model import learner

T = TypeVar("T", covariant=True)


class Future(Generic[T]):
    """A result that `Actors.get` gives. It is only a type: on Ray the value is a reference, and here the result."""


class Learner(Protocol):
    """The methods of model.learner.Learner."""

    def start(self, sample: Arrays, weights: Arrays | None) -> Future[None]: ...
    def score(self, examples: Arrays) -> Future[Arrays]: ...
    def learn(self, batches: Future[Batches]) -> Future[list[float]]: ...
    def decide(self, examples: Arrays) -> Future[list[Proposal]]: ...
    def propose(self, cases: list[Case]) -> Future[list[Proposal]]: ...
    def serve(self, examples: Arrays, retraining: bool) -> Future[list[Proposal]]: ...
    def stopped(self) -> Future[bool]: ...
    def state(self) -> Future[Arrays]: ...
    def restore(self, state: Arrays) -> Future[None]: ...


class Replay(Protocol):
    """The methods of workers.SharedReplay."""

    def add(self, first_epoch: int, examples: Arrays, *parts: Future[Explored]) -> Future[Batches]: ...
    def state(self) -> Future[Arrays]: ...
    def restore(self, state: Arrays) -> Future[None]: ...


class Solver(Protocol):
    """The methods of workers.ApSolver."""

    def explore(
        self, first: int, start: int, problems: list[Problem], scores: Future[Arrays], errors: StaleErrors | None
    ) -> Future[Explored]: ...
    def compare(
        self,
        first: int,
        cases: list[Case],
        contenders: Sequence[Contender],
        proposals: Future[list[Proposal]] | list[Proposal] | None,
    ) -> Future[Floats]: ...
    def spec(self, spec: DesignSpec) -> Future[None]: ...
    def outcomes(self, designs: list[Design], losses: int, indices: range) -> Future[list[Flags]]: ...
    def usage(self, design: Design, indices: range) -> Future[Floats]: ...


class SolverPool:
    """Deals work to the solvers in turn. No result depends on who gets it."""

    def __init__(self, solvers: Sequence[Solver]) -> None:
        self._solvers, self._turn = solvers, 0

    def __len__(self) -> int:
        return len(self._solvers)

    def __iter__(self) -> Iterator[Solver]:
        return iter(self._solvers)

    def next(self) -> Solver:
        self._turn += 1
        return self._solvers[self._turn % len(self._solvers)]

    def explore(
        self, first: int, problems: list[Problem], scores: Future[Arrays], errors: StaleErrors | None = None
    ) -> list[Future[Explored]]:
        """Share out a round, which begins with snapshot `first` of the run."""
        size = -(-len(problems) // len(self))
        return [
            self.next().explore(first, start, problems[start : start + size], scores, errors)
            for start in range(0, len(problems), size)
        ]


class ActorLostError(RuntimeError):
    """An actor or its node died."""


class _Proxy:
    def __init__(self, send: Callable[..., Any]) -> None:
        self._send = send

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return partial(self._send, method)


def proxy(send: Callable[..., Any]) -> Any:
    """An object whose every method call becomes send(the method's name, *its arguments)."""
    return _Proxy(send)


def new_learner(settings: Settings, encoder: Encoder | None) -> "learner.Learner":
    # Only the learner's process pays for torch.
    from edgetwin.model import learner

    # Otherwise each full collection walks all of torch's modules.
    if not gc.get_freeze_count():
        gc.freeze()
    assert encoder is not None
    return learner.Learner(settings, encoder)


def _on_first_use(build: Callable[[], object]) -> Any:
    built = cache(build)
    return proxy(lambda method, *arguments: getattr(built(), method)(*arguments))


class Actors:
    """In this process, where every call runs at once."""

    # Whether work goes on while the driver does something else.
    concurrent = False

    def __init__(self, settings: Settings, encoder: Encoder | None = None) -> None:
        self.learner: Learner = _on_first_use(partial(new_learner, settings, encoder))
        self.replay: Replay = _on_first_use(partial(SharedReplay, settings))
        self.solvers = SolverPool([_on_first_use(partial(ApSolver, settings))])

    def get_all(self, futures: Sequence[Future[T]]) -> list[T]:
        """Raises ActorLostError after putting fresh actors in place, which must then be restored."""
        return cast(list[T], list(futures))

    def get(self, future: Future[T]) -> T:
        return self.get_all([future])[0]

    def close(self) -> None:
        pass
