"""Tables on standard output and progress on standard error. Nothing that a user named is read as markup."""

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from edgetwin.pipeline.display.labels import method_label
from edgetwin.twin.files.text import printable

_LOG_LINE_EVERY_S = 5.0


def number(value: float | None, form: str = ".4g") -> str:
    return "-" if value is None or not math.isfinite(value) else format(value, form)


def plus_minus(row: Mapping[str, Any], name: str, form: str) -> str:
    value, high = row[name], row[f"{name}_high"]
    return number(value, form) + ("" if number(high) == "-" else f" \u00b1 {number(high - value, form)}")


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[int] = (0,)) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for column, heading in enumerate(headings):
        table.add_column(Text(heading), justify="left" if column in text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 1000).print(table)


def print_comparison(methods: Sequence[Mapping[str, Any]], budget: Sequence[int]) -> None:
    print(f"Worst user's energy on {methods[0]['snapshots']} unseen snapshots, with 95% intervals\n")
    print_table(
        ("method", "J/Mbit", "/ optimum", "saving", "infeasible", "evals"),
        (
            (
                method_label(row["method"], budget),
                plus_minus(row, "energy_j_per_mbit", ".4f"),
                plus_minus(row, "ratio_to_optimum", ".3f"),
                number(row["saving"], ".0%"),
                number(row["infeasible_share"], ".1%"),
                number(row["evaluations"], ".0f"),
            )
            for row in methods
        ),
    )
    print("\nMeans leave out infeasible snapshots. Ratios, and savings over the strongest AP,")
    print("use the snapshots where both methods are feasible. Guarded search and the")
    print("optimum work on single links, so their evaluations understate their cost.")
    by_name = {row["method"]: row for row in methods}
    if unproved := by_name["optimum"]["unproved_share"]:
        print(f"In {unproved:.1%} of snapshots the optimum is the best found in evaluate.time_limit_s, not proved.")
    if (by_name.get("policy", {}).get("saving") or 0) < 0:
        print("Joining the strongest AP did better than the network alone.")
    ours, control = (
        by_name.get(name, {}).get("common_energy_j_per_mbit") for name in ("policy_explored", "strongest_explored")
    )
    if any(budget) and ours and control and control <= ours:
        print("Exploring around the strongest AP did at least as well as around the network.")


@contextmanager
def progress(what: str, total: int, done: int = 0) -> Iterator[Callable[[int, str], None]]:
    """Gives update(done, remark). A bar on a terminal; an occasional line in a log."""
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
            print(f"{what} {done}/{total} {remark}", file=sys.stderr, flush=True)

    yield log_line
