"""How methods and settings appear to people. A method has one name and one look in every table and figure."""

import json
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

# Okabe and Ito's palette, with grey for its yellow, which is too faint on white.
PALETTE = {
    "blue": "#0072B2",
    "vermilion": "#D55E00",
    "green": "#009E73",
    "orange": "#E69F00",
    "pink": "#CC79A7",
    "sky": "#56B4E9",
    "grey": "#7F7F7F",
    "black": "#000000",
}
_COLOURS = PALETTE | {"brown": "#7A4B12", "olive": "#999933", "indigo": "#332288"}
_COLOURS |= {"violet": "#A020C0", "wine": "#882255", "teal": "#1B6B6B"}


class Look(NamedTuple):
    label: str  # {} stands for the budget of exploration
    colour: str
    marker: str
    variant: bool = False  # Of the method with the same colour, and so hollow and dotted

    @property
    def style(self) -> dict[str, Any]:
        """For Matplotlib. Black is for the yardsticks that know the truth."""
        style = {"color": _COLOURS[self.colour], "marker": self.marker}
        if self.variant:
            return style | {"linestyle": ":", "markerfacecolor": "none"}
        return style | ({"linestyle": "--"} if self.colour == "black" else {})


# In the order of a comparison's rows.
METHOD_LOOKS = {
    "nearest": Look("nearest AP", "pink", "v"),
    "strongest": Look("strongest AP", "vermilion", "^"),
    "strongest_explored": Look("strongest + {}", "vermilion", "^", variant=True),
    "matching": Look("matching", "brown", "P"),
    "game": Look("coalition game", "grey", "X"),
    "guarded": Look("guarded, no policy", "orange", "D"),
    "guarded_margin": Look("guarded with a margin", "orange", "D", variant=True),
    "exact": Look("exact on the reports", "olive", "p"),
    "exact_margin": Look("exact with a margin", "olive", "p", variant=True),
    "hedged": Look("hedged", "green", "s"),
    "pretrained": Look("pretrained", "sky", "h"),
    "policy": Look("network alone", "blue", "o"),
    "policy_explored": Look("network + {}", "blue", "o", variant=True),
    "policy_guarded": Look("network, guarded", "indigo", "D"),
    "policy_hedged": Look("network, hedged", "indigo", "s", variant=True),
    "optimum": Look("optimum", "black", "x"),
}
# Controllers that are no method. Each has the colour of the method that it resembles, which it never stands beside.
LOOKS = METHOD_LOOKS | {
    "a3": Look("a3", "vermilion", "^"),
    "a3-load": Look("a3-load", "brown", "P"),
    "hindsight": Look("hindsight", "black", "x"),
}
_OWN_LOOKS = [
    Look("", colour, marker, variant)
    for variant in (False, True)
    for colour, marker in (("violet", "*"), ("teal", "<"), ("wine", ">"))
]

_SETTING_LABELS = {
    "users": "Users (URLLC + delay-tolerant)",
    "users.urllc": "URLLC users",
    "users.delay_tolerant": "Delay-tolerant users",
    "users.region_weights": "Ratio of users in the regions",
    "channel.report_error_db": "Error in the reported path losses (dB)",
    "evaluate.true_error_db": "True error in the reported path losses (dB)",
    "ap.subcarriers": "Subcarriers of each AP",
    "ap.cpu_ghz": "Speed of each AP's server (GHz)",
    "explore.budget": "Candidates explored [one-step, random]",
    "model.hidden_layers": "Hidden layers",
    "model.hidden_units": "Units in a hidden layer",
    "train.learning_rate": "Learning rate",
}


def method_label(name: str, budget: Sequence[int] | None = None) -> str:
    """A name that is not ours stands for itself. No `budget` is for a figure in which it varies."""
    explored = "exploration" if budget is None else f"[{budget[0]},{budget[1]}]"
    return LOOKS[name].label.format(explored) if name in LOOKS else name


def method_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """The user's own methods take, in turn, looks that none of ours has."""
    others = cycle(_OWN_LOOKS)
    return {
        name: LOOKS[name].style if name in LOOKS else next(others).style | {"markersize": 8, "zorder": 3}
        for name in dict.fromkeys(names)
    }


def setting_label(key: str) -> str:
    """For an axis. Any other key stands for itself, since its name ends in its unit."""
    return _SETTING_LABELS.get(key, key)


def value_label(value: Any) -> str:
    if isinstance(value, dict):
        return "+".join(map(value_label, value.values()))
    if isinstance(value, str | Path):
        return Path(value).name
    return f"{value:g}" if isinstance(value, float) else json.dumps(value, separators=(",", ":"))


def point_label(varied: Mapping[str, Any]) -> str:
    """Keys go by their last part, unless two share it."""
    short = [key.rpartition(".")[2] for key in varied]
    keys = short if len(set(short)) == len(short) else varied
    return " ".join(f"{key}={value_label(value)}" for key, value in zip(keys, varied.values(), strict=True))
