"""Any contenders on a scenario's unseen snapshots."""

import numpy as np

from edgetwin.pipeline.comparison.evaluation import Evaluation
from edgetwin.pipeline.comparison.judging import RESULT_COLUMNS
from edgetwin.pipeline.records.runner import Runner
from edgetwin.twin.world.sources import open_source


def compared(scenario, contenders, pool=None):
    """For each name: [snapshot, RESULT_COLUMNS]."""
    evaluation = Evaluation(scenario, open_source(scenario))
    vars(evaluation)["contenders"] = contenders
    results = evaluation.run(Runner(pool))
    return {name: np.vstack([results.figure(name, column) for column in RESULT_COLUMNS]).T for name in results.methods}
