"""What `evaluate` and `simulate` keep with --record."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from edgetwin.model.settings import Settings
from edgetwin.pipeline.records.folders import new_identity
from edgetwin.pipeline.records.record import Record
from edgetwin.pipeline.records.store import Store, metrics_of
from edgetwin.pipeline.results.table import Results, Row
from edgetwin.twin.files.storage import write_json, write_parquet


def _renamed(row: str | None, kept: Mapping[str, str]) -> str | None:
    """A policy's row is named after its folder, which is the copy when the comparison is repeated."""
    kind, _, run = (row or "").partition(":")
    return f"{kind}:{kept[run]}" if run and run in kept else row


class ComparisonRecord(Record):
    @classmethod
    def create(
        cls,
        path: Path,
        command: str,
        settings: Settings,
        references: Sequence[str],
        runs: Mapping[str, Path],
        flags: Row,
    ) -> Self:
        """`runs` are the policies by name, and `flags` the others that decide the rows."""
        identity: Row = {}
        with cls.creating(path, identity, references) as inputs:
            inputs.write_settings("config.toml", settings)
            links = [inputs.keep(str(flags["links"]), "links")] if flags.get("links") else []
            kept = {name: inputs.keep(str(run), "policy") for name, run in runs.items()}
            repeated = flags | {"links": None, "against": _renamed(flags.get("against"), kept)}
            words = [f"--policy={run}" for run in kept.values()]
            words += [f"--{name.replace('_', '-')}={value}" for name, value in repeated.items() if value is not None]
            identity |= new_identity(path.name, command, *links, "--scenario=config.toml", *words)
            identity |= {"flags": flags | ({"links": links[0]} if links else {}), "policies": kept}
        return cls(path)

    @classmethod
    def open(cls, path: Path, command: str) -> Self:
        if (record := cls(path)).identity.get("command") != command:
            raise cls.refusal(path)
        return record

    @property
    def params(self) -> dict[str, Any]:
        flags = self.identity["flags"] | {"policies": list(self.identity["policies"].values()) or None}
        return super().params | {f"flags.{name}": value for name, value in flags.items() if value is not None}

    def finish(self, results: Results, rows: list[Row]) -> None:
        """summary.json comes last, and marks the record as finished."""
        write_parquet(self.path / "evaluation.parquet", results.stored)
        write_json(self.path / "summary.json", {"methods": rows})

    def log_results(self, store: Store, run_id: str) -> None:
        rows, prefix = self.summary["methods"], "episodes." * (self.identity["command"] == "simulate")
        store.log_points(run_id, self.identity["created_ms"], metrics_of(rows, prefix))
        store.log_table(run_id, rows, "comparison.json")
        store.log_files(run_id, self.path, ("summary.json", "evaluation.parquet", "figures"))
