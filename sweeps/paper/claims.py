"""The paper's claims, each with a test on our data.

A claim names a range in which our figure must lie. It holds if the whole 95% interval over seeds is inside, fails if
the whole interval is outside, and is otherwise left open. A claimed saving may fall short by five points.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from edgetwin.pipeline.results.statistics import Interval, mean_interval
from edgetwin.sweeps.paper.data import Data
from edgetwin.sweeps.paper.design import FAMILIES
from edgetwin.sweeps.paper.shift import epochs_to_catch_up
from edgetwin.twin.snapshot import Floats

_SHORTFALL = 0.05
_CLOSE = 1.15


@dataclass(frozen=True)
class Claim:
    experiment: int
    setting: str
    statement: str
    theirs: str
    measure: str
    ours: Interval
    low: float = -math.inf
    high: float = math.inf
    form: str = ".2f"

    @property
    def verdict(self) -> str:
        if self.low <= self.ours.low and self.ours.high <= self.high:
            return "holds"
        return "fails" if self.ours.high < self.low or self.ours.low > self.high else "open"

    @property
    def figure(self) -> str:
        value, low, high = (format(number, self.form) for number in self.ours)
        return f"{value} ({low} to {high})"

    @property
    def test(self) -> str:
        if math.isfinite(self.low) and math.isfinite(self.high):
            return f"{self.low:{self.form}} to {self.high:{self.form}}"
        return f"\u2265 {self.low:{self.form}}" if math.isfinite(self.low) else f"\u2264 {self.high:{self.form}}"


def _ratio(data: Data, method: str, reference: str) -> Floats:
    return data.where(method=method).by_seed() / data.where(method=reference).by_seed()


def _saving(experiment: int, setting: str, statement: str, claimed: float, ratios: Floats) -> Claim:
    ours = mean_interval(1 - ratios)
    return Claim(experiment, setting, statement, f"{claimed:.0%}", "saving", ours, low=claimed - _SHORTFALL, form=".0%")


def _lower(experiment: int, setting: str, statement: str, ratios: Floats) -> Claim:
    """To count as lower, a figure must be so by 1%; a tie would otherwise be decided by rounding."""
    return Claim(experiment, setting, statement, "lower", "ratio", mean_interval(ratios), high=0.99, form=".3f")


def _single_ap(data: Data) -> Iterator[Claim]:
    one, busy = data.where(scenario="single-ap"), data.where(scenario="congested-2ap")
    few, many = (one.where(users=users) for users in (min(one.distinct("users")), max(one.distinct("users"))))
    yield _saving(1, "single-ap", "The allocator saves energy over all-local", 0.87, _ratio(one, "paper", "all_local"))
    yield _saving(1, "single-ap", "It saves energy over all-MEC, at 26 users", 0.89, _ratio(many, "paper", "all_mec"))
    rise = mean_interval(many.where(method="all_mec").by_seed() / few.where(method="all_mec").by_seed())
    yield Claim(1, "single-ap", "All-MEC rises rapidly with users", "rapidly", "26 / 10 users", rise, low=1.5)
    for name, cells in (("single-ap", one), ("congested-2ap", busy)):
        ours = mean_interval(_ratio(cells, "paper", "exact"))
        yield Claim(1, name, "Table II finds each AP's optimum", "1", "energy / optimum", ours, high=1.001, form=".3f")


def _loss(data: Data) -> Iterator[Claim]:
    last = data.where(epoch=max(data.distinct("epoch")))
    two, shallow, three = (last.where(aps=aps, layers=n).by_seed("loss") for aps, n in ((2, 4), (2, 2), (3, 4)))
    setting = "congested-2ap"
    yield Claim(
        2, setting, "Four layers reach a low loss", "about 0.1", "final loss", mean_interval(two), high=0.15, form=".3f"
    )
    ours = mean_interval(shallow / two)
    yield Claim(2, setting, "Two layers do not converge", "no figure", "loss, 2 / 4 layers", ours, low=2)
    ours = mean_interval(three / two)
    yield Claim(2, "congested-3ap", "Three APs learn more slowly", "slower", "loss, 3 / 2 APs", ours, low=1)


def _regions(data: Data, setting: str) -> Iterator[Claim]:
    full = "policy_10_100"
    yield _lower(3, setting, "Network + [10,100] beats the strongest AP", _ratio(data, full, "strongest"))
    yield _lower(3, setting, "It beats the coalition game", _ratio(data, full, "game"))
    spent = mean_interval(
        data.where(method=full).by_seed("evaluations") / data.where(method="game").by_seed("evaluations")
    )
    yield Claim(3, setting, "It needs fewer evaluations than the game", "110 / 200", "ratio", spent, high=1)
    ours = data.where(method=full).interval("ratio_to_optimum")
    yield Claim(3, setting, "It is close to the optimum", "close", "energy / optimum", ours, high=_CLOSE, form=".3f")
    alone = 1 - data.where(method="policy").by_seed("saving")
    yield _saving(3, setting, "The network alone saves energy over the strongest AP", 0.30, alone)
    yield _lower(3, setting, "[10,0] beats [0,100]", _ratio(data, "policy_10_0", "policy_0_100"))
    for budget in ("10_0", "10_100"):
        statement = f"The network is a better start for [{budget.replace('_', ',')}] than the strongest AP"
        yield _lower(3, setting, statement, _ratio(data, f"policy_{budget}", f"strongest_{budget}"))


def _shift(data: Data) -> Iterator[Claim]:
    after, setting = data.where(after=True), "congested-2ap"
    ours = mean_interval(_ratio(after, "adapting_explored", "optimum"))
    yield Claim(
        4,
        setting,
        "After the shift the adapting network + [10,100] stays close",
        "close",
        "energy / optimum",
        ours,
        high=_CLOSE,
    )
    ours = mean_interval(_ratio(after, "fixed", "strongest"))
    yield Claim(4, setting, "A fixed network falls behind the strongest AP", "can be worse", "ratio", ours, low=1)
    yield _lower(4, setting, "The adapting network alone beats the fixed one", _ratio(after, "adapting", "fixed"))


def _three_aps(data: Data, setting: str) -> Iterator[Claim]:
    for reference, claimed in (("nearest", 0.72), ("strongest", 0.59)):
        statement = f"Network + [10,100] saves energy over the {reference} AP"
        yield _saving(5, setting, statement, claimed, _ratio(data, "policy_10_100", reference))


def delay_ratio(data: Data) -> Interval:
    """Simulated over predicted loss, averaged over the rows' targets."""
    return Data([row | {"ratio": row["simulated"] / row["formula"]} for row in data.rows]).interval("ratio")


