"""All that a training run needs, read and checked up front, so that it can run where the files are not."""

from dataclasses import dataclass, replace
from pathlib import Path

from edgetwin.model.curriculum import most_rows
from edgetwin.model.features import Arrays, Encoder
from edgetwin.model.graph.description import DESCRIPTION
from edgetwin.model.graph.targets import most_users_in_part
from edgetwin.model.link_scoring.features import FEATURES
from edgetwin.model.own import features as own
from edgetwin.model.own.rule import check_gives_scores
from edgetwin.model.settings import Settings
from edgetwin.model.stored import StoredPolicy
from edgetwin.solver.problem import Network
from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.snapshot import Snapshot
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.drift import read_observed
from edgetwin.twin.world.source import Source
from edgetwin.twin.world.sources import Recorded, open_source
from edgetwin.twin.world.staleness import StaleErrors

_MOST_APS_FOR_MLP, _EPISODES_FOR_ERRORS = 10, 100


@dataclass(frozen=True, eq=False)
class Job:
    """`rows` is the most users in a training snapshot; `observed` the recorded real network, if there is one."""

    settings: Settings
    source: Source
    encoder: Encoder
    rows: int
    observed: list[Snapshot] | None
    first_weights: Arrays | None
    stale_errors: StaleErrors | None = None  # Those of old reports, where users move


def _check_size(settings: Settings, rows: int, aps: int) -> None:
    if settings.model.architecture == "mlp":
        if rows * aps > limits.MLP_INPUTS:
            raise InputError(
                f"{rows:,} users on {aps:,} APs is past the paper's network's limit of {limits.MLP_INPUTS:,} inputs. "
                "Use --set model.kind=graph, or a few neighbouring sites with layout.site_count."
            )
        if settings.train.mixed_share:
            raise InputError("train.mixed_share: the paper's network has one size. Use model.kind=graph, or 0.")
        if aps > _MOST_APS_FOR_MLP:
            log.warning(
                f"The paper's network is meant for two or three APs, and learns little on {aps}. "
                "Use --set model.kind=graph, or a few neighbouring sites with layout.site_count."
            )
        example_bytes = 12 * rows * aps
    elif settings.model.network:
        example_bytes = rows * (aps * (4 * len(own.FEATURES) + 8) + 24)
    elif settings.model.architecture == "graph":
        example_bytes = 4 * (most_users_in_part(settings, rows, aps) * DESCRIPTION + settings.train.draws)
    else:
        example_bytes = rows * (settings.model.links_per_user * (4 * FEATURES + 8) + sum(settings.explore.budget))
    if example_bytes * settings.train.replay_size > limits.REPLAY_BYTES:
        raise InputError(
            f"train.replay_size: the memory would pass {limits.REPLAY_BYTES / 1e9:g} GB. "
            f"Use at most {limits.REPLAY_BYTES // example_bytes:,}, or train on a smaller network."
        )


def _check_architecture(settings: Settings) -> None:
    if settings.explore.rule:
        check_gives_scores(settings.model)
    for section, key in (("model", "network"), ("explore", "rule")):
        if (keys := getattr(settings, section)).options and getattr(keys, key) is None:
            raise InputError(f"{section}.options are the arguments of {section}.{key}. Name one, or drop them.")
    if settings.model.architecture == "graph":
        return
    if settings.model.architecture == "link_scoring" and settings.channel.report_error_db:
        raise InputError(
            'model.readout = "links" cannot be told channel.report_error_db. Train anew, without that key.'
        )
    if (
        settings.train.district_share
        or settings.train.any_network_share
        or (settings.train.error_range_db and not settings.model.network)
    ):
        raise InputError(
            "train.any_network_share, train.district_share and train.error_range_db are for the graph network. "
            "Use model.kind=graph, or drop them."
        )


def _earlier_policy(settings: Settings, path: str) -> StoredPolicy:
    earlier = StoredPolicy.load(Path(path))
    if bool(earlier.settings.model.network) != bool(settings.model.network):
        raise InputError(
            f"{path}: one of this policy and the new one has a model.network. Use the same to start from it."
        )
    for key in () if settings.model.network else ("kind", "hidden_layers", "hidden_units", "readout"):
        if (value := getattr(earlier.settings.model, key)) != getattr(settings.model, key):
            raise InputError(f"{path}: this policy has model.{key} = {value}. Set the same to start from it.")
    return earlier


def _warn_of_idle_drift(settings: Settings, observed: list[Snapshot] | None) -> None:
    drift, epochs = settings.drift, settings.train.epochs
    if late := [change.at_epoch for change in drift.changes if change.at_epoch >= epochs]:
        log.warning(f"drift.changes: training ends at epoch {epochs}, before the change at {min(late)}.")
    if observed is not None and len(observed) < drift.warmup_snapshots:
        log.warning(f"{drift.observed}: fewer snapshots than drift.warmup_snapshots, so the twin never updates.")


def _stale_errors(settings: Settings, source: Source) -> StaleErrors | None:
    if not settings.moving:
        return None
    if settings.drift.active:
        raise InputError("drift and users who move cannot be trained for together. Drop one of them.")
    if settings.model.architecture not in ("graph", "own"):
        raise InputError("This network cannot see the present APs and the price. Use --set model.kind=graph.")
    episodes = source.episodes(_EPISODES_FOR_ERRORS, settings.seed, Stream.TRAINING)
    errors = StaleErrors.of(episodes, settings.handover.delay_steps) if settings.handover.delay_steps else None
    if errors and errors.spread_db > settings.training_errors_db[1]:
        log.warning(f"Reports that old are {errors.spread_db:.1f} dB off. Widen train.error_range_db to hold that.")
    return errors


def prepare(settings: Settings, source: Source | None = None) -> Job:
    """`source` is that of the same scenario, if it is open already."""
    _check_architecture(settings)
    source = source or open_source(settings)
    Network(settings, source.aps)  # It refuses what no allocator can do.
    # One draw for each purpose shows now whether a recording has enough rows for it.
    first = [next(source.snapshots(1, 0, stream)) for stream in (Stream.TRAINING, Stream.VALIDATION, Stream.UNSEEN)]
    encoder, weights = Encoder.like(first[0], settings), None
    if settings.train.start_from:
        earlier = _earlier_policy(settings, settings.train.start_from)
        weights = earlier.weights
        if settings.model.architecture == "mlp":
            encoder = replace(earlier.encoder, code=encoder.code)
    observed = read_observed(source)
    _warn_of_idle_drift(settings, observed)
    known = source.all if isinstance(source, Recorded) else first
    for snapshot in (*known, *(observed or ())):
        encoder.check(snapshot)
    rows = most_rows(max(len(snapshot.first_flow) for snapshot in known), settings.train.mixed_share)
    _check_size(settings, rows, len(source.aps))
    return Job(settings, source, encoder, rows, observed, weights, _stale_errors(settings, source))
