"""The output of `edgetwin simulate`: a row for each controller, or with --method each step."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from pydantic_core import to_json

from edgetwin.cli.comparing import Asked, conduct, write_each
from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.cluster.interrupts import stop_if_asked
from edgetwin.pipeline.cluster.runtime import Resources
from edgetwin.pipeline.episodes.simulating import Simulation, stored_steps
from edgetwin.pipeline.episodes.steps import STEP_COLUMNS, fields_of, step_rows
from edgetwin.pipeline.records.runner import Runner
from edgetwin.pipeline.results.table import Results, Row
from edgetwin.twin.files.storage import finite, write_rows


def _give(rows: Iterable[Row], as_json: bool, steps_file: Path | None = None) -> None:
    def printed() -> Iterator[Row]:
        for row in rows:
            if as_json:
                print(to_json(row, ensure_ascii=True).decode())
            yield row

    write_each([(steps_file, lambda path: write_rows(path, STEP_COLUMNS, step_rows(printed())))])
    deque(() if steps_file else printed(), maxlen=0)


def play(asked: Asked, resources: Resources, as_json: bool, files: Sequence[Path | None]) -> None:
    (out, figure, table, animation), film = files, None
    links, time_limit, method, against = (asked.flags[key] for key in ("links", "time_limit", "method", "against"))
    # A record keeps the steps, since a resume may ask for them.
    with_steps = bool(method and (as_json or out or asked.open_record))
    simulation = Simulation(asked.settings, asked.policies, asked.own, links, time_limit, method, with_steps)
    simulation.check(against)
    if animation:
        from edgetwin.pipeline.episodes.figures import Film

        film = Film(next(iter(next(iter(simulation.episodes[0]())))), asked.settings)

    def summarise(results: Results) -> None:
        rows = simulation.report(results, against)
        if not as_json:
            rows.show()
        if not method:
            _give(finite(rows), as_json)
        write_each([(None if method else out, rows._write_rows), (figure, rows.draw), (table, rows.save_table)])
        write_each([(animation, film.save)] if film else [])

    def show(results: Results) -> None:
        _give(stored_steps(results) if with_steps else (), as_json, out if method else None)
        deque(takewhile(film.add, simulation.live_steps(Runner())) if film else (), maxlen=0)
        summarise(results)

    def live(runner: Runner) -> Iterator[Row]:
        with suppress(KeyboardInterrupt):
            for step in simulation.live_steps(runner):
                if film:
                    film.add(step)
                yield fields_of(step, asked.settings)

    if asked.open_record or resources.actors or resources.address or not (with_steps or film):
        conduct(simulation, asked, resources, show)
        return
    # Steps go out as they come, from this process.
    ensure_compiled(asked.settings, method="guarded")
    _give(live(runner := Runner()), as_json, out)
    if results := simulation.so_far(runner):
        summarise(results)
    stop_if_asked()
