"""A pool's actors on Ray. Each solver asks for its own CPU, so work starts on the first and grows with a cluster."""

import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cloudpickle
import ray
from ray.exceptions import GetTimeoutError, ObjectLostError, RayError, RayTaskError
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from edgetwin.pipeline.cluster.capacity import POLL_S, Patience, is_granted
from edgetwin.pipeline.cluster.interrupts import stop_if_asked
from edgetwin.pipeline.cluster.pool import ActorLostError
from edgetwin.pipeline.cluster.runtime import Resources, cluster_address
from edgetwin.twin.errors import InputError, log

# They have their CPUs by then, but a new node compiles the kernels first.
_SLOW_START_S, _START_TIMEOUT_S = 30.0, 900.0
_KEPT_WORKS = 4


class ReservationLostError(RuntimeError):
    """A node under a Tune trial has left. Only Tune can find the trial a new place."""


class _Shell:
    def __init__(self, prepare: Callable[[], None] | None, build: Callable[[], object]) -> None:
        if prepare:
            prepare()
        try:
            self._plain = build()
        except InputError as error:
            # Ray would report a user's fault as the actor's death.
            self._plain = error

    def call(self, method: str, *arguments: Any) -> Any:
        if isinstance(self._plain, InputError):
            raise self._plain
        return getattr(self._plain, method)(*arguments)

    def ping(self) -> None:
        pass


class _Solver:
    def __init__(self) -> None:
        self._load = lru_cache(_KEPT_WORKS)(lambda reference: pickle.loads(ray.get(reference)))

    def run(self, work: tuple[Any], *arguments: Any) -> Any:
        """The reference comes in a tuple, or Ray would fetch and unpack it for every call."""
        return self._load(*work)(*arguments)


def _packed(value: object) -> bytes:
    """Ray would send each small array apart, slowly, and hand it over read-only, which Numba compiles anew."""
    return bytes(cloudpickle.dumps(value, protocol=4))


class _InOneBlock:
    def __init__(self, value: object) -> None:
        self._bytes = _packed(value)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._bytes,)


@lru_cache
def _actor_class(name: str) -> Any:
    """Ray's dashboard and its processes show the name."""
    return ray.remote(type(name, (_Shell,), {}))


@dataclass(eq=False)
class _Actor:
    name: str
    cpus: int
    build: Callable[[], object]
    place: tuple[Any, int]  # A placement group, and a bundle of it
    handle: Any = None
    starting: Any = None  # A future, until it has answered

    def start(self, prepare: Callable[[], None] | None) -> None:
        if self.handle:
            ray.kill(self.handle)
        options = {"num_cpus": self.cpus, "scheduling_strategy": PlacementGroupSchedulingStrategy(*self.place)}
        self.handle = _actor_class(self.name).options(**options).remote(prepare, self.build)
        self.starting = self.handle.ping.remote()

    def send(self, method: str, *arguments: Any) -> Any:
        return self.handle.call.remote(method, *(_InOneBlock(a) if isinstance(a, list) else a for a in arguments))


def _loss(error: Any) -> ActorLostError:
    """Anything but a lost actor is raised, and a fault of the work as itself."""
    cause = error.cause if isinstance(error, RayTaskError) else error
    if not isinstance(cause, RayError):
        raise cause from error
    lines = str(cause).strip().splitlines()
    if getattr(cause, "actor_init_failed", False):
        raise RuntimeError(f"an actor could not start ({lines[-1]}). Is edgetwin on every node?") from error
    return ActorLostError("a result was lost with its node" if isinstance(cause, ObjectLostError) else lines[0])


