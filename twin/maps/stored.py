"""Radio maps on disk: our own, which has a format version, and a ray tracer's."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.formats.arrays import load_numpy, traced_cells
from edgetwin.twin.files.formats.sheet import array_headings
from edgetwin.twin.files.storage import atomic, check_format
from edgetwin.twin.files.text import ap_name, check_file, first_bytes
from edgetwin.twin.maps.frames import Frame
from edgetwin.twin.maps.grid import Grid
from edgetwin.twin.maps.radio_map import FittedMap, RadioMap, TracedMap
from edgetwin.twin.maps.sight import Sight

# Format 3 added `antennas`, `centre_m`, `blur_m` and three numbers of `sight`, which release 0.3 would ignore.
_FORMAT = 3
_WHAT_IT_IS = (
    "A radio map is an .npz file from edgetwin fit, or a ray tracer's with path_gain [aps, rows, columns], "
    "cell_centers [rows, columns, 3] and tx_positions [aps, 3]."
)


def save_map(path: Path, fitted: FittedMap) -> None:
    grid = fitted.grid
    arrays: dict[str, Any] = {
        "format": _FORMAT,
        "aps": fitted.aps,
        "ap_position_m": fitted.ap_position_m,
        "estimated": fitted.estimated,
        "first_m": grid.first_m,
        "steps_m": grid.steps_m,
        "allowed": fitted.allowed.reshape(grid.shape),
        "trends": fitted.trends,
        "common_trend": fitted.common_trend,
        "antennas": fitted.antennas,
        "centre_m": fitted.centre_m,
        "blur_m": fitted.blur_m,
        "residual_db": fitted.residual_db.reshape(*grid.shape, -1),
        "spread_db": fitted.spread_db.reshape(*grid.shape, -1),
        "unheard_m": fitted.unheard_m.reshape(*grid.shape, -1),
        "sight": np.array(fitted.sight),
        "correlation_m": fitted.correlation_m,
        "frame": np.array(fitted.frame or (), float),
    }
    with atomic(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays)


def _check_values(arrays: dict[str, np.ndarray]) -> None:
    """A map may have been edited by hand. Raises ValueError with the fault."""
    names = Counter(ap_name(str(name)) for name in arrays["aps"])
    if "" in names or max(names.values()) > 1:
        raise ValueError("an AP has no name" if "" in names else f"two APs are named {names.most_common(1)[0][0]}")
    for name, values in arrays.items():
        if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
            raise ValueError(f"{name} is {values[~finite][0]} at {np.argwhere(~finite)[0].tolist()}")
    layers = {arrays[name].shape for name in ("residual_db", "spread_db", "unheard_m")}
    if len(layers) > 1 or layers.pop()[:2] != arrays["allowed"].shape or min(arrays["allowed"].shape) < 2:
        raise ValueError("its layers are not of one grid")
    if (count := arrays["residual_db"].shape[-1]) > len(arrays["aps"]):
        raise ValueError(f"it has layers for {count} APs, and names for {len(arrays['aps'])}")
    sizes = {name: arrays[name] for name in ("spread_db", "unheard_m", "blur_m", "sight")}
    for name, values in (sizes | {"a trend's spread": arrays["trends"][..., -1]}).items():
        if (values < 0).any():
            raise ValueError(f"{name} is negative")
    if not (arrays["correlation_m"] > 0 and arrays["sight"][1] > 0 and np.linalg.det(arrays["steps_m"])):
        raise ValueError("correlation_m, the usual distance in sight and steps_m must be above 0")
    if not arrays["allowed"].any():
        raise ValueError("no cell is allowed")


def _fitted(arrays: dict[str, np.ndarray]) -> FittedMap:
    rows, columns = arrays["allowed"].shape
    aps, frame = len(arrays["aps"]), arrays["frame"].tolist()
    if int(arrays["format"]) < _FORMAT:
        arrays = arrays | {"antennas": np.zeros((aps, 3)), "centre_m": arrays["ap_position_m"], "blur_m": np.zeros(aps)}
    _check_values(arrays)
    fitted = FittedMap(
        aps=tuple(map(str, arrays["aps"])),
        ap_position_m=arrays["ap_position_m"].reshape(aps, 2),
        estimated=arrays["estimated"].reshape(aps),
        grid=Grid(arrays["first_m"], arrays["steps_m"], (rows, columns)),
        allowed=arrays["allowed"].ravel().astype(bool),
        trends=arrays["trends"].reshape(aps, 3),
        common_trend=arrays["common_trend"].reshape(3),
        antennas=arrays["antennas"].reshape(aps, 3),
        centre_m=np.where(arrays["estimated"].reshape(aps, 1), arrays["centre_m"], arrays["ap_position_m"]),
        blur_m=arrays["blur_m"].reshape(aps),
        residual_db=arrays["residual_db"].reshape(rows * columns, -1),
        spread_db=arrays["spread_db"].reshape(rows * columns, -1),
        unheard_m=arrays["unheard_m"].reshape(rows * columns, -1),
        sight=Sight(*arrays["sight"].tolist()),
        correlation_m=float(arrays["correlation_m"]),
        frame=Frame(*frame) if frame else None,
    )
    if not np.isfinite(fitted.at(fitted.ap_position_m[:1])).all():
        raise ValueError("it predicts no number")
    return fitted


def _regular_grid(path: Path, centres_m: np.ndarray) -> Grid:
    rows, columns = centres_m.shape[:2]
    if min(rows, columns) > 1:
        first_m = centres_m[0, 0]
        steps_m = np.array([(centres_m[-1, 0] - first_m) / (rows - 1), (centres_m[0, -1] - first_m) / (columns - 1)])
        grid = Grid(first_m, steps_m, (rows, columns))
        if np.linalg.det(steps_m) and abs(grid.centres_m() - centres_m.reshape(-1, 2)).max() < grid.cell_m / 4:
            return grid
    raise InputError(f"{path}: cell_centers is no regular grid of at least 2 x 2 cells on the ground. Trace one.")


def _check_gains(path: Path, gain: np.ndarray, columns: int) -> None:
    if not (bad := (gain < 0) | (gain > 1)).any():
        return
    if 2 * bad.sum() > np.count_nonzero(gain):
        raise InputError(
            f"{path}: path_gain runs from {gain.min():.3g} to {gain.max():.3g}, but a linear gain lies between 0 and "
            "1. If it is in dB, save 10 ** (gain / 10)."
        )
    cell, ap = np.argwhere(bad)[0].tolist()
    fault = "exceeds 1" if gain.min() >= 0 else "lies outside 0 to 1"
    raise InputError(
        f"{path}: the gain {fault} in {bad.sum():,} of {gain.size:,} entries. The first is path_gain[{ap}, "
        f"{cell // columns}, {cell % columns}] = {gain[cell, ap]:.3g}. A tracer can give that in the cell of the "
        "antenna itself. Save numpy.clip(path_gain, 0, 1)."
    )


def _transmitters_m(path: Path, given_m: np.ndarray, loudest_m: np.ndarray) -> np.ndarray:
    """Sionna RT's points convert to [3, aps]. With three APs, only where each is loudest shows which way they are."""
    aps = len(loudest_m)
    ways = [way[:, :2].astype(float) for way in (given_m, given_m.T) if way.shape in ((aps, 2), (aps, 3))]
    if not ways or not np.isfinite(given_m).all():
        raise InputError(f"{path}: tx_positions has the shape {given_m.shape}. Give a position for each of {aps} APs.")
    if 2 * np.hypot(*(ways[-1] - loudest_m).T).sum() < np.hypot(*(ways[0] - loudest_m).T).sum():
        log.warning(f"{path}: tx_positions is read with a column for each AP, since that is where they are loudest.")
        return ways[-1]
    return ways[0]