def _delays(data: Data) -> Iterator[Claim]:
    # The rarer targets are in the figure; their intervals are too wide to judge by.
    sampled = Data([row for row in data.rows if row["formula"] >= 1e-3])
    for case in data.distinct("case"):
        local, ours = case.startswith("local"), delay_ratio(sampled.where(case=case))
        statement, theirs = ("The Geo/D/1 law", "exact") if local else ("The processor-sharing law", "accurate")
        low, high = (0.9, 1.1) if local else (0.5, 2.0)
        yield Claim(6, case, f"{statement} predicts the loss", theirs, "simulated / formula", ours, low, high)


def judge(tables: Mapping[str, Data]) -> list[Claim]:
    claims = [*_single_ap(tables["1-single-ap"]), *_loss(tables["2-loss"])]
    for family in FAMILIES:
        claims += _regions(tables["3-regions"].where(family=family), f"{family}-2ap")
    claims += _shift(tables["4-shift"])
    for family in FAMILIES:
        claims += _three_aps(tables["5-three-aps"].where(family=family), f"{family}-3ap")
    return [*claims, *_delays(tables["6-delays"])]


def catch_up_epochs(data: Data) -> dict[str, Floats]:
    """For each seed, the epochs that the warm start and training anew need."""

    def needed(seed: int, method: str) -> float:
        epochs, scores = data.where(seed=seed, method=method).curve("epoch", "score_j_per_mbit")
        anew = data.where(seed=seed, method="anew").curve("epoch", "score_j_per_mbit")[1]
        return epochs_to_catch_up(epochs, np.array(scores)[:, 0], np.array(anew)[:, 0])

    return {method: np.array([needed(seed, method) for seed in data.distinct("seed")]) for method in ("warm", "anew")}
