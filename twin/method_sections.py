"""The sections of a scenario that tune a method of association.

The string under a key is its entry in the reference of settings.
"""

from typing import Annotated, Literal

from pydantic import Field

from edgetwin.twin.fields import Count, NonNegative, Number, Positive, Section


class Hedging(Section):
    """How a plan allows for errors in the reports."""

    draws: Annotated[Count, Field(ge=2, le=4096)] = 128
    """The most samples of the true losses that `hedged` draws. `--explore` uses them too where reports are wrong."""
    pretrained_start: bool = True
    """`hedged` also starts from the association that the shipped policy proposes."""


class Matching(Section):
    """The rule `matching`. A comparison tunes each key that is unset."""

    overflow_db: Annotated[Number, Field(ge=0, le=300)] | None = None
    """The first place past a full server costs as much as a link with this path loss, in dB. Unset, it is 124."""
    fill: Positive | None = None
    """The share of its load limit at which a server counts as full. Unset, it is 1."""
    gather_db: NonNegative | None = None
    """An AP is freed of URLLC users, which lifts its load limit, if each of them has another AP within so many dB that
    serves URLLC already. Unset, it is 0."""

    @property
    def knobs(self) -> dict[str, float]:
        return {"overflow_db": 124.0, "fill": 1.0, "gather_db": 0.0} | self.model_dump(exclude_none=True)


class Balancing(Section):
    """The rule `balancing`. A comparison tunes each key that is unset."""

    order: Literal[2, 4, 8, 16] | None = None
    """The power to which each cell's and each user's nearness to its limit is raised. A higher one minds the worst
    more. Unset, it is 4."""
    margin_db: Annotated[NonNegative, Field(le=60)] | None = None
    """It plans for devices with so many dB less power. Unset, it is 3."""

    @property
    def knobs(self) -> dict[str, float]:
        return {"order": 4, "margin_db": 3.0} | self.model_dump(exclude_none=True)
