"""What is too large is refused. tests/benchmarks/refusals.py measures how soon."""

import re

import pytest

from edgetwin import api
from edgetwin.twin import limits
from tests.twin.files.oversized import OVERSIZED, arguments


@pytest.mark.parametrize("name", OVERSIZED)
def test_the_refusal_states_the_limit(edgetwin, folder, monkeypatch, name):
    monkeypatch.setattr(limits, "LOADED_FILE_BYTES", 3 * 10**7)
    code, _, err = edgetwin(*arguments(name, folder))
    assert code == 2 and re.search(r"past the limit of \d|less than or equal to 10000000\b", err), err


def test_brackets_and_dots_in_text_are_no_nesting(folder):
    dots = "[." * 99
    (folder / "own.toml").write_text(f'# {dots}\n[measurements]\nmissing = [\'{dots}\', "\\"{dots}", {"-1.5, " * 99}]')
    assert len(api.load_scenario("own.toml").measurements.markers) == 101
