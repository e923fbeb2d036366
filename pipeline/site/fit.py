"""`edgetwin fit`: from a link table to a stored map, with its error on squares held out."""

import json
import math
from collections.abc import Iterable
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from edgetwin.model.settings import Settings
from edgetwin.pipeline.display.terminal import number, print_table
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.storage import check_output
from edgetwin.twin.files.text import printable
from edgetwin.twin.maps.censoring import looks_censored
from edgetwin.twin.maps.fitting import fit_map, grid_for, worth_fitting
from edgetwin.twin.maps.frames import SiteList, sites_near
from edgetwin.twin.maps.radio_map import REFERENCE_M, FittedMap, decades
from edgetwin.twin.maps.readings import Censoring, Readings, read_readings
from edgetwin.twin.maps.sight import FREE_SPACE_DB
from edgetwin.twin.maps.stored import save_map
from edgetwin.twin.maps.validation import NEAREST, Validation, validate
from edgetwin.twin.snapshot import Floats

# Even free space loses 20 dB in a decade.
_FLAT_DB = 8.0
_NUMBERS = {
    "x_m": "x (m)",
    "y_m": "y (m)",
    "loss_at_100m_db": f"dB at {REFERENCE_M:.0f} m",
    "loss_per_decade_db": "dB a decade",
    "spread_db": "spread",
}
_OF_SECTORS = {"azimuth_deg": "azimuth", "back_db": "dB behind"}
_METHODS = {"map": "the map", "trend": "a plain trend", "nearest": f"the {NEAREST} nearest readings"}


def _some(names: Iterable[str]) -> str:
    listed = list(names)
    return printable(", ".join(listed[:8]) + f" and {len(listed) - 8:,} more" * (len(listed) > 8))


def _as_listed(readings: Readings, sites: SiteList | None, path: object) -> tuple[Floats, Floats]:
    """Each AP's position and azimuth, NaN where the list has none."""
    if sites is None:
        return np.full((len(readings.aps), 2), np.nan), np.full(len(readings.aps), np.nan)
    masts = sites.masts
    if masts.site_of.keys().isdisjoint(readings.aps):
        raise InputError(
            f"{path}: it names none of the APs of {readings.source} ({_some(readings.aps)}), but {_some(masts.aps)}. "
            "Name them alike, or drop --sites to have their positions estimated."
        )
    aps_m = [masts.ap_position_m[masts.site_of[ap]] if ap in masts.site_of else [np.nan] * 2 for ap in readings.aps]
    return np.array(aps_m), np.array([sites.azimuth_rad.get(ap, np.nan) for ap in readings.aps])


def _remark(fitted: FittedMap, readings: Readings, censored: Censoring, sites: object) -> None:
    if fitted.estimated.any():
        mend = f"{sites} lacks them" if sites else "Give --sites FILE if you know them"
        log.warning(f"The positions of {_some(compress(fitted.aps, fitted.estimated))} are estimated. {mend}.")
    if not fitted.measured.all():
        log.info(f"Never measured, and so on the common trend: {_some(compress(fitted.aps, ~fitted.measured))}.")
    heard = np.isfinite(readings.loss_db)
    alone = len(readings.aps) > 1 and np.mean(heard.sum(axis=1) == 1) > 0.5
    if censored == "none" and (alone or looks_censored(readings)):
        sign = "most places list one AP" if alone else "most lie far from where their AP is loud"
        log.warning(
            f"The log looks censored: {1 - heard.mean():.0%} of its cells are empty, and {sign}. Add "
            "--censored serving if it lists only the strongest cells, or --censored floor if it lists all that it can "
            "hear. Otherwise far cells will look too good."
        )
    elif not fitted.estimated.all() and fitted.common_trend[1] < _FLAT_DB:
        log.warning(
            f"The loss grows by only {fitted.common_trend[1]:.1f} dB over ten times the distance from the sites. Are "
            f"{sites} and the readings in one frame, with east and north the same way round?"
        )
    if (flat := fitted.measured & (fitted.trends[:, 1] < _FLAT_DB)).any():
        log.warning(
            f"The readings of {_some(compress(fitted.aps, flat))} hardly weaken with distance. Away from them, the map "
            f"takes the {FREE_SPACE_DB:g} dB a decade of free space."
        )


