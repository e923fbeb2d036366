"""Our cell solve, a whole default `train` and `solve --method exact`, each against the paper's algorithm."""

import sys
import tempfile

import numpy as np

from edgetwin import api
from edgetwin.model.warmup import ensure_compiled
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.problem import Network, strongest
from edgetwin.solver.search.exploration import candidates_around
from tests.benchmarks import transcription
from tests.benchmarks.measure import run_command, seconds_each

CELLS = {
    "single-ap": {},
    "48 subcarriers, 0.4 GHz": {"ap.subcarriers": 48, "ap.cpu_ghz": 0.4},
    "busy: 300 kbit, 48 subcarriers, 0.7 GHz": {
        "ap.subcarriers": 48,
        "ap.cpu_ghz": 0.7,
        "delay_tolerant.packet_bits": 3e5,
    },
}
TRAIN_EVALUATIONS = 444_000


def cells():
    for name, settings in CELLS.items():
        scenario = api.load_scenario("single-ap", settings)
        snapshots, together = api.sample(scenario, 300), np.zeros(10, np.int64)
        theirs = seconds_each(transcription.evaluate, [(snapshot, together, scenario) for snapshot in snapshots])
        line = f"{name}: transcription {theirs * 1e3:.2f} ms"
        for allocator in ("paper", "exact"):
            network = Network(api.load_scenario("single-ap", settings | {"allocator": allocator}), ("ap0",))
            ours = seconds_each(ap_energies, [(network.problem(snapshot), together) for snapshot in snapshots], 10)
            line += f"; {allocator} {ours * 1e6:.1f} us, {theirs / ours:.0f} times faster"
        print(line)


def evaluation_seconds():
    """The transcription on the candidates that a default run explores."""
    scenario, rng, cases = api.load_scenario(), np.random.default_rng(0), []
    for snapshot in api.sample(scenario, 100):
        problem = Network(scenario, snapshot.aps).problem(snapshot)
        candidates = candidates_around(problem, strongest(problem), (10, 100), rng)
        cases += [(snapshot, candidate, scenario) for candidate in rng.choice(candidates, 5)]
    return seconds_each(transcription.evaluate, cases)


def commands():
    theirs = evaluation_seconds()
    print(f"One evaluation on congested-2ap by the transcription: {theirs * 1e3:.2f} ms")
    with tempfile.TemporaryDirectory() as folder:
        train = run_command(folder, "train")
        print(
            f"train: {train.seconds:.1f} s, 1/{theirs * TRAIN_EVALUATIONS / train.seconds:.1f} of the transcription's "
            f"{theirs * TRAIN_EVALUATIONS:.0f} s; {train.cpu_seconds:.0f} CPU seconds; {train.total_mb:.0f} MB in all"
        )
        run_command(folder, "sample", "--count", 10_000, "--out", "links.csv")
        each = run_command(folder, "solve", "links.csv", "--method", "exact", "--no-polish", "--json").seconds / 10_000
        print(
            f"solve --method exact, unpolished: {each * 1e3:.2f} ms a snapshot, {each / theirs:.2f} of one evaluation"
        )


if __name__ == "__main__":
    ensure_compiled()
    for part in sys.argv[1:] or ("cells", "commands"):
        {"cells": cells, "commands": commands}[part]()