class RayActors:
    def __init__(self, wanted: int, resources: Resources, prepare: Callable[[], None] | None) -> None:
        self._prepare, self._turn, self._stillborn = prepare, 0, 0
        self._put = lru_cache(_KEPT_WORKS)(lambda work: ray.put(_packed(work)))
        self._patience = Patience(1, "the solver actors", resources.wait_s)
        # A Tune trial has its CPUs reserved, and its actors must stay in that reservation.
        self._trials_group = group = ray.util.get_current_placement_group()
        places = [(group, i) if group else (ray.util.placement_group([{"CPU": 1}], "SPREAD"), 0) for i in range(wanted)]
        self.solvers = [_Actor("SolverActor", 1, _Solver, place) for place in places]
        self.hosted: list[_Actor] = []
        for solver in self.solvers:
            solver.start(prepare)
        where = cluster_address(resources.address) or "a local Ray"
        log.info(f"Asking for {wanted} solver actor{'s' * (wanted > 1)} on {where}.")

    def _granted_place(self) -> tuple[Any, int]:
        while not (place := next((solver.place for solver in self.solvers if is_granted(solver.place[0])), None)):
            self._check_reservation("its node left")
            self._patience.check()
            time.sleep(0.05)
        return place

    def _check_reservation(self, cause: str) -> None:
        if self._trials_group and not is_granted(self._trials_group):
            raise ReservationLostError(cause)

    def _greet(self, timeout_s: float) -> None:
        """Note the solvers that have started, and replace those that died on the way."""
        starting = {solver.starting: solver for solver in self.solvers if solver.starting}
        answered = ray.wait(list(starting), num_returns=len(starting), timeout=timeout_s)[0] if starting else []
        for answer in answered:
            try:
                starting[answer].starting = ray.get(answer)
                self._stillborn = 0
            except RayError as error:
                loss, self._stillborn = _loss(error), self._stillborn + 1
                if self._stillborn > 5 * len(self.solvers):
                    raise RuntimeError(f"actors keep dying as they start: {loss}") from error
                starting[answer].start(self._prepare)

    def ready(self) -> list[_Actor]:
        """The solvers that can take work. It waits for the first."""
        self._greet(0)
        starting_s = 0.0
        while not (ready := [solver for solver in self.solvers if not solver.starting]):
            self._granted_place()
            self._greet(0.1)
            if starting_s < _SLOW_START_S <= (starting_s := starting_s + 0.1):
                log.info("The actors are still starting. A new node compiles the kernels first, once.")
            if starting_s > _START_TIMEOUT_S:
                raise TimeoutError(f"the actors have their CPUs, but did not start in {starting_s:.0f} s")
        self._patience.reset()
        return ready

    def as_done(
        self,
        work: Callable[[Any], Any],
        numbered: Iterator[tuple[int, Any]],
        survive: Callable[[ActorLostError, int], None],
    ) -> Iterator[tuple[int, Any]]:
        waiting: deque[tuple[int, Any]] = deque()
        running: dict[Any, tuple[_Actor, tuple[int, Any]]] = {}

        def any_left() -> bool:
            waiting.extend(filter(None, [] if waiting else [next(numbered, None)]))
            return bool(waiting)

        while running or any_left():
            busy = {solver for solver, _ in running.values()}
            for solver in self.ready():
                if solver not in busy and any_left():
                    item = waiting.popleft()
                    running[solver.send("run", (self._put(work),), _InOneBlock(item[1]))] = solver, item
            for done in ray.wait(list(running), timeout=POLL_S)[0]:
                solver, item = running.pop(done)
                try:
                    result = ray.get(done)
                except RayError as error:
                    self._check_reservation(str(loss := _loss(error)))
                    survive(loss, item[0])
                    solver.start(self._prepare)
                    waiting.append(item)
                else:
                    yield item[0], result
            stop_if_asked()

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Any:
        ready, self._turn = self.ready(), self._turn + 1
        return ready[self._turn % len(ready)].send("run", (self._put(work),), *arguments)

    def host(self, name: str, build: Callable[[], object]) -> Callable[..., Any]:
        """On a solver's node, so that a head without CPUs runs only the driver."""
        self.hosted.append(actor := _Actor(name, 0, build, self._granted_place()))
        actor.start(self._prepare)
        return actor.send

    def _start_again(self, loss: ActorLostError) -> ActorLostError:
        """Survivors have run ahead of the last checkpoint, so all start again, on whatever nodes are left."""
        self._check_reservation(str(loss))
        for actor in self.solvers + self.hosted:
            actor.place = actor.place if actor.cpus else self._granted_place()
            actor.start(self._prepare)
        return loss

    def get_all(self, futures: Sequence[Any]) -> list[Any]:
        while True:
            try:
                return list(ray.get(list(futures), timeout=POLL_S))
            except GetTimeoutError:
                stop_if_asked()
                # An actor that was placed on a node just as it left would never start.
                if not all(is_granted(actor.place[0]) for actor in self.hosted):
                    raise self._start_again(ActorLostError("its node left")) from None
            except RayError as error:
                raise self._start_again(_loss(error)) from error

    def close(self) -> None:
        for actor in self.solvers + self.hosted:
            ray.kill(actor.handle)
        for solver in [] if self._trials_group else self.solvers:
            ray.util.remove_placement_group(solver.place[0])
