"""A design on a fitted map, judged on the truth from which the drive was simulated."""

import pytest

import edgetwin
from edgetwin.pipeline.site.text import remarks
from tests.benchmarks.design import claim_and_truth
from tests.twin.maps import surveys

pytestmark = pytest.mark.slow
FEW = {"users.urllc": 2, "users.delay_tolerant": 2}


def designed(folder, half):
    azimuth_deg = surveys.write_sectored(truth := folder / "truth.npz", seed=1, masts=(2, 2), apart_m=200)
    fitted = surveys.driven(edgetwin.load_radio_map(truth), half, "serving", 130, 0, azimuth_deg)
    return claim_and_truth(truth, fitted, folder, FEW, 0.1)


def test_a_phones_log_of_all_streets_gives_the_sites_that_need_no_guess(folder):
    found, true = designed(folder, None)
    assert found["confirmed"] and true == pytest.approx(found["share"], abs=0.05)
    assert found["fewest_by_map"] < len(found["masts"]) and any("would do" in said for said in remarks(found))


def test_no_site_is_added_where_even_all_would_rest_on_guesses(folder):
    found, _ = designed(folder, 0)
    assert found["passed"] and not found["confirmed"] and len(found["masts"]) < 4 and found["fewest_by_map"] is None
