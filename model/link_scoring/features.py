"""What the graph network sees of a link: the twin's physics for that user alone, in shares of the AP's capacity."""

import math

import numpy as np
from numpy.typing import NDArray

from edgetwin.solver.cell.link import demand, forced_max_load, load, subcarriers
from edgetwin.solver.levels.relaxation import relax
from edgetwin.solver.problem import Problem
from edgetwin.twin.jit import kernel
from edgetwin.twin.snapshot import Ints

# Energy levels, as multiples of the snapshot's lower bound; the optimum nearly always lies among them.
_LEVELS = (1.0, 1.6, 2.8, 6.0)
# The price at which a user gives up subcarriers to shed load, per subcarrier of the AP.
_HIGH_PRICE = 2.0
# The leading features add up over the users of an AP.
ADDITIVE = 4 * len(_LEVELS) + 2
FEATURES = ADDITIVE + 9


@kernel
def link_features(problem: Problem, strongest: Ints, rows: int, slots: int) -> tuple[NDArray[np.float32], Ints]:
    """Features [rows, slots, FEATURES] and APs [rows, slots] of each user's strongest links; AP -1 is padding."""
    relaxation = relax(problem, math.inf, slots, strongest)
    bound = 1e-6
    for row in relaxation.first[:-1]:
        bound = min(max(bound, relaxation.links[row].floor), 1e3)
    features, aps = np.zeros((rows, slots, FEATURES), np.float32), np.full((rows, slots), -1)
    for k in range(len(problem.users)):
        links = relaxation.links[relaxation.first[k] : relaxation.first[k + 1]]
        for slot, link in enumerate(links):
            aps[k, slot], row, held = link.ap, features[k, slot], problem.aps[link.ap].subcarriers
            for i in range(2 * len(_LEVELS)):
                link.level = bound * _LEVELS[i // 2]
                met = demand(link, i % 2 * _HIGH_PRICE * held)
                row[2 * i] = min(subcarriers(link) / held, 1.5) if met else 1.5
                row[2 * i + 1] = min(load(link) if met else link.short_load + link.long_load, 1.5)
            link.level = bound
            row[ADDITIVE - 2] = 1 - forced_max_load(link)
            row[ADDITIVE - 1] = min(link.long_least_x * link.long_load, 1.5)
            floor = min(max(link.floor, 1e-9), 1e6)
            row[ADDITIVE] = max(math.log(floor / bound), -8.0) / 3
            row[ADDITIVE + 1] = min(max(math.log(floor / bound), 0.0), 3.0)
            row[ADDITIVE + 2] = min(math.log(floor / min(max(links[0].floor, 1e-9), 1e6)), 9.0) / 3
            row[ADDITIVE + 3] = math.log(bound / 0.05)
            row[ADDITIVE + 4] = (
                min(math.log(link.short_local / bound), 6.0) / 3 if link.short_bits_per_slot > 0 else 0.0
            )
            row[ADDITIVE + 5] = link.short_bits_per_slot > 0
            row[ADDITIVE + 6] = link.long_cycles > 0
            row[ADDITIVE + 7] = slot == 0
            row[ADDITIVE + 8] = math.log(held / 48)
    return features, aps