def _traced(path: Path, arrays: dict[str, np.ndarray]) -> TracedMap:
    if missing := [name for name in ("path_gain", "cell_centers", "tx_positions") if name not in arrays]:
        raise InputError(f"{path}: it has no array {missing[0]}. {_WHAT_IT_IS}")
    gain, centres_m, allowed = traced_cells(path, arrays, "path_gain")
    aps, gain = gain.shape[1], np.nan_to_num(gain, nan=0.0, posinf=np.inf, neginf=-np.inf)
    limits.check_map_size(len(gain), aps, path, "Trace larger cells, or a district at a time.")
    _check_gains(path, gain, centres_m.shape[1])
    aps_m = _transmitters_m(path, arrays["tx_positions"], centres_m.reshape(-1, 2)[gain.argmax(axis=0)])
    allowed = gain.any(axis=1) if allowed is None else allowed
    if not gain[allowed].any():
        raise InputError(f"{path}: no ray reaches any allowed cell. Check path_gain and allowed.")
    with np.errstate(divide="ignore"):
        loss_db = (-10 * np.log10(gain, dtype=float)).astype(np.float32)
    return TracedMap(
        aps=tuple(array_headings(aps)),
        ap_position_m=aps_m,
        grid=_regular_grid(path, centres_m),
        allowed=allowed,
        loss_db=loss_db,
    )


def load_radio_map(path: str | Path) -> RadioMap:
    """Open a radio map: one that `edgetwin fit` wrote, or a ray tracer's file.

    The map has `aps`, the APs' names, and `ap_position_m`, of shape [aps, 2]. Its `predict(x_m, y_m)` takes places in
    metres east and north, in the frame of the readings or of the tracer. It returns the mean path loss and its
    standard deviation, both in dB and of shape [places, aps]. A traced map has a deviation of 0, and an infinite loss
    where no ray arrived. `channel.extra_loss_db` is not added.
    """
    check_file(path := Path(path), limits.LOADED_FILE_BYTES)
    if not first_bytes(path).startswith(b"PK"):
        raise InputError(f"{path}: not a radio map. {_WHAT_IT_IS}")
    arrays = load_numpy(path)
    try:
        if "format" not in arrays:
            return _traced(path, arrays)
        check_format(arrays["format"], path, _FORMAT)
        return _fitted(arrays)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise InputError(f"{path}: a damaged radio map ({error}). Make it again.") from None
