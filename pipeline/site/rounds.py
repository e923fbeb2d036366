"""The solver actors as one judge of designs."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from edgetwin.pipeline.cluster.interrupts import stop_if_asked
from edgetwin.pipeline.site.judge import Design
from edgetwin.pipeline.site.specification import DesignSpec
from edgetwin.pipeline.training.actors import ActorLostError, Actors, Future, Solver
from edgetwin.twin.errors import log
from edgetwin.twin.snapshot import Flags, Floats

T = TypeVar("T")

# Designs are judged on so many snapshots at a time. Only then is one given up, whatever the number of actors.
_ROUND = 50
_ATTEMPTS = 4


class Rounds:
    def __init__(self, spec: DesignSpec, actors: Actors, on_round: Callable[[], None] = lambda: None) -> None:
        self._spec, self._actors, self._on_round, self._briefed = spec, actors, on_round, False

    def _shared_out(self, ask: Callable[[Solver, range], Future[T]], indices: range) -> list[T]:
        """In order. A solver gets the same part of every round, so it draws each snapshot once."""
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                solvers = list(self._actors.solvers)
                if not self._briefed:
                    self._actors.get_all([solver.spec(self._spec) for solver in solvers])
                    self._briefed = True
                size = -(-len(indices) // len(solvers))
                parts = (indices[i * size : (i + 1) * size] for i in range(len(solvers)))
                answers = self._actors.get_all([ask(*pair) for pair in zip(solvers, parts, strict=True)])
                break
            except ActorLostError as error:
                if attempt == _ATTEMPTS:
                    raise
                log.warning(f"A solver actor was lost ({error}), and its work is done again.")
                self._briefed = False
        stop_if_asked()
        self._on_round()
        return answers

    def _round(self, designs: list[Design], losses: int, indices: range) -> list[Flags]:
        parts = self._shared_out(lambda solver, part: solver.outcomes(designs, losses, part), indices)
        return [np.hstack(own) for own in zip(*parts, strict=True)]

    def outcomes(self, designs: list[Design], losses: int, indices: range, most_misses: float = np.inf) -> list[Flags]:
        """As `Judge.outcomes`, but a design has no more columns once a row has more than `most_misses`."""
        met = {design: np.empty((len(design.failures(losses)), 0), bool) for design in designs}
        for start in range(0, len(indices), _ROUND):
            if not (running := [design for design, rows in met.items() if (~rows).sum(axis=1).max() <= most_misses]):
                break
            for design, rows in zip(
                running, self._round(running, losses, indices[start : start + _ROUND]), strict=True
            ):
                met[design] = np.hstack([met[design], rows])
        return [met[design] for design in designs]

    def usage(self, design: Design, indices: range) -> Floats:
        return np.concatenate(self._shared_out(lambda solver, part: solver.usage(design, part), indices))
