"""A policy as an MLflow model: link-table rows in, the same rows' APs and allocations out."""

import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from edgetwin import api


class _PolicyModel:
    def __init__(self, folder: str) -> None:
        self._policy = api.load_policy(folder)

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        settings, links = self._policy.settings, pd.DataFrame(model_input)
        with tempfile.TemporaryDirectory() as scratch:
            links.to_parquet(path := Path(scratch) / "input.parquet", index=False)
            snapshots = list(api.read_links(path, settings))
        answers = [api.solve(snapshot, settings, "policy", policy=self._policy) for snapshot in snapshots]
        rows = [{"snapshot": a.snapshot.name, **flow, "feasible": a.feasible} for a in answers for flow in a._flows()]
        # Reading brings a snapshot's rows together; the caller expects its own order.
        groups = links.groupby("snapshot", sort=False).ngroup() if "snapshot" in links else pd.Series(0, links.index)
        return pd.DataFrame(rows).iloc[groups.to_numpy().argsort(kind="stable").argsort()].set_axis(links.index)


def _load_pyfunc(path: str) -> _PolicyModel:
    """MLflow calls this by name, so stored models depend on it and on this module's name."""
    return _PolicyModel(path)
