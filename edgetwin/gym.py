"""A Gymnasium environment for handovers. Importing this module registers it as `edgetwin/Handover-v0`."""

from collections.abc import Iterator, Mapping
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

try:
    import cloudpickle
    import gymnasium
except ImportError as error:
    raise ImportError("edgetwin.gym needs Gymnasium. Install the extra: pip install 'edgetwin[gym]'.") from error

from edgetwin.api import load_scenario
from edgetwin.model.settings import Settings
from edgetwin.pipeline.episodes.comparison import Tally
from edgetwin.pipeline.episodes.controllers import Controller
from edgetwin.pipeline.episodes.run import Run, Step
from edgetwin.pipeline.episodes.steps import plan_of_step
from edgetwin.solver.problem import Network
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.loading import DEFAULT_PRESET, override
from edgetwin.twin.snapshot import Snapshot
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.sources import Recorded, open_source

if TYPE_CHECKING:
    from edgetwin.pipeline.episodes.figures import Film

__all__ = ["HandoverEnv", "observe"]

Observation = NDArray[np.float32]

_USUAL_LOSS_DB, _LOSS_SCALE_DB, _LIMIT = 105.0, 15.0, 5.0


def observe(snapshot: Snapshot, rows: int | None = None) -> Observation:
    """A row for each user: its reported loss to each AP, a 1 under its present AP, and its traffic.

    Losses are (dB - 105) / 15. The last two columns are URLLC and delay-tolerant traffic, as log10(1 + bit/s) / 3.
    Everything is clipped to within 5, and rows past the last user are 0. The shape is (rows, 2 * APs + 2); where users
    come and go, pass the `rows` of the environment's space.
    """
    first, aps = snapshot.first_flow, len(snapshot.aps)
    seen = np.zeros((rows or len(first), 2 * aps + 2))
    seen[: len(first), :aps] = (snapshot.loss_db[first] - _USUAL_LOSS_DB) / _LOSS_SCALE_DB
    if snapshot.given_ap is not None:
        seen[: len(first), aps : 2 * aps] = snapshot.given_ap[first, None] == np.arange(aps)
    seen[snapshot.owner, np.where(snapshot.urllc, -2, -1)] = np.log10(1 + snapshot.rate_pps * snapshot.packet_bits) / 3
    return seen.clip(-_LIMIT, _LIMIT).astype(np.float32)


