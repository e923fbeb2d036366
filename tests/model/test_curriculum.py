"""The snapshots that the graph network trains on."""

import numpy as np

from edgetwin import api
from edgetwin.model.curriculum import draw_case, draw_varied, most_rows
from edgetwin.solver.problem import Network
from edgetwin.twin.world.sources import open_source
from tests.helpers import EXAMPLES


def drawn(settings, count=400):
    source, rng = open_source(settings), np.random.default_rng(0)
    return [draw_case(settings, source, Network(settings, source.aps), 0, rng)[1] for _ in range(count)]


def test_mixed_sizes_vary_and_serving_within_their_rows():
    settings, rng = api.load_scenario("congested-3ap", {"users.dual": 1}), np.random.default_rng(0)
    source = open_source(settings)
    problems = [draw_varied(source, Network(settings, source.aps), rng)[1] for _ in range(300)]
    sizes = {len(problem.users) for problem in problems}
    assert len(sizes) >= 5 and max(sizes) <= most_rows(11, 0.5)
    assert {int(np.isfinite(problem.loss_db[0]).sum()) for problem in problems} == {2, 3}
    assert any(len(set(problem.aps["subcarriers"])) > 1 for problem in problems)


def test_districts_reach_their_size_and_errors_span_their_range():
    problems = drawn(api.load_scenario("uncertain-3ap"))
    assert np.max([problem.loss_db.shape for problem in problems], axis=0).tolist() == [60, 10]
    errors_db = [problem.error_db for problem in problems]
    assert min(errors_db) == 0 and 7.5 < max(errors_db) <= 8 and errors_db.count(5) > 50


def test_measured_places_get_no_districts_and_exact_reports_no_error():
    settings = api.load_scenario(EXAMPLES / "measured.toml", {"model.kind": "graph"})
    assert {(len(problem.aps), problem.error_db) for problem in drawn(settings, 50)} == {
        (len(open_source(settings).aps), 0)
    }


def test_a_users_path_loss_meets_only_the_scenarios_aps(folder):
    (folder / "own.py").write_text("def loss_db(distance_m, rng):\n    return 90 + distance_m / 10 + [0, 6]")
    settings = api.load_scenario(overrides={"model.kind": "graph", "channel.model": "own.py:loss_db"})
    assert {len(problem.aps) for problem in drawn(settings, 50)} == {2}
