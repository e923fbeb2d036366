"""What `edgetwin.evaluate` returns: a list of rows that also prints, shows, draws and saves."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edgetwin.pipeline.comparison.judging import RESULT_COLUMNS
from edgetwin.pipeline.comparison.summary import Point, common_explore
from edgetwin.pipeline.comparison.text import comparison_table, curve_tables
from edgetwin.pipeline.display.labels import method_label, point_label, value_label
from edgetwin.pipeline.display.report import ROW_ENDINGS, Report, checked_figures, differences_table
from edgetwin.pipeline.display.terminal import TextTable
from edgetwin.pipeline.results.table import Row
from edgetwin.twin.files.storage import check_output, finite, write_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _cells(varied: Mapping[str, Any]) -> Row:
    return {key: value if isinstance(value, int | float) else value_label(value) for key, value in varied.items()}


class Comparison(Report):
    """A list with a dictionary for each method, or for each method at each value of a setting.

    In a notebook it shows as a table.
    """

    def __init__(self, points: Sequence[Point] = (), own: Collection[str] = (), notes: Sequence[str] = ()) -> None:
        super().__init__(_cells(point.varied) | row for point in points for row in point.rows)
        self._points, self._own, self._notes = points, tuple(own), notes

    def _tables(self) -> list[TextTable]:
        first, tested = self._points[0], [point for point in self._points if point.against in point.by_method]
        tables = (
            curve_tables(self._points) if first.varied else [comparison_table(first.rows, first.settings, self._own)]
        )
        tables[0] = tables[0]._replace(notes=[*tables[0].notes, *self._notes])
        for point in tested:
            label = partial(method_label, explore=point.settings.explore)
            tables.append(differences_table(point.rows, point_label(point.varied), label))
        return tables

    def _keys(self) -> dict[str, type]:
        pooled = any(len(point.results.seeds) > 1 for point in self._points)
        return ({"seed": int} if pooled else {}) | {"method": str, "snapshot": int}

    def _by_snapshot(self) -> Iterator[Row]:
        columns = [*self._keys(), *RESULT_COLUMNS]
        for point in self._points:
            for method in point.by_method:
                for batch in point.results.only([method]).table.select(columns).to_batches(1000):
                    yield from (_cells(point.varied) | finite(row) for row in batch.to_pylist())

    def by_snapshot(self) -> list[Row]:
        """A dictionary for each method and snapshot. Rows with one `snapshot` number are paired.

        After any setting that varies come `method`, `snapshot`, `energy_j_per_mbit` (None where infeasible),
        `lower_bound_j_per_mbit`, `evaluations`, `time_s`, `cost_j_per_mbit` (with an outage at its cost),
        `infeasible_share` (0 to 1), `margin_db` and `cut_short_share`. Where seeds are pooled, `seed` comes before
        `method`.
        """
        return list(self._by_snapshot())

    def save(self, path: str | Path) -> None:
        """Write the rows of `by_snapshot` as CSV or Parquet, by the name's ending."""
        check_output(Path(path), ROW_ENDINGS)
        columns: dict[str, type] = {}
        for key in self._points[0].varied:
            kinds = {type(row[key]) for row in self}
            columns[key] = kinds.pop() if len(kinds) == 1 else str if str in kinds else float
        columns |= self._keys() | dict.fromkeys(RESULT_COLUMNS, float)
        rows = ([v if v is None else columns[key](v) for key, v in row.items()] for row in self._by_snapshot())
        write_rows(Path(path), columns, rows)

    def draw(self, *paths: str | Path) -> "Figure":
        """A bar for each method, or a curve where a setting varies, with 95% intervals over snapshots.

        It is saved in each of `paths`, as PNG, PDF or SVG, and returned as a Matplotlib figure.
        """
        from edgetwin.pipeline.comparison.figures import draw_comparison, draw_curves

        first, files = self._points[0], checked_figures(paths)
        if first.varied:
            return draw_curves(files, self._points, common_explore(self._points))
        return draw_comparison(files, first.rows, first.settings)
