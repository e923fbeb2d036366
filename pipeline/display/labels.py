"""How methods are named for people."""

from collections.abc import Sequence

_LABELS = {
    "nearest": "nearest AP",
    "strongest": "strongest AP",
    "strongest_explored": "strongest + {}",
    "game": "coalition game",
    "guarded": "guarded, no policy",
    "exact": "exact on the reports",
    "exact_margin": "exact with a margin",
    "hedged": "hedged, no policy",
    "policy": "network alone",
    "policy_explored": "network + {}",
    "policy_guarded": "network, guarded",
    "policy_hedged": "network, hedged",
}


def method_label(name: str, budget: Sequence[int]) -> str:
    return _LABELS[name].format(f"[{budget[0]},{budget[1]}]") if name in _LABELS else name
