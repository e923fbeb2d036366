"""Where snapshots come from."""

import numpy as np
import pytest

from edgetwin import api
from edgetwin.twin.files.links import write_links
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.sources import open_source
from tests.helpers import EXAMPLES


def test_recorded_data_keeps_its_unseen_part_apart(tmp_path):
    write_links(tmp_path / "links.csv", api.sample(api.load_scenario(), 50))
    for scenario in (
        api.load_scenario(EXAMPLES / "measured.toml"),
        api.load_scenario(overrides={"data.links": tmp_path / "links.csv"}),
    ):
        source, rng = open_source(scenario), np.random.default_rng(0)
        streams = (Stream.TRAINING, Stream.VALIDATION, Stream.UNSEEN)
        seen = [{row.tobytes() for _ in range(300) for row in source.draw(rng, stream).loss_db} for stream in streams]
        assert sum(map(len, seen)) == len(set.union(*seen)) >= 295
        assert len(seen[2]) == pytest.approx(0.2 * sum(map(len, seen)), abs=1)
