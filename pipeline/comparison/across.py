"""Compare methods in this process, in one scenario or across the values of its settings."""

from collections.abc import Collection, Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from edgetwin.model.settings import Settings
from edgetwin.pipeline.comparison.evaluation import baselines, compare_on_unseen, with_policy
from edgetwin.pipeline.comparison.judging import Contender
from edgetwin.pipeline.comparison.own_methods import OwnMethods, beside, check_choice, warn_of_absent
from edgetwin.pipeline.comparison.rows import Comparison
from edgetwin.pipeline.comparison.summary import Point
from edgetwin.pipeline.training.actors import Actors
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.loading import Values, override
from edgetwin.twin.physics.channel import PathLoss
from edgetwin.twin.world.source import Source
from edgetwin.twin.world.sources import open_source

if TYPE_CHECKING:
    from edgetwin.model.policy import Policy


def _grid(across: Mapping[str, Sequence[Any]]) -> list[Values]:
    """One point, at which nothing varies, if there are no axes."""
    axes = {}
    for key, values in across.items() if isinstance(across, Mapping) else [("", None)]:
        if isinstance(values, str) or not isinstance(values, Sequence | np.ndarray) or not len(values):
            raise InputError('across: give a setting and its values, such as {"users.urllc": [3, 5, 7]}.')
        axes[key] = [value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in values]
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def contenders_in(
    settings: Settings, source: Source, own: OwnMethods, only: Collection[str] | None, trained: bool = False
) -> list[Contender]:
    ours = baselines(settings, source, bool(only)) + (with_policy(settings, bool(only)) if trained else [])
    if not (contenders := beside(ours, own, only)):
        raise InputError(f"None of the chosen methods runs here. Choose from: {', '.join(c.name for c in ours)}.")
    return contenders


def compare_across(
    scenario: Settings,
    across: Mapping[str, Sequence[Any]],
    policy: "Policy | Mapping[str, Policy] | None",
    own: OwnMethods,
    only: Sequence[str] | None,
    path_loss: PathLoss | None,
) -> Comparison:
    """Every value's settings are checked before the first is run."""
    only = [only] if isinstance(only, str) else only
    check_choice(only or (), own)
    grid = [(varied, override(scenario, varied, "across") if varied else scenario) for varied in _grid(across)]
    points = []
    for varied, settings in grid:
        source = open_source(settings, path_loss)
        several, one = (policy, None) if isinstance(policy, Mapping) else ({}, policy)
        contenders = contenders_in(settings, source, own, only, trained=one is not None)
        for each in filter(None, (one, *several.values())):
            each.warn_of_untrained_error(settings)
        results = compare_on_unseen(Actors(settings), settings, source, contenders, one.propose if one else None)
        for name, each in several.items():
            alone = [Contender(f"policy:{name}", "policy", uses_policy=True)]
            results |= compare_on_unseen(Actors(settings), settings, source, alone, each.propose)
        points.append(Point(varied, settings, results))
    warn_of_absent(only or (), {name for point in points for name in point.results})
    return Comparison(points, own)
