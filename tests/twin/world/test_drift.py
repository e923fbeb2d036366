from itertools import islice

import pytest

from edgetwin import api
from edgetwin.pipeline.training.feed import Feed
from edgetwin.pipeline.training.job import prepare
from edgetwin.twin.files.links import write_links
from edgetwin.twin.world.drift import AdaptiveTwin, Monitor, scheduled_snapshots
from edgetwin.twin.world.sources import open_source
from tests.helpers import scenario_with

pytestmark = pytest.mark.slow


def source_with(change, at_epoch=300):
    return open_source(
        scenario_with({"users.region_weights": [5, 5], "drift.changes": [{"at_epoch": at_epoch, **change}]})
    )


@pytest.mark.parametrize(
    "change", [{"region_weights": [9, 1]}, {"delay_tolerant_rate_pps": [6, 12]}, {"urllc_rate_pps": 600}]
)
def test_a_change_raises_one_alarm_within_100_snapshots(change):
    source = source_with(change)
    for seed in range(10):
        monitor = Monitor(2, source.scenario.drift)
        alarms = [s.name for s in islice(scheduled_snapshots(source, seed), 500) if monitor.observe(s)]
        assert len(alarms) == 1 and 300 <= alarms[0] < 400, seed


def test_a_steady_network_raises_at_most_one_alarm_in_10_000():
    source = open_source(api.load_scenario("congested-3ap"))
    assert sum(map(Monitor(3, source.scenario.drift).observe, islice(scheduled_snapshots(source, 0), 10_000))) <= 1


def test_the_twin_finds_parameters_that_it_was_not_told():
    twin = AdaptiveTwin(open_source(api.load_scenario()))
    real = source_with({"region_weights": [9, 1], "delay_tolerant_rate_pps": [2, 6]})
    for snapshot in islice(scheduled_snapshots(real, 0), 1000):
        twin.observe(snapshot)
    assert twin.source.scenario.users.region_weights == pytest.approx((0.9, 0.1), abs=0.025)
    assert twin.source.scenario.delay_tolerant.rate_pps == pytest.approx((2, 6), abs=0.1)
    assert twin.source.scenario.urllc.rate_pps == (500, 500)


def test_training_follows_a_recorded_network(tmp_path):
    write_links(
        tmp_path / "real.csv", islice(scheduled_snapshots(source_with({"region_weights": [0, 1]}, 100), 0), 200)
    )
    feed = Feed(prepare(api.load_scenario(overrides={"drift.observed": tmp_path / "real.csv"})), 0)
    before, during, beyond = (feed.draw(range(start, start + 100)) for start in (0, 100, 200))
    assert (before.retraining, during.retraining, beyond.real) == (False, True, None)
    assert sum(snapshot.position_m[:, 0].mean() for snapshot, _ in beyond.training.pairs) / 100 > 185
