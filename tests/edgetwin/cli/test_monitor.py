"""`edgetwin monitor`."""

from tests.helpers import lines


def test_monitor_reads_a_table_in_order(edgetwin):
    edgetwin(
        "sample", "--count", 300, "--set", "drift.changes=[{at_epoch=150, region_weights=[1,9]}]", "--out", "links.csv"
    )
    alarm, last = lines(edgetwin("monitor", "links.csv", "--json")[1])
    assert alarm["alarm"] and 150 <= alarm["snapshot"] < 200 and last["strongest_share"]["ap1"] > 0.8
