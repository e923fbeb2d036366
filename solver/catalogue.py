"""Every method by name: where it runs, how it looks, what it tunes and what it counts.

Commands, comparisons, figures, refusals, `--help` and docs/explanation/methods.md all follow this one table.
"""

from collections.abc import Mapping
from enum import Flag, auto
from typing import NamedTuple

EXACT_LIMIT_S = 30.0
YES, NO, EXPLORING = "yes", "no", "with `--explore`"


class In(Flag):
    """Where a name can be used."""

    SOLVE = auto()
    EVALUATE = auto()
    WRONG_REPORTS = auto()  # `evaluate`, where the reports are wrong or --only names it
    SIMULATE = auto()


class Knob(NamedTuple):
    """A setting that a comparison tunes on validation data, unless the user has set it."""

    usual: float
    choices: tuple[float, ...]


class Method(NamedTuple):
    """Every method keeps to --max-handovers, and its allocation holds against interference, whatever it counts."""

    label: str  # {} stands for the budget of exploration
    colour: str  # A variant of a method has its colour, and is drawn hollow
    marker: str
    used_in: In
    # Whether its choice of APs counts the error in the reports, the interference, and the price of handovers.
    counts: tuple[str, str, str] = (EXPLORING, EXPLORING, EXPLORING)
    searches: bool = False  # It has a budget, takes --time-limit, and polishes
    takes_policy: bool = False
    runs: str | None = None  # The method behind a name that only comparisons have
    hollow: bool = False
    knobs: Mapping[str, Knob] = {}  # Keys of [handover], for a controller

    @property
    def explores(self) -> bool:
        return self.counts[0] == EXPLORING


_BOTH, _UNDER_ERROR = In.SOLVE | In.EVALUATE, In.SOLVE | In.WRONG_REPORTS
_TRUSTING, _HEDGING = (NO, YES, YES), (YES, YES, YES)
_PRICED = {"price_share": Knob(0.5, (0.25, 0.5, 1.0, 2.0))}
_HYSTERESIS_DB = (0.0, 1.0, 2.0, 3.0, 4.5, 6.0, 8.0, 10.0, 13.0, 17.0)
_TRIGGER_STEPS = (0, 1, 2, 4)  # These choices count steps, whose length the episodes give.
_A3 = {"hysteresis_db": Knob(3.0, _HYSTERESIS_DB), "time_to_trigger_s": Knob(0.256, _TRIGGER_STEPS)}
_A3_LOAD = {
    "admission_load": Knob(1.0, (0.85, 1.0, 1.15, 1.3, 1.5, 2.0)),
    "load_offset_db": Knob(6.0, (0.0, 3.0, 6.0, 12.0, 18.0, 24.0)),
    "hysteresis_db": Knob(6.0, _HYSTERESIS_DB),
    "rescue_db": Knob(30.0, (10.0, 20.0, 30.0, 60.0)),
    "filter_coefficient": Knob(0.0, (0.0, 2.0, 4.0, 8.0)),
    "time_to_trigger_s": Knob(0.0, _TRIGGER_STEPS),
}
# What is tried for the keys of each rule's own section, and for a margin, in standard deviations of the error.
RULE_CHOICES: dict[str, dict[str, tuple[float, ...]]] = {
    "matching": {
        "gather_db": (0.0, 6.0, 12.0, 18.0, 24.0, 30.0),
        "overflow_db": (100.0, 110.0, 118.0, 124.0, 130.0, 140.0),
        "fill": (0.7, 0.85, 1.0, 1.15, 1.3),
    },
    "balancing": {"order": (2, 4, 8, 16), "margin_db": (0.0, 3.0, 6.0, 10.0)},
}
MARGIN_CHOICES = tuple(quarters / 4 for quarters in range(13))

# In the order of a comparison's rows. A controller may have the colour of a method that it never stands beside.
CATALOGUE = {
    "a3": Method("a3", "vermilion", "^", In.SIMULATE, knobs=_A3),
    "a3-load": Method("a3-load", "brown", "P", In.SIMULATE, knobs=_A3_LOAD),
    "nearest": Method("nearest AP", "pink", "v", _BOTH),
    "strongest": Method("strongest AP", "vermilion", "^", _BOTH),
    "strongest_explored": Method("strongest + {}", "vermilion", "^", In.EVALUATE, runs="strongest", hollow=True),
    "matching": Method("matching", "brown", "P", _BOTH),
    "balancing": Method("balancing", "sand", "d", _BOTH, (EXPLORING, YES, EXPLORING)),
    "game": Method("coalition game", "grey", "X", _BOTH, _TRUSTING),
    "guarded": Method("guarded, no policy", "orange", "D", _BOTH | In.SIMULATE, _TRUSTING, True, True, knobs=_PRICED),
    "guarded_margin": Method("guarded with a margin", "orange", "D", In.WRONG_REPORTS, runs="guarded", hollow=True),
    "exact": Method("exact on the reports", "olive", "p", _UNDER_ERROR, _TRUSTING, searches=True),
    "exact_margin": Method("exact with a margin", "olive", "p", In.WRONG_REPORTS, runs="exact", hollow=True),
    "hedged": Method("hedged", "green", "s", _UNDER_ERROR | In.SIMULATE, _HEDGING, True, True, knobs=_PRICED),
    "pretrained": Method("pretrained", "sky", "h", In.EVALUATE | In.SIMULATE, runs="policy", knobs=_PRICED),
    "policy": Method("network alone", "blue", "o", _BOTH | In.SIMULATE, takes_policy=True, knobs=_PRICED),
    "policy_explored": Method("network + {}", "blue", "o", In.EVALUATE, runs="policy", hollow=True),
    "policy_guarded": Method("network, guarded", "indigo", "D", In.EVALUATE, runs="guarded"),
    "policy_hedged": Method("network, hedged", "indigo", "s", In.WRONG_REPORTS, runs="hedged", hollow=True),
    "optimum": Method("optimum", "black", "x", In.EVALUATE, runs="exact"),
    "hindsight": Method("hindsight", "black", "x", In.SIMULATE),
    "given": Method("given", "grey", "o", In.SOLVE),
    "exhaustive": Method("exhaustive", "black", "+", In.SOLVE, _TRUSTING),
}


def _used_in(places: In) -> dict[str, Method]:
    return {name: method for name, method in CATALOGUE.items() if method.used_in & places}


# The searches come first, since they are what most users want.
METHODS = dict(sorted(_used_in(In.SOLVE).items(), key=lambda item: not item[1].searches))
COMPARED, CONTROLLERS = _used_in(In.EVALUATE | In.WRONG_REPORTS), _used_in(In.SIMULATE)


def names(feature: str | None = None) -> str:
    """Of the methods of `solve`, or of those with a feature, as "a, b or c"."""
    *most, last = (name for name, method in METHODS.items() if feature is None or getattr(method, feature))
    return f"{', '.join(most)} or {last}"
