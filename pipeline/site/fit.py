"""`edgetwin fit`: from a link table to a stored map, with its error on squares held out."""

import json
from collections.abc import Iterable
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from edgetwin.model.settings import Settings
from edgetwin.pipeline.display.terminal import print_table
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.storage import check_output
from edgetwin.twin.files.text import printable
from edgetwin.twin.maps.fitting import fit_map, grid_for, without_silent
from edgetwin.twin.maps.frames import sites_near
from edgetwin.twin.maps.radio_map import REFERENCE_M, FittedMap
from edgetwin.twin.maps.readings import Censoring, Readings, read_readings
from edgetwin.twin.maps.stored import save_map
from edgetwin.twin.maps.validation import NEAREST, Validation, validate
from edgetwin.twin.snapshot import Floats
from edgetwin.twin.world.topology import Topology

# Even free space loses 20 dB in a decade.
_FLAT_DB = 8.0
_METHODS = {"map": "the map", "trend": "a plain trend", "nearest": f"the {NEAREST} nearest readings"}


def _some(names: Iterable[str]) -> str:
    listed = list(names)
    return printable(", ".join(listed[:8]) + f" and {len(listed) - 8:,} more" * (len(listed) > 8))


def _ap_positions_m(readings: Readings, sites: Topology | None, path: object) -> Floats:
    """NaN for an AP that the list does not name."""
    site_of = sites.site_of if sites else {}
    if sites and site_of.keys().isdisjoint(readings.aps):
        raise InputError(
            f"{path}: it names none of the APs of {readings.source} ({_some(readings.aps)}), but {_some(sites.aps)}. "
            "Name them alike, or drop --sites to have their positions estimated."
        )
    return np.array(
        [sites.ap_position_m[site_of[ap]] if sites and ap in site_of else [np.nan] * 2 for ap in readings.aps]
    )


def _remark(fitted: FittedMap, readings: Readings, censored: Censoring, sites: object) -> None:
    if fitted.estimated.any():
        mend = f"{sites} lacks them" if sites else "Give --sites FILE if you know them"
        log.warning(f"The positions of {_some(compress(fitted.aps, fitted.estimated))} are estimated. {mend}.")
    if not fitted.measured.all():
        log.info(f"Never measured, and so on the common trend: {_some(compress(fitted.aps, ~fitted.measured))}.")
    alone = np.mean(np.isfinite(readings.loss_db).sum(axis=1) == 1)
    if censored == "none" and len(readings.aps) > 1 and alone > 0.5:
        log.warning(
            f"{alone:.0%} of the places list one AP. If the log has only the serving cell, add --censored serving, or "
            "far cells will look too good."
        )
    elif not fitted.estimated.all() and fitted.common_trend[1] < _FLAT_DB:
        log.warning(
            f"The loss grows by only {fitted.common_trend[1]:.1f} dB over ten times the distance from the sites. Are "
            f"{sites} and the readings in one frame, with east and north the same way round?"
        )


def _summary(fitted: FittedMap, readings: Readings, censored: Censoring, check: Validation) -> dict[str, Any]:
    counts = dict(zip(readings.aps, np.isfinite(readings.loss_db).sum(axis=0).tolist(), strict=True))
    positions = np.where(fitted.estimated, "estimated", "listed").tolist()
    numbers = np.column_stack([fitted.ap_position_m, fitted.trends]).tolist()
    keys = ("x_m", "y_m", "loss_at_100m_db", "loss_per_decade_db", "spread_db")
    return {
        "places": len(readings.position_m),
        "readings": sum(counts.values()),
        "censored": censored,
        "blocked_db": fitted.sight.blocked_db,
        "cell_m": fitted.grid.cell_m,
        "correlation_m": fitted.correlation_m,
        "held_out": check._asdict() | {"scores": {name: score._asdict() for name, score in check.scores.items()}},
        "aps": [
            {"ap": ap, "readings": counts.get(ap, 0), "measured": ap in counts, "position": position}
            | dict(zip(keys, own, strict=True))
            for ap, position, own in zip(fitted.aps, positions, numbers, strict=True)
        ],
    }


def _print(summary: dict[str, Any], check: Validation) -> None:
    headings = ("AP", "readings", "position", "x (m)", "y (m)", f"dB at {REFERENCE_M:.0f} m", "dB a decade", "spread")
    rows = (
        [ap["ap"], f"{ap['readings']:,}", ap["position"], *(f"{value:.1f}" for value in list(ap.values())[-5:])]
        for ap in summary["aps"]
    )
    print_table(headings, rows, (0, 2))
    print(f"\nOn {check.readings:,} readings in squares of {check.square_m:g} m that were held out:\n")
    scores = ([_METHODS[name], f"{s.rmse_db:.2f}", f"{s.strongest_share:.0%}"] for name, s in check.scores.items())
    print_table(("Predicted by", "RMS error (dB)", "names the strongest AP"), scores)
    print(
        f"\nThe map's 90% band holds {check.band_share:.0%} of them. Its cells are {summary['cell_m']:g} m wide, and "
        f"shadowing is correlated over {summary['correlation_m']:.0f} m."
    )
    if summary["censored"] != "none":
        print("Only what was heard can be scored, which favours methods that take every AP to be strong.")


def write_map(
    settings: Settings,
    links: Path,
    out: Path,
    censored: Censoring,
    blocked_db: float | None,
    cell_m: float | None,
    square_m: float | None,
    figure: Path | None,
    as_json: bool,
) -> None:
    layout = settings.layout
    check_output(out, (".npz",), [links, layout.sites])
    if figure:
        check_output(figure, (".png", ".pdf", ".svg"))
    readings = read_readings(links, settings)
    grid = grid_for(readings, cell_m)
    sites = sites_near(layout, readings.frame, readings.position_m, links) if layout.sites else None
    listed = readings.aps
    readings, aps_m = without_silent(readings, _ap_positions_m(readings, sites, layout.sites), censored)
    fitted = fit_map(readings, aps_m, grid, censored, blocked_db)
    fitted = fitted.with_sites(sites) if sites else fitted
    if silent := [ap for ap in listed if ap not in fitted.aps]:
        log.warning(f"Never heard, and left out: {_some(silent)}.")
    _remark(fitted, readings, censored, layout.sites)
    if blocked_db is None and fitted.sight.blocked_db:
        log.warning(
            f"The serving links lose only {fitted.common_trend[1]:.0f} dB in a decade, as links in sight do. So away "
            f"from where an AP was heard, it gets up to {fitted.sight.blocked_db:.0f} dB more. In the open, or in a "
            "hall without walls, give --blocked-db 0."
        )
    check = validate(readings, aps_m, grid, censored, settings.seed, square_m, blocked_db)
    save_map(out, fitted)
    summary = _summary(fitted, readings, censored, check)
    if as_json:
        print(json.dumps(summary))
    else:
        _print(summary, check)
    if figure:
        from edgetwin.pipeline.site.figures import draw_fit

        draw_fit(figure, fitted, readings)
    log.info(f"Wrote {out}" + (f" and {figure}" if figure else ""))
