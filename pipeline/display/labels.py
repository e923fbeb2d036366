"""How methods and settings appear to people. A method has one name and one look in every table and figure."""

import json
from collections.abc import Iterable, Mapping
from itertools import cycle
from pathlib import Path
from typing import Any

from edgetwin.model.settings import Explore
from edgetwin.solver.catalogue import CATALOGUE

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
_COLOURS = PALETTE | {"brown": "#7A4B12", "olive": "#999933", "indigo": "#332288", "sand": "#C2A14D"}
_COLOURS |= {"violet": "#A020C0", "wine": "#882255", "teal": "#1B6B6B"}
# For the user's own methods: a colour, a marker, and whether it is hollow.
_OWN_LOOKS = [(*look, hollow) for hollow in (False, True) for look in (("violet", "*"), ("teal", "<"), ("wine", ">"))]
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
    "explore.rule": "Exploration rule",
    "model.network": "Network",
    "model.hidden_layers": "Hidden layers",
    "model.hidden_units": "Units in a hidden layer",
    "train.learning_rate": "Learning rate",
}


def method_label(name: str, explore: Explore | None = None) -> str:
    """A name that is not ours stands for itself. No `explore` is for a figure in which it varies."""
    explored = "exploration" if explore is None else "[{},{}]".format(*explore.budget)
    if explore and explore.rule and name.startswith("policy"):
        explored = explore.rule.rpartition(":")[2]
    if name.startswith("policy_explored:"):
        return f"{name.replace('_explored', '', 1)} + {explored}"
    return CATALOGUE[name].label.format(explored) if name in CATALOGUE else name


def _style(colour: str, marker: str, hollow: bool) -> dict[str, Any]:
    """For Matplotlib. Black is for the yardsticks that know the truth."""
    line = {"linestyle": ":", "markerfacecolor": "none"} if hollow else {"linestyle": "--"} if colour == "black" else {}
    return {"color": _COLOURS[colour], "marker": marker, **line}


STYLES = {name: _style(method.colour, method.marker, method.hollow) for name, method in CATALOGUE.items()}


def method_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """The user's own methods take, in turn, looks that none of ours has."""
    others = cycle(_OWN_LOOKS)
    return {n: STYLES.get(n) or _style(*next(others)) | {"markersize": 8, "zorder": 3} for n in dict.fromkeys(names)}


def setting_label(key: str) -> str:
    """For an axis. Any other key stands for itself, since its name ends in its unit."""
    return _SETTING_LABELS.get(key, key)


def value_label(value: Any) -> str:
    if isinstance(value, dict):
        return "+".join(map(value_label, value.values()))
    if isinstance(value, str | Path):
        return Path(value).name or "built-in"
    return f"{value:g}" if isinstance(value, float) else json.dumps(value, separators=(",", ":"))


def point_label(varied: Mapping[str, Any]) -> str:
    """Keys go by their last part, unless two share it."""
    short = [key.rpartition(".")[2] for key in varied]
    keys = short if len(set(short)) == len(short) else varied
    return " ".join(f"{key}={value_label(value)}" for key, value in zip(keys, varied.values(), strict=True))
