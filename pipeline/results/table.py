"""The one table of results: a row for each seed, method and snapshot, and a column for each figure."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from edgetwin.pipeline.results.statistics import Interval, holm, mean_interval, p_value, ratio_interval
from edgetwin.twin.snapshot import Floats

Row = dict[str, Any]

KEYS = ("seed", "method", "snapshot")
COST = "cost_j_per_mbit"


class Results:
    """Rows with one `snapshot` number are paired, across methods and seeds. Where users move, it is an episode's."""

    def __init__(self, table: pa.Table) -> None:
        """A table without seeds is that of one run."""
        seeded = "seed" in table.column_names
        self.table = table if seeded else table.add_column(0, "seed", pa.array(np.zeros(len(table), np.int64)))

    @classmethod
    def of(cls, keys: Sequence[tuple[int, str, int]], columns: Sequence[str], values: ArrayLike) -> "Results":
        """A row of `values` for each of `keys`."""
        figures = np.reshape(np.asarray(values, float), (-1, len(columns))).T.copy()
        return cls(pa.table([*map(list, zip(*keys, strict=True)), *figures], [*KEYS, *columns]))

    @classmethod
    def joined(cls, parts: Iterable["Results"]) -> "Results":
        """By seed, method and snapshot. Methods stay in the order in which they first appear."""
        whole = cls(pa.concat_tables([part.table for part in parts], promote_options="default").combine_chunks())
        (seed, _), (method, _), (snapshot, _) = whole._keys
        return cls(whole.table.take(np.lexsort((snapshot, method, seed))))

    def with_seed(self, seed: int) -> "Results":
        return Results(self.table.set_column(0, "seed", pa.array(np.full(len(self.table), seed))))

    def renamed(self, method: str, name: str) -> "Results":
        """That method's rows alone."""
        table = self.only([method]).table
        return Results(table.set_column(1, "method", pa.array([name] * len(table))))

    def only(self, values: Iterable[Any], key: str = "method") -> "Results":
        return Results(self.table.filter(pa.array(np.isin(self.table[key].to_numpy(), list(values)))))

    @property
    def stored(self) -> pa.Table:
        """One run's rows have no seeds."""
        return self.table if len(self.seeds) > 1 else self.table.drop_columns("seed")

    @cached_property
    def _keys(self) -> list[tuple[Any, list[Any]]]:
        """For each of KEYS: every row's place among its values, and those values."""
        methods = self.table["method"].combine_chunks().dictionary_encode()
        (seeds, seed), (numbers, number) = (np.unique(self.table[k].to_numpy(), return_inverse=True) for k in KEYS[::2])
        named = methods.indices.to_numpy(), methods.dictionary.to_pylist()
        return [(seed, seeds.tolist()), named, (number, numbers.tolist())]

    @property
    def seeds(self) -> list[int]:
        return self._keys[0][1]

    @property
    def methods(self) -> list[str]:
        return self._keys[1][1]

    @property
    def snapshots(self) -> list[int]:
        return self._keys[2][1]

    def seeds_of(self, method: str) -> int:
        (seed, _), (of_row, _), _ = self._keys
        return len(np.unique(seed[of_row == self.methods.index(method)]))

    def figure(self, method: str, column: str) -> Floats:
        """[seeds, snapshots], with NaN where the method has no row. One that ran with one seed stands for all."""
        (seed, _), (of_row, _), (snapshot, _) = self._keys
        values = np.full((len(self.seeds), len(self.snapshots)), np.nan)
        if method in self.methods:
            own = of_row == self.methods.index(method)
            values[seed[own] if np.ptp(seed[own]) else slice(None), snapshot[own]] = self.table[column].to_numpy()[own]
        return values

    def mean(self, method: str, column: str) -> Interval:
        return mean_interval(self.figure(method, column))

    def ratio(self, method: str, other: str, column: str = COST) -> Interval:
        return ratio_interval(self.figure(method, column), self.figure(other, column))

    def differences(self, against: str) -> dict[str, Row]:
        """Each method's paired difference in cost, which counts outages, and the test of its being 0."""
        gaps = {name: self.figure(name, COST) - self.figure(against, COST) for name in self.methods}
        chances = [np.nan if name == against else p_value(gap) for name, gap in gaps.items()]
        return {
            name: {"against": against}
            | mean_interval(gap).named("difference_j_per_mbit")
            | {"p_value": chance, "p_value_holm": corrected}
            for (name, gap), chance, corrected in zip(gaps.items(), chances, holm(chances), strict=True)
        }

    def averaged(self) -> "Results":
        """With the rows that share their keys as one, such as those of several points."""
        figures = [name for name in self.table.column_names if name not in KEYS]
        means = self.table.group_by(KEYS, use_threads=False).aggregate([(name, "mean") for name in figures])
        return Results(means.rename_columns([name.removesuffix("_mean") for name in means.column_names]))
