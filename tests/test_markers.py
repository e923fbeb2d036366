"""`make check` trusts the marker `ray`, so a test that lacks it must be unable to start Ray."""

import pytest

from tests.helpers import SHORT_RUN, as_flags, finish, start


@pytest.mark.slow
def test_without_the_marker_a_command_cannot_start_ray(folder):
    _, err = finish(start(folder, "train", *as_flags(SHORT_RUN), "--actors", 1), code=1)
    assert "needs_the_marker_ray" in err
