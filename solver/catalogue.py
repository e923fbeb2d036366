"""What each method takes and counts. Refusals, `--help` and docs/explanation/methods.md all follow this."""

from typing import NamedTuple

EXACT_LIMIT_S = 30.0
YES, NO, EXPLORING = "yes", "no", "with `--explore`"


class Method(NamedTuple):
    """Every method keeps to --max-handovers, and its allocation holds against interference, whatever it counts."""

    errors: str  # Whether its choice of APs counts the error in the reports
    interference: str  # ...the interference on shared channels
    handovers: str  # ...and the price of handovers
    searches: bool = False  # It has a budget, takes --time-limit, and polishes
    takes_policy: bool = False

    @property
    def explores(self) -> bool:
        return self.errors == EXPLORING


_RULE = Method(EXPLORING, EXPLORING, EXPLORING)
METHODS = {
    "guarded": Method(NO, YES, YES, searches=True, takes_policy=True),
    "hedged": Method(YES, YES, YES, searches=True, takes_policy=True),
    "exact": Method(NO, YES, YES, searches=True),
    "policy": _RULE._replace(takes_policy=True),
    "matching": _RULE,
    "strongest": _RULE,
    "nearest": _RULE,
    "given": _RULE,
    "game": Method(NO, YES, YES),
    "exhaustive": Method(NO, YES, YES),
}
# What `simulate` runs while users move.
CONTROLLERS = ("a3", "a3-load", "guarded", "hedged", "pretrained", "policy", "hindsight")


def names(feature: str | None = None) -> str:
    """Of the methods, or of those with a feature, as "a, b or c"."""
    *most, last = (name for name, method in METHODS.items() if feature is None or getattr(method, feature))
    return f"{', '.join(most)} or {last}"
