"""Intervals, against simulation."""

from itertools import product

import numpy as np
import pytest
import scipy.stats

from edgetwin.pipeline.results.statistics import holm, mean_interval, p_value, ratio_interval, share_interval
from edgetwin.pipeline.results.table import COST, Results


def test_intervals_cover_the_truth_as_often_as_they_say():
    rng, covered = np.random.default_rng(0), np.zeros(3)
    for _ in range(1000):
        base = rng.gamma(4, size=200)
        intervals = (
            mean_interval(rng.normal(1, size=3)),
            ratio_interval(base * rng.uniform(1, 3, 200), base),
            share_interval(rng.binomial(200, 0.1), 200),
        )
        covered += [i.low <= truth <= i.high for i, truth in zip(intervals, (1, 2, 0.1), strict=True)]
    assert covered / 1000 == pytest.approx([0.95] * 3, abs=0.02)


def made_up(rng, seeds, snapshots, seed_spread):
    """Two methods whose true mean costs are 1.1 and 1. Snapshots are skewed and shared, and each seed has its luck."""
    hardness = rng.lognormal(-0.125, 0.5, snapshots)
    costs = [
        mean * hardness + rng.normal(0, seed_spread, (seeds, 1)) + rng.normal(0, 0.1, (seeds, snapshots))
        for mean in (1.1, 1.0)
    ]
    keys = list(product(range(seeds), "ab", range(snapshots)))
    return Results.of(keys, [COST], np.stack(costs, axis=1))


def coverage(seeds, seed_spread, trials):
    """How often the intervals of a mean, of a ratio and of a paired difference hold the true value."""
    rng, held = np.random.default_rng(0), []
    for _ in range(trials):
        results = made_up(rng, seeds, 60, seed_spread)
        difference = mean_interval(gaps := results.figure("a", COST) - results.figure("b", COST))
        intervals = (results.mean("a", COST), 1.1), (results.ratio("a", "b"), 1.1), (difference, 0.1)
        held.append([interval.low <= truth <= interval.high for interval, truth in intervals])
        assert (p_value(gaps - 0.1) >= 0.05) == held[-1][-1]
    return np.mean(held, axis=0)


SEEDS_AND_SPREADS = [(1, 0), (3, 0.2), (3, 0.02), (10, 0.05)]


@pytest.mark.slow
@pytest.mark.parametrize(("seeds", "seed_spread"), SEEDS_AND_SPREADS)
def test_pooled_and_paired_intervals_hold_a_known_value_about_95_times_in_100(seeds, seed_spread):
    shares = coverage(seeds, seed_spread, 600)
    # Three standard errors of 600 trials below 95%. With three seeds the intervals err on the wide side.
    assert all(0.923 <= share <= 0.99 for share in shares), shares


def test_with_one_seed_the_test_is_the_paired_t_test_and_holm_corrects_it():
    results = made_up(np.random.default_rng(1), 1, 8, 0)
    row, theirs = results.differences("b")["a"], scipy.stats.ttest_rel(*(results.figure(m, COST)[0] for m in "ab"))
    assert row["p_value"] == row["p_value_holm"] == pytest.approx(theirs.pvalue)
    assert [row[f"difference_j_per_mbit_{end}"] for end in ("low", "high")] == pytest.approx(
        theirs.confidence_interval()
    )
    assert holm([0.04, np.nan, 0.01, 0.03]) == pytest.approx([0.06, np.nan, 0.03, 0.06], nan_ok=True)
