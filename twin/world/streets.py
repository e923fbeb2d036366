"""The cells of a map on which users stand, and the shortest ways through them."""

from collections import defaultdict

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from edgetwin.twin.fields import Weights
from edgetwin.twin.maps.grid import Grid
from edgetwin.twin.snapshot import Floats, Ints


class Streets:
    """Its cells are numbered from 0, in the grid's order."""

    def __init__(self, grid: Grid, cells: Ints, region: Ints) -> None:
        self.grid, self.region, self.centres_m, self._cells = grid, region, grid.centres_m(cells), cells
        number = np.full(np.add(grid.shape, 2), -1)
        row, column = np.add(np.divmod(cells, grid.shape[1]), 1)
        number[row, column] = np.arange(len(cells))
        starts, ends = [], []
        for up, right in ((0, 1), (1, 0), (1, 1), (1, -1), (0, -1), (-1, 0), (-1, -1), (-1, 1)):
            # A diagonal step needs both cells beside it, or it would cut a building's corner.
            passed = number[row + up, column], number[row, column + right], number[row + up, column + right]
            starts.append(np.flatnonzero(np.min(passed, axis=0) >= 0))
            ends.append(passed[-1][starts[-1]])
        start, end = np.concatenate(starts), np.concatenate(ends)
        step_m = np.hypot(*(self.centres_m[start] - self.centres_m[end]).T)
        self.steps_m = csr_array((step_m, (start.astype(np.int32), end.astype(np.int32))), (len(cells),) * 2)

    def __len__(self) -> int:
        return len(self._cells)

    def way_m(self, from_m: Floats, trip_m: float, chance: Floats, rng: np.random.Generator) -> list[Floats]:
        """Its waypoints, last first, to a cell within a trip. The user keeps its place within each cell."""
        start = int(self._cells.searchsorted(self.grid.cells_at(from_m[None])[0][0]))
        away_m, before = dijkstra(self.steps_m, indices=start, limit=trip_m, return_predecessors=True)
        chance = np.where(np.isfinite(away_m), chance + 1e-12, 0.0)
        way = [rng.choice(len(self), p=chance / chance.sum())]
        while before[way[-1]] not in (start, -9999):
            way.append(before[way[-1]])
        return list(self.centres_m[way] + from_m - self.centres_m[start])


class AlongStreets:
    """Leads each user from cell to cell. One in a closed courtyard stays in it."""

    def __init__(self, streets: Streets, trip_m: float, weights: Weights | None, rng: np.random.Generator) -> None:
        self._streets, self._rng, self._trip_m = streets, rng, trip_m
        region = streets.region
        self._chance = np.array(weights)[region] / np.bincount(region)[region] if weights else np.ones(len(region))
        self._ways_m: dict[int, list[Floats]] = defaultdict(list)
        self.shortest_m = streets.grid.cell_m

    def waypoints_m(self, users: Ints, position_m: Floats) -> Floats:
        for user in users:
            if not self._ways_m[user]:
                self._ways_m[user] = self._streets.way_m(position_m[user], self._trip_m, self._chance, self._rng)
        return np.array([self._ways_m[user].pop() for user in users])
