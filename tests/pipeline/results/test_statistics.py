"""Intervals, against simulation."""

import numpy as np
import pytest

from edgetwin.pipeline.results.statistics import mean_interval, ratio_interval, share_interval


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
