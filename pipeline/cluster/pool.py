"""Work on chunks, in this process or on solver actors. No result may depend on who gets a chunk, or on its size."""

import math
import sys
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import ExitStack, redirect_stdout
from functools import cache, partial
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, cast

from edgetwin.pipeline.cluster.interrupts import stop_if_asked
from edgetwin.pipeline.cluster.runtime import IN_PROCESS, Resources, cluster_address, ray_session
from edgetwin.twin.errors import InputError, log

if TYPE_CHECKING:
    from edgetwin.pipeline.cluster.ray_actors import RayActors

Chunk = TypeVar("Chunk")
T = TypeVar("T")

# What a job asks a cluster for, unless it or the user knows better.
MOST_ACTORS = 50
# A chunk is long enough to be worth a message and a file, and short enough to lose.
_CHUNK_S, _LARGEST_CHUNK = 1.0, 200
# Ray takes about ten seconds to start, and on two cores it halves the rest.
_WORTH_RAY_S = 30.0
_MOST_LOSSES = 5


class Future(Generic[T]):
    """A result that `Pool.get` gives. It is only a type: on Ray the value is a reference, and here the result."""


class ActorLostError(RuntimeError):
    """An actor or its node died."""


class Proxy:
    """An object whose every method call becomes send(the method's name, *its arguments)."""

    def __init__(self, send: Callable[..., Any]) -> None:
        self._send = send

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return partial(self._send, method)


def _timed(work: Callable[[range], T], numbers: range) -> tuple[range, T, float]:
    started = time.perf_counter()
    return numbers, work(numbers), time.perf_counter() - started


class Pool:
    """Without arguments it works in this process. Otherwise use it in a `with` block, for as long as Ray should last.

    It asks for `most` actors, unless the user gave a number, and each of them calls `prepare` first. A `lazy` pool
    begins in this process, unless the user named actors or a cluster, and starts Ray once the work proves long.
    Work travels to each actor once and is kept there, so it must be hashable, and may keep caches.
    """

    def __init__(
        self,
        resources: Resources = IN_PROCESS,
        most: int = MOST_ACTORS,
        prepare: Callable[[], None] | None = None,
        lazy: bool = False,
    ) -> None:
        if resources.actors == 0 and resources.address:
            raise InputError("--actors 0 runs in this process, so --address would do nothing. Drop one of them.")
        on_cluster = bool(cluster_address(resources.address))
        self._resources, self._prepare, self._stack = resources, prepare, ExitStack()
        self._wanted = resources.actors or min(resources.capped(most), most if on_cluster else resources.local_cpus)
        self._lazy = lazy and resources.actors is None and not resources.address
        self._losses: dict[Hashable, int] = {}
        self.actors: RayActors | None = None

    def __enter__(self) -> Self:
        if self._resources.actors != 0 and not self._lazy:
            self._start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def _start(self) -> None:
        with ExitStack() as stack:
            # Ray tells of a lost actor on standard output, which is for the result.
            stack.enter_context(redirect_stdout(sys.stderr))
            stack.enter_context(ray_session(self._resources.address, self._resources.local_cpus))
            from edgetwin.pipeline.cluster.ray_actors import RayActors

            self.actors = RayActors(self._wanted, self._resources, self._prepare)
            stack.callback(self.actors.close)
            self._stack = stack.pop_all()

    @property
    def size(self) -> int:
        """The workers that it has now. It waits for the first."""
        return len(self.actors.ready()) if self.actors else 1

    def survive(self, error: ActorLostError, task: Hashable) -> None:
        """Call it before doing `task` again. One that kills every actor that it meets is given up."""
        self._losses[task] = losses = self._losses.get(task, 0) + 1
        if losses >= _MOST_LOSSES:
            raise RuntimeError(f"actors died {losses} times over the same work: {error}") from error
        log.warning(f"An actor was lost, and its work is done again. ({error})")

    def as_done(self, work: Callable[[Chunk], T], chunks: Iterable[Chunk]) -> Iterator[tuple[int, T]]:
        """Each chunk's position and result. An actor gets its next chunk only after the caller has taken its last."""
        numbered = enumerate(chunks)
        while not self.actors and (item := next(numbered, None)):
            yield item[0], work(item[1])
            stop_if_asked()
        if self.actors:
            self._losses.clear()
            yield from self.actors.as_done(work, numbered, self.survive)

    def map(self, work: Callable[[Chunk], T], chunks: Iterable[Chunk]) -> list[T]:
        """The results in the order of the chunks."""
        results = dict(self.as_done(work, chunks))
        return [results[position] for position in range(len(results))]

    def over(self, work: Callable[[range], T], spans: Sequence[range]) -> Iterator[tuple[range, T]]:
        """Cut these numbers into chunks of about a second, and give each with its result, as they come."""
        left, size = sum(map(len, spans)), 1
        taken: list[tuple[float, int]] = []

        def chunks() -> Iterator[range]:
            for span in spans:
                while span:
                    # Towards the end they shrink, so that all actors finish together.
                    count = min(size, math.ceil(left / (2 * self._wanted))) if self.actors else size
                    chunk, span = span[:count], span[count:]
                    yield chunk

        for _, (chunk, result, seconds) in self.as_done(partial(_timed, work), chunks()):
            yield chunk, result
            left -= len(chunk)
            size = max(min(int(_CHUNK_S * len(chunk) / max(seconds, 1e-6)), 4 * len(chunk), _LARGEST_CHUNK), 1)
            if self._lazy and not self.actors and self._wanted > 1 and left > 1:
                # The longest chunk is left out, since it may have loaded the kernels.
                taken = sorted([*taken, (seconds, len(chunk))])
                spent_s, count = (sum(timing[i] for timing in taken[:-1]) for i in (0, 1))
                if spent_s > _WORTH_RAY_S / 10 and left * spent_s / count > _WORTH_RAY_S:
                    self._start()

    def host(self, name: str, build: Callable[[], object]) -> Any:
        """An actor with a state of its own and no CPU. Each call of a method returns a future at once."""
        if self.actors:
            return Proxy(self.actors.host(name, build))
        built = cache(build)
        return Proxy(lambda method, *arguments: getattr(built(), method)(*arguments))

    def shared(self, work: object) -> Any:
        """Each call of a method goes to the next solver actor, and returns a future at once."""
        if not (actors := self.actors):
            return work
        return Proxy(lambda method, *arguments: actors.submit(getattr(work, method), *arguments))

    def get_all(self, futures: Sequence[Future[T]]) -> list[T]:
        """Raises ActorLostError after putting fresh actors in place, whose state must then be restored."""
        return self.actors.get_all(futures) if self.actors else cast(list[T], list(futures))

    def get(self, future: Future[T]) -> T:
        return self.get_all([future])[0]
