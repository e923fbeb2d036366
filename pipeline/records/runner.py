"""Pure work on numbered snapshots: a pool does it, and a record keeps each chunk of rows as it comes."""

from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

from edgetwin.pipeline.cluster.pool import Pool
from edgetwin.pipeline.display.heartbeat import Heartbeat
from edgetwin.pipeline.results.table import Results
from edgetwin.twin.files.storage import read_parquet, write_parquet


class Runner:
    """`folder` keeps the chunks. A stage's name must stand for the same work in every run on that folder."""

    def __init__(self, pool: Pool | None = None, folder: Path | None = None) -> None:
        self.pool, self._folder, self._heartbeat = pool or Pool(), folder, Heartbeat()
        self._done: dict[str, dict[range, Results]] = defaultdict(dict)

    def add(self, stage: str, chunk: range, rows: Results) -> None:
        if self._folder:
            write_parquet(self._folder / stage / f"{chunk.start}-{chunk.stop}.parquet", rows.table)
        self._done[stage][chunk] = rows

    def run(self, stage: str, work: Callable[[range], Results], count: int, doing: str) -> Results:
        """The rows of the numbers below `count`. `doing` tells the user what is counted."""
        files = (self._folder / stage).glob("[0-9]*.parquet") if self._folder else ()
        self._done[stage] = done = {range(*map(int, f.stem.split("-"))): Results(read_parquet(f)) for f in files}
        edges = [range(0), *sorted(done, key=lambda chunk: chunk.start), range(count, count)]
        finished = sum(map(len, done))
        for chunk, rows in self.pool.over(work, [range(before.stop, after.start) for before, after in pairwise(edges)]):
            self.add(stage, chunk, rows)
            self._heartbeat.beat(f"{(finished := finished + len(chunk)):,} of {count:,} {doing}")
        return Results.joined(self._in_order(stage))

    def _in_order(self, stage: str) -> list[Results]:
        return [rows for _, rows in sorted(self._done[stage].items(), key=lambda item: item[0].start)]

    def so_far(self, *stages: str) -> Results | None:
        """After Ctrl-C."""
        return Results.joined(parts) if (parts := [p for stage in stages for p in self._in_order(stage)]) else None
