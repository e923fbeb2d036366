"""A regular grid of cells on the plane."""

from typing import NamedTuple

import numpy as np

from edgetwin.twin.snapshot import Flags, Floats, Ints


class Grid(NamedTuple):
    """Cells are numbered row by row. A ray tracer's may be oblong, and turned against the axes."""

    first_m: Floats  # The centre of cell 0
    steps_m: Floats  # [2, 2]: the way to the next row, and to the next column
    shape: tuple[int, int]

    @classmethod
    def over(cls, low_m: Floats, high_m: Floats, cell_m: float) -> "Grid":
        columns, rows = np.ceil((high_m - low_m) / cell_m).astype(int) + 1
        return cls(low_m, np.array([[0, cell_m], [cell_m, 0]], float), (int(rows), int(columns)))

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def cell_m(self) -> float:
        """The shorter side."""
        return float(np.hypot(*self.steps_m.T).min())

    def centres_m(self, cells: Ints | None = None) -> Floats:
        cells = np.arange(self.size) if cells is None else cells
        return self.first_m + np.column_stack(np.divmod(cells, self.shape[1])) @ self.steps_m

    def _index(self, position_m: Floats) -> tuple[Floats, Floats]:
        """The fractional row and column, and the nearest such among the centres."""
        index = (position_m - self.first_m) @ np.linalg.inv(self.steps_m)
        return index, np.clip(index, 0, np.array(self.shape) - 1)

    def cells_at(self, position_m: Floats) -> tuple[Ints, Flags]:
        """Each position's nearest cell, and whether it lies in it."""
        index, within = self._index(position_m)
        return within.round().astype(np.int64) @ (self.shape[1], 1), abs(index - within).max(axis=1) <= 0.5 + 1e-6

    def around(self, position_m: Floats) -> tuple[Ints, Floats, Floats]:
        """For each position: four cells, their bilinear weights, and how many metres it lies off the grid."""
        index, within = self._index(position_m)
        corner = np.minimum(within.astype(np.int64), np.array(self.shape) - 2)
        (up, right), columns = (within - corner).T, self.shape[1]
        weights = np.column_stack([(1 - up) * (1 - right), (1 - up) * right, up * (1 - right), up * right])
        cells = (corner @ (columns, 1))[:, None] + (0, 1, columns, columns + 1)
        return cells, weights, np.hypot(*((index - within) @ self.steps_m).T)
