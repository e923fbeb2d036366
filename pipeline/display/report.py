"""A comparison's rows for Python, the terminal and a paper. In LaTeX and Markdown, names stay text."""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from edgetwin.pipeline.display.terminal import TextTable, number, prefix_of
from edgetwin.pipeline.results.statistics import LEAST_P
from edgetwin.pipeline.results.table import Row
from edgetwin.twin.files.storage import check_output, write_bytes
from edgetwin.twin.files.text import printable

ROW_ENDINGS, FIGURE_ENDINGS, TABLE_ENDINGS = (".csv", ".parquet"), (".png", ".pdf", ".svg"), (".tex", ".md")
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"}
# After the end of a row, LaTeX would read these as its options.
_LATEX |= {character: f"{{{character}}}" for character in "[]*"}
_NAMED = {"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "<": "textless", ">": "textgreater"}
_NAMED |= {"|": "textbar", "`": "textasciigrave", "\u00b1": "textpm", "\u00b5": "textmu"}
_LATEX |= {character: f"\\{name}{{}}" for character, name in _NAMED.items()}


def _latex(table: TextTable) -> list[str]:
    def text(words: str) -> str:
        return re.sub("-(?=-)", "-{}", printable(words).translate(str.maketrans(_LATEX)))

    heading, *rows = (" & ".join(map(text, cells)) + r" \\" for cells in (table.headings, *table.rows))
    sides = "".join("l" if column in table.text_columns else "r" for column in range(len(table.headings)))
    top = [r"\begin{table*} % Needs \usepackage{booktabs}", r"\centering\small", rf"\caption{{{text(table.title)}}}"]
    body = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", heading, r"\midrule", *rows, r"\bottomrule"]
    return [*top, *body, r"\end{tabular}\par\smallskip\footnotesize", *map(text, table.notes), r"\end{table*}", ""]


def _markdown(table: TextTable) -> list[str]:
    def text(words: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|#~$&]", r"\\\g<0>", printable(words))

    sides = [":--" if column in table.text_columns else "--:" for column in range(len(table.headings))]
    lines = (f"| {' | '.join(map(text, cells))} |" for cells in (table.headings, sides, *table.rows))
    return [text(table.title), "", *lines, "", *map(text, table.notes), ""]


def write_tables(path: Path, tables: Sequence[TextTable]) -> None:
    check_output(path, TABLE_ENDINGS)
    lines = _latex if path.suffix.lower() == ".tex" else _markdown
    write_bytes(path, "\n".join(line for table in tables for line in lines(table)).encode())


def print_tables(tables: Sequence[TextTable]) -> None:
    for position, table in enumerate(tables):
        print(end="\n" * (position > 0))
        table.print()


def differences_table(rows: Sequence[Row], where: str = "", label: Callable[[str], str] = str) -> TextTable:
    """For rows with the columns of `Results.differences`."""
    others = [row for row in rows if row["method"] != rows[0]["against"]]
    keys = [f"difference_j_per_mbit{end}" for end in ("", "_low", "_high")]
    factor, prefix = prefix_of(
        max((size for row in others for key in keys if (size := abs(row[key])) < math.inf), default=0)
    )

    def cells(row: Row) -> list[str]:
        mean, low, high = (number(factor * row[key], "+#.3g").rstrip(".") for key in keys)
        chances = (row[key] for key in ("p_value", "p_value_holm"))
        tests = ["< 1e-14" if chance < 100 * LEAST_P else number(chance, ".2g") for chance in chances]
        return [label(row["method"]), mean, "-" if low == "-" else f"{low} to {high}", *tests]

    title = f"Paired differences in cost from {label(rows[0]['against'])}{f', at {where}' * bool(where)}"
    notes = ["Below 0 is better. p tests a difference of 0, on both sides; Holm's p allows for making all these tests."]
    headings = "method", f"{prefix}J/Mbit", "95% interval", "p", "Holm's p"
    return TextTable(title, headings, list(map(cells, others)), notes)


def checked_figures(paths: Sequence[str | Path]) -> list[Path]:
    for path in paths:
        check_output(Path(path), FIGURE_ENDINGS)
    return [Path(path) for path in paths]


class Report(list[Row]):
    def _tables(self) -> list[TextTable]:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return "\n".join(table.as_html() for table in self._tables())

    def show(self) -> None:
        """Print the table that the command prints."""
        print_tables(self._tables())

    def save_table(self, path: str | Path) -> None:
        """Write that table as LaTeX (`.tex`) or Markdown (`.md`)."""
        write_tables(Path(path), self._tables())
