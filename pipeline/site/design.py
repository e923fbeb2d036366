"""`edgetwin design`: from a scenario and a target to a folder with the design, its scenario and its report."""

import tempfile
import uuid
from functools import partial
from pathlib import Path

from edgetwin.model.settings import Settings
from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.cluster.pool import Pool
from edgetwin.pipeline.cluster.runtime import Resources
from edgetwin.pipeline.display.terminal import progress
from edgetwin.pipeline.records.folders import fresh_path, new_identity
from edgetwin.pipeline.records.record import Record
from edgetwin.pipeline.records.store import Identity, Store
from edgetwin.pipeline.records.tracking import Tracker, warm_up
from edgetwin.pipeline.site.judge import Design
from edgetwin.pipeline.site.layouts import Layouts
from edgetwin.pipeline.site.radius_layouts import RadiusLayouts
from edgetwin.pipeline.site.rounds import Rounds
from edgetwin.pipeline.site.search import SiteSearch
from edgetwin.pipeline.site.shortfall import shortfall
from edgetwin.pipeline.site.specification import DesignSpec, Places, Target, prepare, with_own, without_listed_aps
from edgetwin.pipeline.site.summary import Row, details, summary
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.loading import as_values
from edgetwin.twin.files.storage import write_json

# A round of snapshots keeps no more actors busy.
_MOST_ACTORS = 16
_METRICS = ("share", "share_low", "share_high", "share_with_all_up", "left_out_share", "designs_judged")


def built(spec: DesignSpec, design: Design) -> Settings:
    """Rejected sites stay, as down, so that users stand where they did for the design."""
    aps = spec.source.aps
    rejected = {aps[ap]: {"down": True} for ap in spec.aps_of(spec.candidates) if ap not in design.aps}
    settings = with_own(with_own(spec.settings, design.fixed(aps)), rejected)
    # A base's coordinates would only mislead.
    return without_listed_aps(settings) if settings.layout.sites or settings.channel.radio_map else settings


def _write(
    path: Path, identity: Row, asked: Settings, spec: DesignSpec, places: Places, design: Design, found: Row
) -> Path | None:
    """The folder that took the design: `path`, or one beside it, or a temporary one. None if no disk would."""
    from edgetwin.pipeline.site.report import write_report

    other = f"{path.name}-{uuid.uuid4().hex[:4]}"
    for place in (path, path.parent / other, Path(tempfile.gettempdir(), other)):
        try:
            with Record.creating(place, identity) as inputs:
                write_json(inputs.record / "design.json", found)
                inputs.write_settings("config.toml", asked, stated_only=True)
                inputs.write_settings("scenario.toml", built(spec, design), stated_only=True)
                write_report(inputs.record, spec, places, found)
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
        points = [(f"design/{name}", found[name], 0) for name in _METRICS] + [("design/sites", len(found["masts"]), 0)]
        points += [("curve/share_by_sites", row["share"], row["count"]) for row in found.get("sizes", ())]
        store.log_points(run_id, identity["created_ms"], points)
    if found and path:
        store.client.log_artifacts(run_id, path)
    store.set_status(run_id, status)


def _remark(search: SiteSearch, spec: DesignSpec) -> str:
    if search.confirmation is not None:
        return (
            "(it holds on fresh snapshots; measuring loads and failures)"
            if search.passed
            else "(none found; trying changes)"
        )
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
    warm_up()
    flags = {"max-energy": target.max_energy_j_per_mbit, "share": target.share, "spare": target.spare}
    flags |= {"count": spec.snapshots} | ({"grid-m": grid_m} if grid_m else {})
    identity = new_identity(path.name, "design", "--scenario=config.toml", *(f"--{k}={v}" for k, v in flags.items()))
    pool, write = (
        Pool(resources, _MOST_ACTORS, partial(ensure_compiled, spec.settings)),
        partial(_write, path, identity, settings, spec, places),
    )
    found, status, more = Row(), "FAILED", Row()
    rounds = Rounds(spec, pool, lambda: update(len(search.shares), _remark(search, spec)))
    search = SiteSearch(spec, RadiusLayouts(spec, places, rounds) if spec.quick else Layouts(spec, places))
    try:
        if not spec.obstacle:
            with pool, progress("Designs judged", None) as update:
                tracker.send(lambda store: _log(store, identity, path, spec, {}, "RUNNING"))
                search.run(rounds)
                more = details(spec, rounds, search) | (
                    {} if search.passed else shortfall(spec, places, search, rounds, pool)
                )
        kept = write(search.best, whole := summary(spec, places, search) | more)
        found, status = whole, "FINISHED"
    except KeyboardInterrupt:
        status, found = "KILLED", summary(spec, places, search)
        if kept := write(search.best, found):
            log.warning(f"Interrupted. The best design so far is in {kept}.")
        raise
    finally:
        tracker.close(lambda store: _log(store, identity, kept, spec, found, status))
    return kept, found
