"""What the shipped policy has met, and a warning where a network lies outside it."""

import json
from pathlib import Path

from edgetwin.solver.problem import Problem
from edgetwin.twin.errors import log


def conditions(problem: Problem) -> dict[str, float]:
    """What the card puts a ceiling on. The size of a network is not among them, since the policy only sees cells."""
    aps, rules, bits = problem.aps, problem.rules[0], problem.users["long_bits_per_slot"].max()
    cycles = (problem.users["long_bits_per_slot"] * problem.users["long_cycles_per_bit"]).max()
    server_cycles = aps["cycles_per_slot"] * aps["cores"] * aps["max_load"]
    return {
        "users for each AP": len(problem.users) / len(aps),
        "antennas at an AP": float(aps["fading_order"].max()),
        "packets in a burst": float(rules["burst_packets"]),
        "of a server for one flow": float(cycles / server_cycles.min()),
        "bit/s/Hz of an AP's band for one flow": float(bits / (aps["subcarriers"] * aps["uses_per_subcarrier"]).min()),
    }


class Card:
    """It says each thing once."""

    def __init__(self, folder: Path) -> None:
        self._most: dict[str, float] = json.loads((folder / "card.json").read_bytes())["most"]
        self._said: set[str] = set()

    def warn_outside(self, problem: Problem) -> None:
        unmet = {
            name: f"has met at most {self._most[name]:g} {name}, and this network has {value:.3g}"
            for name, value in conditions(problem).items()
            if value > self._most[name]
        }
        if not problem.rules["exact"][0]:
            unmet["allocator"] = "has never met the paper's allocator"
        for name in sorted(unmet.keys() - self._said):
            self._said.add(name)
            log.warning(
                f"The pretrained policy {unmet[name]}. Check it with edgetwin evaluate, "
                "or adapt it with edgetwin train --start-from pretrained."
            )
