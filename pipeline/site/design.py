"""`edgetwin design`: from a scenario and a target to a folder with the design, its scenario and its report."""

import sys
import tempfile
import uuid
from contextlib import closing, redirect_stdout
from pathlib import Path

from edgetwin.model.settings import Settings
from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.cluster.cores import cores
from edgetwin.pipeline.cluster.runtime import Resources
from edgetwin.pipeline.display.terminal import progress
from edgetwin.pipeline.records.folders import building, fresh_path, new_identity
from edgetwin.pipeline.records.store import Identity, Store
from edgetwin.pipeline.records.tracking import Tracker
from edgetwin.pipeline.site.judge import Design
from edgetwin.pipeline.site.layouts import Layouts
from edgetwin.pipeline.site.rounds import Rounds
from edgetwin.pipeline.site.search import SiteSearch
from edgetwin.pipeline.site.specification import DesignSpec, Places, Target, prepare, with_own, without_listed_aps
from edgetwin.pipeline.site.summary import Row, details, summary
from edgetwin.pipeline.training.launch import session, start_actors
from edgetwin.pipeline.training.run_folder import write_settings
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.loading import as_values
from edgetwin.twin.files.storage import write_json

# A round of snapshots keeps no more actors busy.
_MOST_ACTORS = 16
_METRICS = ("share", "share_low", "share_high", "share_with_all_up", "left_out_share", "designs_judged")


def built(spec: DesignSpec, design: Design) -> Settings:
    """Rejected sites stay, as down, so that users stand where they did for the design."""
    aps = spec.source.aps
    rejected = {aps[site]: {"down": True} for site in spec.candidates if site not in design.sites}
    settings = with_own(with_own(spec.settings, design.fixed(aps)), rejected)
    # A base's coordinates would only mislead.
    return without_listed_aps(settings) if settings.layout.sites or settings.channel.radio_map else settings


def _write(path: Path, spec: DesignSpec, places: Places, design: Design, found: Row) -> Path | None:
    """The folder that took the design: `path`, or one beside it, or a temporary one. None if no disk would."""
    from edgetwin.pipeline.site.report import write_report

    other = f"{path.name}-{uuid.uuid4().hex[:4]}"
    for place in (path, path.parent / other, Path(tempfile.gettempdir(), other)):
        try:
            with building(place) as scratch:
                write_json(scratch / "design.json", found)
                write_settings(scratch / "scenario.toml", built(spec, design), scratch / "inputs", {}, True)
                write_report(scratch, spec, places, found)
        except (OSError, InputError) as error:
            log.warning(f"Could not write {place}: {error}")
            continue
        if place != path:
            log.warning(f"The design is in {place} instead.")
        return place
    return None


def _log(store: Store, identity: Identity, path: Path | None, spec: DesignSpec, found: Row, status: str) -> None:
    params = as_values(spec.settings) | {f"design.{key}": value for key, value in spec.target._asdict().items()}
    run_id = store.run(identity, f"design {identity['name']}", params, {"edgetwin.folder": str(path)}).info.run_id
    if found:
        points = [(f"design/{name}", found[name], 0) for name in _METRICS] + [("design/sites", len(found["sites"]), 0)]
        points += [("curve/share_by_sites", row["share"], row["count"]) for row in found.get("sizes", ())]
        store.log_points(run_id, identity["created_ms"], points)
    if found and path:
        store.client.log_artifacts(run_id, path)
    store.set_status(run_id, status)


def _remark(search: SiteSearch, spec: DesignSpec) -> str:
    if search.confirmation is not None:
        return "(confirmed; measuring loads and failures)"
    if search.shares.get(search.best.sites, 0) < spec.target.share:
        return "(none meets the target yet)"
    confirming = ", confirming" * bool(search.fresh.start)
    return f"(the best has {len(search.best.sites)} sites{confirming})"


def design(
    settings: Settings, target: Target, count: int | None, grid_m: float | None, out: Path | None, resources: Resources
) -> tuple[Path | None, Row]:
    """The folder, unless none could be written, and the design."""
    kept: Path | None = None
    path, tracker = fresh_path(out, "design"), Tracker()
    spec, places = prepare(settings, target, count, grid_m)
    ensure_compiled(spec.settings, spec.settings.model)
    tracker.warm_up()
    layouts, identity = Layouts(spec, places), new_identity(path.name)
    search, found, status = SiteSearch(spec, layouts), Row(), "FAILED"
    try:
        try:
            actors = min(max(cores(), 2), _MOST_ACTORS)
            with (
                # Ray tells of a lost actor on standard output, which is for the result.
                redirect_stdout(sys.stderr),
                session(resources),
                closing(start_actors(spec.settings, None, resources, actors)) as pool,
            ):
                tracker.send(lambda store: _log(store, identity, path, spec, {}, "RUNNING"))
                with progress("Designs judged", None) as update:
                    search.run(rounds := Rounds(spec, pool, lambda: update(len(search.shares), _remark(search, spec))))
                    more = details(spec, layouts, rounds, search)
            kept = _write(path, spec, places, search.best, whole := summary(spec, places, search) | more)
        except KeyboardInterrupt:
            status, interrupted = "KILLED", summary(spec, places, search)
            if kept := _write(path, spec, places, search.best, interrupted):
                log.warning(f"Interrupted. The best design so far is in {kept}.")
            found = interrupted
            raise
        found, status = whole, "FINISHED"
    finally:
        tracker.close(lambda store: _log(store, identity, kept, spec, found, status))
    return kept, found
