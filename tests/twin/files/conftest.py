import shlex
import shutil

import pytest

from edgetwin import api
from tests.helpers import FIELD


@pytest.fixture
def run(edgetwin):
    """A command on copies of the files: its exit code, its messages and the snapshots that it wrote."""
    shutil.copytree(FIELD, ".", dirs_exist_ok=True)

    def command(text):
        code, _, err = edgetwin(*shlex.split(text), "--out", "links.csv")
        return code, err, [] if code else list(api.read_links("links.csv", api.load_scenario()))

    return command