def _lost_to(check: Validation) -> list[str]:
    """A sentence for each simple method that does better than the map by more than the printed digits."""
    ours, said = check.scores["map"], []
    for name, rival in check.scores.items():
        wins = {
            "error": rival.rmse_db < ours.rmse_db - 0.01,
            "naming the strongest AP": rival.strongest_share > ours.strongest_share + 0.01,
            "likelihood": rival.log_likelihood > ours.log_likelihood + 0.01,
        }
        if any(wins.values()):
            said.append(f"The map loses to {_METHODS[name]} in: {', '.join(compress(wins, wins.values()))}.")
    return said


def _summary(fitted: FittedMap, readings: Readings, censored: Censoring, check: Validation) -> dict[str, Any]:
    counts = dict(zip(readings.aps, np.isfinite(readings.loss_db).sum(axis=0).tolist(), strict=True))
    positions, (level_db, slope_db, spread_db) = np.where(fitted.estimated, "estimated", "listed"), fitted.trends.T
    level_db = level_db + slope_db * (decades(np.hypot(REFERENCE_M, fitted.blur_m)) - decades(np.array(REFERENCE_M)))
    numbers = np.column_stack([fitted.ap_position_m, level_db, slope_db, spread_db]).tolist()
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
            | dict(zip(_NUMBERS, own, strict=True))
            | {"azimuth_deg": math.degrees(azimuth_rad) % 360 if back_db else None, "back_db": back_db}
            for ap, position, own, (azimuth_rad, back_db, _) in zip(
                fitted.aps, positions.tolist(), numbers, fitted.antennas.tolist(), strict=True
            )
        ],
    }


def _print(summary: dict[str, Any], check: Validation) -> None:
    numbers = _NUMBERS | (_OF_SECTORS if any(ap["back_db"] for ap in summary["aps"]) else {})
    rows = (
        [ap["ap"], f"{ap['readings']:,}", ap["position"], *(number(ap[key], ".1f") for key in numbers)]
        for ap in summary["aps"]
    )
    print_table(("AP", "readings", "position", *numbers.values()), rows, (0, 2))
    print(f"\nOn {check.readings:,} readings in squares of {check.square_m:g} m that were held out:\n")
    scores = (
        [_METHODS[name], f"{s.rmse_db:.2f}", f"{s.bias_db:+.2f}", f"{s.strongest_share:.0%}", f"{s.log_likelihood:.2f}"]
        for name, s in check.scores.items()
    )
    print_table(("Predicted by", "RMS error (dB)", "bias (dB)", "names the strongest AP", "log-likelihood"), scores)
    print(
        f"\nThe map's 90% band holds {check.band_share:.0%} of them. Its cells are {summary['cell_m']:g} m wide, and "
        f"shadowing is correlated over {summary['correlation_m']:.0f} m."
    )
    if summary["censored"] != "none":
        print(
            "These readings were listed for being strong. The map's error, bias and band allow for that, and the "
            "likelihood counts the empty cells too."
        )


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
    listed, (aps_m, azimuth_rad) = readings.aps, _as_listed(readings, sites, layout.sites)
    kept = worth_fitting(readings, aps_m, censored)
    readings, aps_m, azimuth_rad = readings.of_aps(kept), aps_m[kept], azimuth_rad[kept]
    fitted = fit_map(readings, aps_m, grid, censored, blocked_db, azimuth_rad)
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
    check = validate(readings, aps_m, grid, censored, settings.seed, square_m, blocked_db, azimuth_rad)
    save_map(out, fitted)
    summary = _summary(fitted, readings, censored, check)
    if as_json:
        print(json.dumps(summary))
    else:
        _print(summary, check)
    for sentence in _lost_to(check):
        log.warning(sentence)
    if figure:
        from edgetwin.pipeline.site.figures import draw_fit

        draw_fit(figure, fitted, readings)
    log.info(f"Wrote {out}" + (f" and {figure}" if figure else ""))
