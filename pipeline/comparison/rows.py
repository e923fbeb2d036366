"""What `edgetwin.evaluate` and `edgetwin.simulate` return: lists of rows that also print, show, draw and save."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edgetwin.pipeline.comparison.judging import RESULT_COLUMNS
from edgetwin.pipeline.comparison.summary import Point, Row
from edgetwin.pipeline.comparison.text import comparison_table, curve_tables
from edgetwin.pipeline.display.labels import value_label
from edgetwin.pipeline.display.terminal import TextTable
from edgetwin.pipeline.episodes.text import controllers_table
from edgetwin.twin.files.storage import check_output, finite, write_rows
from edgetwin.twin.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLE_ENDINGS, FIGURE_ENDINGS = (".csv", ".parquet"), (".png", ".pdf", ".svg")


def _figure_paths(paths: Sequence[str | Path]) -> list[Path]:
    for path in paths:
        check_output(Path(path), FIGURE_ENDINGS)
    return [Path(path) for path in paths]


def _cells(varied: Mapping[str, Any]) -> Row:
    return {key: value if isinstance(value, int | float) else value_label(value) for key, value in varied.items()}


class Comparison(list[Row]):
    """A list with a dictionary for each method, or for each method at each value of a setting.

    In a notebook it shows as a table.
    """

    def __init__(self, points: Sequence[Point] = (), own: Collection[str] = ()) -> None:
        super().__init__(_cells(point.varied) | row for point in points for row in point.rows)
        self._points, self._own = points, tuple(own)

    def _tables(self) -> list[TextTable]:
        first = self._points[0]
        return curve_tables(self._points) if first.varied else [comparison_table(first.rows, first.settings, self._own)]

    def _repr_html_(self) -> str:
        return "\n".join(table.as_html() for table in self._tables())

    def show(self) -> None:
        """Print the table that the command prints."""
        for number, table in enumerate(self._tables()):
            print(end="\n" * (number > 0))
            table.print()

    def _by_snapshot(self) -> Iterator[Row]:
        for point in self._points:
            for method in (row["method"] for row in point.rows):
                for snapshot, values in enumerate(point.results[method].tolist()):
                    keys = _cells(point.varied) | {"method": method, "snapshot": snapshot}
                    yield keys | finite(dict(zip(RESULT_COLUMNS, values, strict=True)))

    def by_snapshot(self) -> list[Row]:
        """A dictionary for each method and snapshot. Rows with one `snapshot` number are paired.

        After any setting that varies come `method`, `snapshot`, `energy_j_per_mbit` (None where infeasible),
        `lower_bound_j_per_mbit`, `evaluations`, `time_s`, `cost_j_per_mbit` (with an outage at its cost),
        `infeasible_share` (0 to 1), `margin_db` and `cut_short_share`.
        """
        return list(self._by_snapshot())

    def save(self, path: str | Path) -> None:
        """Write the rows of `by_snapshot` as CSV or Parquet, by the name's ending."""
        check_output(Path(path), TABLE_ENDINGS)
        columns: dict[str, type] = {}
        for key in self._points[0].varied:
            kinds = {type(row[key]) for row in self}
            columns[key] = kinds.pop() if len(kinds) == 1 else str if str in kinds else float
        columns |= {"method": str, "snapshot": int} | dict.fromkeys(RESULT_COLUMNS, float)
        rows = ([v if v is None else columns[key](v) for key, v in row.items()] for row in self._by_snapshot())
        write_rows(Path(path), columns, rows)

    def draw(self, *paths: str | Path) -> "Figure":
        """A bar for each method, or a curve where a setting varies, with 95% intervals over snapshots.

        It is saved in each of `paths`, as PNG, PDF or SVG, and returned as a Matplotlib figure.
        """
        from edgetwin.pipeline.comparison.figures import draw_comparison, draw_curves

        first, files = self._points[0], _figure_paths(paths)
        return draw_curves(files, self._points) if first.varied else draw_comparison(files, first.rows, first.settings)


class ControllerComparison(list[Row]):
    """A list with a dictionary for each controller. In a notebook it shows as a table."""

    def __init__(self, rows: Sequence[Row], scenario: Scenario) -> None:
        super().__init__(rows)
        self._scenario = scenario

    def _repr_html_(self) -> str:
        return controllers_table(self, self._scenario).as_html()

    def show(self) -> None:
        """Print the table that the command prints."""
        controllers_table(self, self._scenario).print()

    def draw(self, *paths: str | Path) -> "Figure":
        """Energy (J/Mbit) against handovers per user-minute, saved in `paths`: PNG, PDF or SVG."""
        from edgetwin.pipeline.episodes.figures import draw_controllers

        return draw_controllers(_figure_paths(paths), self)
