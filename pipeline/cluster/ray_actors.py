"""The learner, the replay memory and the solvers on Ray: thin shells around the plain classes."""

import pickle
import time
from collections.abc import Sequence
from typing import Any

import ray
from ray.exceptions import ObjectLostError, RayError, RayTaskError

from edgetwin.model.features import Encoder
from edgetwin.model.settings import Settings
from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.cluster.capacity import POLL_S, free_cpus, inside, is_granted, reserve
from edgetwin.pipeline.cluster.environment import DEFAULT_WAIT_S
from edgetwin.pipeline.training.actors import ActorLostError, Actors, Future, SolverPool, T, new_learner, proxy
from edgetwin.pipeline.training.workers import ApSolver, SharedReplay
from edgetwin.twin.errors import log

# They have their CPUs by then, but a new node compiles the kernels first.
_START_TIMEOUT_S = 900.0
_SLOW_START_S = 30.0


class ReservationLostError(RuntimeError):
    """A node under a Tune trial has left. Only Tune can find the trial a new place."""


class _Shell:
    _plain: Any

    def call(self, method: str, *arguments: Any) -> Any:
        return getattr(self._plain, method)(*arguments)

    def ping(self) -> None:
        pass


@ray.remote(num_cpus=1)
class SolverActor(_Shell):
    def __init__(self, settings: Settings) -> None:
        ensure_compiled(settings, settings.model)
        self._plain = ApSolver(settings)


# The other two reserve no CPU, so a run needs exactly as many as it has solvers. They go where the solvers are.
@ray.remote(num_cpus=0)
class ReplayActor(_Shell):
    def __init__(self, settings: Settings) -> None:
        self._plain = SharedReplay(settings)


@ray.remote(num_cpus=0)
class LearnerActor(_Shell):
    def __init__(self, settings: Settings, encoder: Encoder) -> None:
        ensure_compiled(settings, settings.model)
        self._plain = new_learner(settings, encoder)


class _InOneBlock(list[Any]):
    """A list that crosses Ray as one block of bytes.

    Ray would send each small array apart, slowly, and hand it over read-only, which Numba compiles as another type.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (pickle.dumps(list(self), protocol=4),)


def _remote(handle: Any) -> Any:
    def send(method: str, *arguments: Any) -> Any:
        return handle.call.remote(method, *(_InOneBlock(a) if isinstance(a, list) else a for a in arguments))

    return proxy(send)


class RayActors(Actors):
    concurrent = True

    def __init__(
        self,
        settings: Settings,
        encoder: Encoder | None,
        solvers: int,
        fewest: int | None = None,
        wait_s: int = DEFAULT_WAIT_S,
    ) -> None:
        """With `fewest`, that many solvers will do where there is no room for all. The others need an encoder."""
        self._settings, self._encoder, self._wanted, self._wait_s = settings, encoder, solvers, wait_s
        # A Tune trial has its CPUs reserved, and its actors must stay in that reservation.
        self._trials_group = ray.util.get_current_placement_group()
        self._start(fewest or solvers)

    def _reserve(self, fewest: int) -> Any:
        def cpus_for_solvers(count: int) -> Any:
            return reserve(count, "the solver actors", self._wait_s)

        if fewest == self._wanted:
            return cpus_for_solvers(fewest)
        if (free := free_cpus(self._wanted)) < fewest:
            # The node that comes may bring room for all.
            ray.util.remove_placement_group(cpus_for_solvers(fewest))
            free = free_cpus(self._wanted)
        return cpus_for_solvers(max(fewest, free))

    def _start(self, fewest: int) -> None:
        self.handles: list[Any] = []
        self._group = self._trials_group or self._reserve(fewest)
        learner: Any = LearnerActor
        replay: Any = ReplayActor
        solver: Any = SolverActor
        if self._encoder:
            self.handles.append(learner.options(**inside(self._group, 0)).remote(self._settings, self._encoder))
            self.handles.append(replay.options(**inside(self._group, 0)).remote(self._settings))
            self.learner, self.replay = map(_remote, self.handles)
        for bundle in range(self._group.bundle_count):
            self.handles.append(solver.options(**inside(self._group, bundle)).remote(self._settings))
        self.solvers = SolverPool(list(map(_remote, self.handles[-self._group.bundle_count :])))
        self._starting = [actor.ping.remote() for actor in self.handles]

    def _start_again(self, cause: str) -> ActorLostError:
        """Survivors have run ahead of the last checkpoint, so all start again, on whatever nodes are left."""
        if self._trials_group and not is_granted(self._trials_group):
            raise ReservationLostError(cause)
        self.close()
        self._start(fewest=1)
        return ActorLostError(cause)

    def _await_start(self) -> None:
        started, told = time.monotonic(), False
        while self._starting and ray.wait(self._starting, num_returns=len(self._starting), timeout=POLL_S)[1]:
            if not is_granted(self._group):
                raise self._start_again("its node left")
            if (waited_s := time.monotonic() - started) > _START_TIMEOUT_S:
                raise TimeoutError(f"the actors have their CPUs, but did not start in {waited_s:.0f} s")
            if waited_s > _SLOW_START_S and not told:
                log.info("The actors are still starting. A new node compiles the kernels first, once.")
                told = True
        self._starting = []

    def _someone_died(self) -> bool:
        try:
            ray.get([actor.ping.remote() for actor in self.handles])
        except RayError:
            return True
        return False

    def get_all(self, futures: Sequence[Future[T]]) -> list[T]:
        self._await_start()
        try:
            return list(ray.get(list(futures)))
        except RayError as error:
            cause = error.cause if isinstance(error, RayTaskError) else error
            if not isinstance(cause, RayError):
                raise cause from error
            if getattr(cause, "actor_init_failed", False):
                problem = str(cause).strip().splitlines()[-1]
                raise RuntimeError(f"an actor could not start ({problem}). Is edgetwin on every node?") from error
            if not isinstance(cause, ObjectLostError) and not self._someone_died():
                raise
            raise self._start_again(str(cause).strip().splitlines()[0]) from error

    def close(self) -> None:
        for actor in self.handles:
            ray.kill(actor)
        if not self._trials_group:
            ray.util.remove_placement_group(self._group)
