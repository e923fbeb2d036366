"""The solver actors as one judge of designs."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from edgetwin.pipeline.cluster.pool import Pool
from edgetwin.pipeline.site.judge import Design, Judge
from edgetwin.pipeline.site.specification import DesignSpec
from edgetwin.pipeline.site.usage import Usage
from edgetwin.twin.snapshot import Flags, Floats

# Designs are judged on so many snapshots at a time. Only then is one given up, whatever the number of actors.
_ROUND = 50


class Rounds:
    def __init__(self, spec: DesignSpec, pool: Pool, on_round: Callable[[], None] = lambda: None) -> None:
        self._judge, self._pool, self._on_round = Judge(spec), pool, on_round

    def _shared_out(self, indices: range, *question: Any) -> list[Any]:
        """In order. A solver gets the same part of every round, so it draws each snapshot once."""
        size = math.ceil(len(indices) / self._pool.size)
        answers = self._pool.map(
            self._judge, ((*question, indices[i : i + size]) for i in range(0, len(indices), size))
        )
        self._on_round()
        return answers

    def outcomes(
        self,
        designs: list[Design],
        losses: int,
        indices: range,
        most_misses: float = np.inf,
        measured_only: bool = False,
    ) -> list[Flags]:
        """As `Judge.outcomes`, but a design has no more columns once a row has more than `most_misses`."""
        met = {design: np.empty((len(design.failures(losses)), 0), bool) for design in designs}
        for start in range(0, len(indices), _ROUND):
            if not (running := [design for design, rows in met.items() if (~rows).sum(axis=1).max() <= most_misses]):
                break
            parts = self._shared_out(indices[start : start + _ROUND], "outcomes", running, losses, measured_only)
            for design, *rows in zip(running, *parts, strict=True):
                met[design] = np.hstack([met[design], *rows])
        return [met[design] for design in designs]

    def radii(self, designs: list[Design], indices: range) -> Floats:
        return np.hstack(self._shared_out(indices, "radii", designs))

    def limits(self, design: Design, indices: range) -> list[str]:
        return [limit for part in self._shared_out(indices, "limits", design) for limit in part]

    def usage(self, design: Design, indices: range, with_groups: int) -> list[Usage]:
        return [
            usage for part in self._shared_out(indices, "usage", design, indices.start + with_groups) for usage in part
        ]