class HandoverEnv(gymnasium.Env[Observation, NDArray[np.int64]]):
    """An action is an AP for each user, and the reward is minus the step's cost in `edgetwin simulate`.

    Its episodes are training ones, so that `simulate` judges on others. With `flat`, an observation is the rows of
    `observe` as one vector. The arguments may also come as one dictionary, as RLlib passes them.

    `scenario` is a preset, a file or loaded settings; with `data.links` it replays that table. An episode ends by
    truncation, and its last observation is the state after the last action. The yardstick `hindsight` takes far longer
    than the episode, so turn it off while you train. The environment can be pickled at any step.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        scenario: str | Path | Settings | Mapping[str, Any] = DEFAULT_PRESET,
        overrides: Mapping[str, Any] | None = None,
        hindsight: bool = True,
        render_mode: str | None = None,
        flat: bool = False,
    ) -> None:
        if isinstance(scenario, Mapping):
            given: dict[str, Any] = {
                "overrides": overrides,
                "hindsight": hindsight,
                "render_mode": render_mode,
                "flat": flat,
            }
            HandoverEnv.__init__(self, **given | dict(scenario))
            return
        if render_mode not in (None, "rgb_array"):
            raise InputError(f"render_mode: give rgb_array or None, not {render_mode!r}.")
        if isinstance(scenario, Settings):
            self.scenario = override(scenario, overrides or {}, "overrides")
        else:
            self.scenario = load_scenario(scenario, overrides)
        self.render_mode, self._hindsight = render_mode, hindsight
        self._source = source = open_source(self.scenario)
        self._network, aps = Network(self.scenario, source.aps), len(source.aps)
        self._recorded = (
            list(source.episodes(len(source.all), 0, Stream.TRAINING)) if isinstance(source, Recorded) else []
        )
        self._rows = max((len(step.first_flow) for step in chain(*self._recorded)), default=0) or source.roster.count
        self._shape = (self._rows * (2 * aps + 2),) if flat else (self._rows, 2 * aps + 2)
        self.observation_space = gymnasium.spaces.Box(-_LIMIT, _LIMIT, self._shape, np.float32)
        self.action_space = gymnasium.spaces.MultiDiscrete(np.full(self._rows, aps))
        self._steps: Iterator[Snapshot] = iter(())
        self._tally = Tally()
        self._truth: Snapshot | None = None
        self._last: Step | None = None
        self._film: Film | None = None

    def __getstate__(self) -> bytes:
        """A generator cannot be pickled, but the seed draws it again. cloudpickle takes a user's path-loss function."""
        return bytes(cloudpickle.dumps(vars(self) | {"_steps": None, "_film": None}))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))
        if self._truth is not None:
            self._steps = islice(self._episode(beyond=1), self._tally.steps + 1, None)

    def _episode(self, beyond: int = 0) -> Iterator[Snapshot]:
        """With steps `beyond` its end, where the users would walk on. A recording has none, and repeats its last."""
        if self._recorded:
            steps = list(self._recorded[self._seed % len(self._recorded)])
            self._length = len(steps)
            return iter(steps + steps[-1:] * beyond)
        self._length = self.scenario.mobility.steps
        longer = self._source.under(mobility={"steps": self._length + beyond})
        return iter(next(longer.episodes(1, self._seed, Stream.TRAINING)))

    def _observe(self, truth: Snapshot) -> Observation:
        return observe(self._run.see(truth), self._rows).reshape(self._shape)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self._seed = int(self.np_random.integers(2**62))
        self._steps, self._run, self._tally = self._episode(beyond=1), Run(self._network), Tally()
        self._truth, self._last = next(self._steps), None
        return self._observe(self._truth), {}

    def step(self, action: NDArray[np.int64]) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self._truth is None:
            raise gymnasium.error.ResetNeeded("The episode has ended, or has not begun. Call reset.")
        if np.shape(action) != (self._rows,) or not np.isin(action, np.arange(len(self._truth.aps))).all():
            raise InputError(f"Give an AP's index, 0 to {len(self._truth.aps) - 1}, for each of {self._rows} rows.")
        self._last = step = self._run.act(self._truth, np.array(action[: len(self._truth.first_flow)], np.int64))
        self._tally.add(step)
        info: dict[str, Any] = {"energy_j_per_mbit": step.found.energy_j_per_mbit, "handovers": step.handovers}
        # A learner bootstraps from the observation at truncation, so it must be the state after the action.
        self._truth = next(self._steps)
        seen = self._observe(self._truth)
        if self._tally.steps == self._length:
            self._truth = None
            info["episode_cost_j_per_mbit"] = self._tally.cost_j_per_mbit / self._tally.steps
            if self._hindsight:
                best = Tally.of(Controller("hindsight", self.scenario).play(self._episode()))
                info["hindsight_cost_j_per_mbit"] = best.cost_j_per_mbit / best.steps
        return seen, -step.cost_j_per_mbit, False, self._truth is None, info

    def render(self) -> Any:
        """The last step on the map. Before the first, every user is on its strongest AP."""
        if self.render_mode is None:
            return None
        from edgetwin.pipeline.episodes.figures import Film

        step = self._last
        if step is None:
            assert self._truth is not None
            step = Run(self._network).act(self._truth, self._truth.loss_db[self._truth.first_flow].argmin(axis=1))
        self._film = self._film or Film(step.truth, self.scenario)
        return self._film.frame(plan_of_step(step, self.scenario))


gymnasium.register("edgetwin/Handover-v0", entry_point="edgetwin.gym:HandoverEnv")
