"""The network in training: it scores snapshots, takes Adam steps, and can be saved and restored bit for bit."""

import copy
import math
from collections import deque

import numpy as np
import torch
from torch.optim.adam import adam

from edgetwin.model.architectures import NETWORKS, build_network
from edgetwin.model.earlier import widened
from edgetwin.model.features import Arrays, Encoder, part, prefixed
from edgetwin.model.network import Network, tensors, weights_of
from edgetwin.model.policy import Proposal
from edgetwin.model.replay import Batches
from edgetwin.model.settings import Settings
from edgetwin.twin.streams import Stream, generator

# `train.stop_loss` is held against the mean of this many epochs, since one batch's loss is noisy.
STOP_WINDOW = 50


class Learner:
    def __init__(self, settings: Settings, encoder: Encoder) -> None:
        # More threads are no faster at this size, and would make sums depend on the machine.
        torch.set_num_threads(1)
        self._settings, self._encoder = settings, encoder
        self._network = NETWORKS[encoder.model.architecture](encoder)
        self._parameters = [parameter for parameter in self._network.parameters() if parameter.requires_grad]
        self._clear()

    def _clear(self) -> None:
        # Adam's state is held here because torch.optim.Adam takes seconds to import its compiler.
        self._adam = {name: [torch.zeros_like(p) for p in self._parameters] for name in ("mean", "square")}
        self._adam["step"] = [torch.zeros(()) for _ in self._parameters]
        self._losses: deque[float] = deque(maxlen=STOP_WINDOW)
        self._serving: Network | None = None

    def start(self, sample: Arrays, weights: Arrays | None) -> None:
        """Begin from the given weights, or from new ones."""
        self._clear()
        if weights is None:
            self._network.initialise(generator(self._settings.seed, Stream.WEIGHTS), tensors(sample))
        else:
            self._network.load(weights)

    def score(self, examples: Arrays) -> Arrays:
        return self._network.for_solvers(examples)

    def decide(self, examples: Arrays) -> list[Proposal]:
        return [Proposal(association) for association in self._network.decide(examples)]

    def serve(self, examples: Arrays, retraining: bool) -> list[Proposal]:
        """Decide for the real network. While `retraining`, the weights from just before it began keep serving."""
        self._serving = (self._serving or copy.deepcopy(self._network)) if retraining else None
        return [Proposal(association) for association in (self._serving or self._network).decide(examples)]

    def stopped(self) -> bool:
        threshold = self._settings.train.stop_loss
        return (
            threshold is not None and len(self._losses) == STOP_WINDOW and sum(self._losses) / STOP_WINDOW < threshold
        )

    def learn(self, batches: Batches) -> list[float]:
        """One step for each epoch until the loss threshold is met. An epoch with an empty memory has no loss."""
        losses: list[float] = []
        for epoch, indices in enumerate(batches.indices, batches.first_epoch):
            if self.stopped():
                break
            if not len(indices):
                losses.append(math.nan)
                continue
            batch = tensors({name: value[indices] for name, value in batches.examples.items()})
            loss = self._network.loss(batch, generator(self._settings.seed, Stream.WEIGHTS, 1 + epoch))
            self._step(self._network.gradients(loss, self._parameters), self._learning_rate(epoch))
            losses.append(loss.item())
            self._losses.append(losses[-1])
            if not math.isfinite(losses[-1]):
                raise FloatingPointError(f"the loss diverged at epoch {epoch}; lower train.learning_rate")
        return losses

    def _learning_rate(self, epoch: int) -> float:
        """Constant, as in the paper; or, given a final rate, a short rise and then a straight line down to it."""
        train = self._settings.train
        if train.final_learning_rate is None:
            return train.learning_rate
        done = (epoch + 1) / train.epochs
        return min(50 * done, 1.0) * (train.learning_rate * (1 - done) + train.final_learning_rate * done)

    @torch.no_grad()
    def _step(self, gradients: list[torch.Tensor], learning_rate: float) -> None:
        if limit := self._network.max_gradient_norm:
            norm = float(torch.cat([gradient.flatten() for gradient in gradients]).norm())
            gradients = [gradient * (limit / max(norm, limit)) for gradient in gradients]
        adam(
            list(self._parameters),
            gradients,
            self._adam["mean"],
            self._adam["square"],
            [],
            self._adam["step"],
            fused=True,
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=learning_rate,
            weight_decay=0.0,
            eps=1e-8,
            maximize=False,
        )

    def state(self) -> Arrays:
        state = prefixed("weights", weights_of(self._network))
        if self._serving is not None:
            state |= prefixed("serving", weights_of(self._serving))
        for name, values in self._adam.items():
            state |= {f"adam.{name}.{i}": value.numpy().copy() for i, value in enumerate(values)}
        return state | {"losses": np.array(self._losses)}

    def restore(self, state: Arrays) -> None:
        self._network.load(part(state, "weights"))
        self._serving = build_network(self._encoder, serving) if (serving := part(state, "serving")) else None
        for name, values in self._adam.items():
            values[:] = [torch.tensor(widened(state[f"adam.{name}.{i}"], v.shape)) for i, v in enumerate(values)]
        self._losses = deque(state["losses"].tolist(), maxlen=STOP_WINDOW)
