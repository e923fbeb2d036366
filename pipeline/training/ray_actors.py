"""The learner, the replay memory and the solvers on Ray: thin shells around the plain classes."""

import pickle
import time
from collections.abc import Sequence
from typing import Any

import ray
from ray.exceptions import ObjectLostError, RayError, RayTaskError

from edgetwin.model.features import Encoder
from edgetwin.model.settings import Settings
from edgetwin.pipeline.training.actors import ActorLostError, Actors, Future, SolverPool, T, new_learner, proxy
from edgetwin.pipeline.training.workers import ApSolver, SharedReplay
from edgetwin.twin.errors import InputError, log

_START_TIMEOUT_S = 300.0
_PATIENCE_S = 30.0


class _Shell:
    _plain: Any

    def call(self, method: str, *arguments: Any) -> Any:
        return getattr(self._plain, method)(*arguments)

    def ping(self) -> None:
        pass


@ray.remote(num_cpus=1)
class SolverActor(_Shell):
    def __init__(self, settings: Settings) -> None:
        self._plain = ApSolver(settings)


# The other two reserve no CPU, so a run needs exactly as many as it has solvers.
@ray.remote(num_cpus=0)
class ReplayActor(_Shell):
    def __init__(self, settings: Settings) -> None:
        self._plain = SharedReplay(settings)


@ray.remote(num_cpus=0)
class LearnerActor(_Shell):
    def __init__(self, settings: Settings, encoder: Encoder) -> None:
        self._plain = new_learner(settings, encoder)


def cluster_cpus() -> int:
    return int(ray.cluster_resources().get("CPU", 0))


def free_cpus(wanted: int, patience_s: float = 3.0) -> int:
    """Up to `wanted`. Ray takes a moment to notice that a CPU was released."""
    deadline = time.monotonic() + patience_s
    while (free := int(ray.available_resources().get("CPU", 0))) < min(wanted, cluster_cpus()):
        if time.monotonic() > deadline:
            break
        time.sleep(0.1)
    return min(free, wanted)


def check_capacity(cpus: int, what: str) -> None:
    """Ray would wait for ever, and say little."""
    if (free := free_cpus(cpus)) < cpus:
        raise InputError(
            f"{what} needs {cpus} free CPU{'s' * (cpus > 1)}, and the cluster has {free} of {cluster_cpus()}. "
            "Ask for fewer actors, add nodes, or wait for other jobs."
        )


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

    def __init__(self, settings: Settings, encoder: Encoder, solvers: int) -> None:
        self._settings, self._encoder, self._wanted = settings, encoder, solvers
        # A Tune trial has its CPUs reserved, and its actors must stay in that reservation.
        self._in_trial = ray.util.get_current_placement_group() is not None
        self._start(solvers)

    def _start(self, solvers: int) -> None:
        learner: Any = LearnerActor
        replay: Any = ReplayActor
        solver: Any = SolverActor
        if not self._in_trial:
            solver = solver.options(scheduling_strategy="SPREAD")
        self.handles = [learner.remote(self._settings, self._encoder), replay.remote(self._settings)]
        self.handles += [solver.remote(self._settings) for _ in range(solvers)]
        self.learner, self.replay, *pool = map(_remote, self.handles)
        self.solvers = SolverPool(pool)
        self._starting = [actor.ping.remote() for actor in self.handles]

    def _await_start(self) -> None:
        started = time.monotonic()
        while self._starting and ray.wait(self._starting, num_returns=len(self._starting), timeout=_PATIENCE_S)[1]:
            if time.monotonic() - started > _START_TIMEOUT_S:
                raise TimeoutError("the cluster did not start the actors. Other jobs may hold its CPUs")
            log.warning("Waiting for the cluster to start the actors.")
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
            # Survivors have run ahead of the last checkpoint, so all start again, on whatever nodes are left.
            self.close()
            self._start(self._wanted if self._in_trial else max(1, free_cpus(self._wanted)))
            raise ActorLostError(str(cause).strip().splitlines()[0]) from error

    def close(self) -> None:
        for actor in self.handles:
            ray.kill(actor)
