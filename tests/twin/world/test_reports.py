"""The laws of report errors, against their moments."""

import numpy as np
import pytest
from scipy import stats

from edgetwin.twin.world.reports import ErrorLaw, stratified_errors_db, true_loss_db


def test_stratified_errors_are_gaussian_and_independent_between_links():
    errors = stratified_errors_db(np.random.default_rng(0), 400, 50, 5.0)
    assert stats.kstest(errors[:, 0], "norm", (0, 5)).pvalue > 0.01
    assert (np.sort((stats.norm.cdf(errors / 5) * 50).astype(int)) == np.arange(50)).all()
    assert np.mean(errors[::2] * errors[1::2]) == pytest.approx(0, abs=0.75)


@pytest.mark.parametrize(("degrees", "shared"), [(None, 0), (None, 0.6), (5, 0)])
def test_each_law_has_its_spread_its_tails_and_its_correlation(degrees, shared):
    errors = ErrorLaw(5, degrees, shared).draw(np.full((100_000, 2), 200.0), np.random.default_rng(0)) - 200
    tail = 2 * (stats.t(degrees).sf(3 * np.sqrt(degrees / (degrees - 2))) if degrees else stats.norm.sf(3))
    assert errors.std() == pytest.approx(5, rel=0.02) and np.mean(abs(errors) > 15) == pytest.approx(tail, rel=0.15)
    assert np.corrcoef(errors.T)[0, 1] == pytest.approx(shared, abs=0.02)


def test_a_link_out_of_reach_stays_so_and_no_loss_becomes_a_gain():
    assert true_loss_db(np.array([np.inf, 3.0]), np.array([-50.0, -50.0])).tolist() == [np.inf, 1]
