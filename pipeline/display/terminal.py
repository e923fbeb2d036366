"""Tables on standard output and progress on standard error. Nothing that a user named is read as markup."""

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from edgetwin.twin.files.html import html_table
from edgetwin.twin.files.text import printable

_LOG_LINE_EVERY_S = 5.0
_PREFIXES = "m\u00b5npf"


def number(value: float | None, form: str = ".4g") -> str:
    return "-" if value is None or not math.isfinite(value) else format(value, form)


def prefix_of(value: float | None) -> tuple[float, str]:
    """The factor and the SI prefix that put a number below 0.01 between 1 and 1000."""
    if not value or not abs(value) < 0.01:
        return 1.0, ""
    steps = min(math.ceil(-math.log10(abs(value)) / 3 - 1e-5), len(_PREFIXES))
    return 1e3**steps, _PREFIXES[steps - 1]


def amount(value: float | None, unit: str = "", form: str = ".4g") -> str:
    """Such as 7.1 \u00b5W. In a column whose heading has the unit, the prefix stands alone."""
    factor, prefix = prefix_of(value)
    text = number(value and value * factor, ".4g" if prefix and value and value * factor > 999 else form)
    return text if text == "-" else f"{text} {prefix}{unit}".rstrip()


def plus_minus(row: Mapping[str, Any], name: str, form: str, factor: float = 1.0) -> str:
    value, high = row[name], row[f"{name}_high"]
    spread = "" if number(high) == "-" else f" \u00b1 {number(factor * (high - value), form)}"
    return number(value and factor * value, form) + spread


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[int] = (0,)) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for column, heading in enumerate(headings):
        table.add_column(Text(heading), justify="left" if column in text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 1000).print(table)


class TextTable(NamedTuple):
    """With a line above it and some below, for a terminal or a notebook."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str]
    text_columns: Sequence[int] = (0,)

    def print(self) -> None:
        print(printable(self.title), end="\n\n")
        print_table(self.headings, self.rows, self.text_columns)
        print(*(f"\n{printable(note)}" for note in self.notes), sep="", end="\n" * bool(self.notes))

    def as_html(self) -> str:
        return html_table(self.title, self.headings, self.rows, self.notes, self.text_columns)


@contextmanager
def progress(what: str, total: int | None, done: int = 0) -> Iterator[Callable[[int, str], None]]:
    """Gives update(done, remark). A bar on a terminal; an occasional line in a log. The total may be unknown."""
    console = Console(stderr=True)
    if console.is_terminal:
        columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        with Progress(what, *columns, console=console, redirect_stdout=False) as bar:
            task = bar.add_task("", total=total, completed=done)
            yield lambda done, remark: bar.update(task, completed=done, description=remark)
        return
    last_line = -math.inf

    def log_line(done: int, remark: str) -> None:
        nonlocal last_line
        if done == total or time.monotonic() - last_line > _LOG_LINE_EVERY_S:
            last_line = time.monotonic()
            print(f"{what} {done}{f'/{total}' * bool(total)} {remark}", file=sys.stderr, flush=True)

    yield log_line
