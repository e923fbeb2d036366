"""A doubt about a file's description, and the changes to the description that could end it."""

from collections.abc import Callable, Mapping
from typing import Any

from edgetwin.twin.errors import InputError

Changes = dict[str, Any]  # Keys of [measurements]


class Doubt(InputError):
    """Raised where reading cannot go on, and otherwise reported.

    `ways` maps each condition, such as "it is a marker", to its changes. An empty condition always holds.
    """

    def __init__(self, message: object, ways: Mapping[str, Changes] | None = None) -> None:
        super().__init__(str(message))
        self.ways = ways or {}


Report = Callable[[Doubt], None]
