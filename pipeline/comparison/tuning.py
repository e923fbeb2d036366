"""The settings of a method that cost least on validation data."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import product

Knobs = dict[str, float]

# A grid up to this size is tried whole. A larger one is searched a knob at a time, in at most so many rounds.
_WHOLE_GRID, _ROUNDS = 40, 3


def best_knobs(
    usual: Mapping[str, float],
    choices: Mapping[str, Sequence[float]],
    costs: Callable[[list[Knobs]], Sequence[float]],
) -> Knobs:
    """A value for each knob of `choices`. `costs` judges several trials at once, so that actors can share them."""
    if not choices:
        return {}
    if math.prod(map(len, choices.values())) <= _WHOLE_GRID:
        trials = [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]
        return min(zip(costs(trials), trials, strict=True), key=lambda pair: pair[0])[1]
    best = {name: usual[name] for name in choices}
    known: dict[tuple[float, ...], float] = {}
    for name in [*choices] * _ROUNDS:
        trials = [best | {name: value} for value in dict.fromkeys((best[name], *choices[name]))]
        if new := [trial for trial in trials if tuple(trial.values()) not in known]:
            known |= zip((tuple(trial.values()) for trial in new), costs(new), strict=True)
        best = min(trials, key=lambda trial: known[tuple(trial.values())])
    return best
