"""A user's module as one of our networks. It never meets padding: snapshots of each size go to it together."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from edgetwin.model.features import Arrays, Encoder
from edgetwin.model.network import EXCLUDED, Scoring, Tensors
from edgetwin.model.own.features import FEATURES
from edgetwin.twin.errors import InputError
from edgetwin.twin.streams import Stream, generator


def _described(value: object) -> str:
    return f"{value.dtype} of shape {list(value.shape)}" if isinstance(value, Tensor) else f"a {type(value).__name__}"


class Own(Scoring):
    def __init__(self, encoder: Encoder) -> None:
        super().__init__()
        assert encoder.code.network
        self._code, self._seed = encoder.code.network, int(generator(encoder.code.seed, Stream.WEIGHTS).integers(2**62))
        with self._drawing_from(self._seed):
            module = self._code(len(FEATURES))
            if not isinstance(module, nn.Module):
                raise InputError(f"{self._code}: model.network should be a torch.nn.Module, not {_described(module)}.")
            self.module = module.eval()
            if any(map(nn.parameter.is_lazy, module.parameters())):
                size = 2, sum(encoder.users), len(encoder.aps)
                self._scores(torch.zeros(*size, len(FEATURES)), torch.ones(size, dtype=torch.bool))
        if not any(parameter.requires_grad for parameter in self.parameters()):
            raise InputError(f"{self._code} has no parameter to train. Layers in a list need torch.nn.ModuleList.")

    @staticmethod
    @contextmanager
    def _drawing_from(seed: int) -> Iterator[None]:
        """Dropout and first weights use torch's one generator, which is left as it was."""
        before = torch.default_generator.get_state()
        torch.default_generator.manual_seed(seed)
        try:
            yield
        finally:
            torch.default_generator.set_state(before)

    def _scores(self, links: Tensor, in_reach: Tensor) -> Tensor:
        with self._code.running():
            scores = self.module(links, in_reach.clone())
        if not isinstance(scores, Tensor) or scores.shape != in_reach.shape or not scores.is_floating_point():
            wanted = f"floats of shape [batch, users, aps], here {list(in_reach.shape)}"
            raise InputError(f"{self._code}: forward should return {wanted}, not {_described(scores)}.")
        if not scores[in_reach].isfinite().all():
            mend = "Look for a division by 0 or a mask that hides everything, or lower train.learning_rate."
            raise InputError(f"{self._code}: forward gave NaN or infinity for a link in reach. {mend}")
        return scores

    def _by_size(self, batch: Tensors) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """Which examples have one number of users, their scores, and which links they have."""
        sizes = (batch["user"] >= 0).sum(dim=1)
        for users in sizes.unique().tolist():
            in_reach = batch["ap"][chosen := sizes == users, :users] >= 0
            yield chosen, self._scores(batch["links"][chosen, :users], in_reach), in_reach

    def initialise(self, rng: np.random.Generator, sample: Tensors) -> None:
        """It drew its weights when it was built."""

    def forward(self, batch: Tensors) -> Tensor:
        whole = torch.full(batch["ap"].shape, -torch.inf)
        with self._drawing_from(self._seed):
            for chosen, scores, in_reach in self._by_size(batch):
                whole[chosen, : scores.shape[1]] = scores.float().masked_fill(~in_reach, -torch.inf)
        return whole

    def _loss_of(self, scores: Tensor, best: Tensor) -> Tensor:
        if (own_loss := getattr(self.module, "loss", None)) is None:
            return functional.cross_entropy(scores.flatten(0, 1), best.flatten())
        with self._code.running():
            loss = own_loss(scores, best)
        if not isinstance(loss, Tensor) or loss.numel() != 1:
            raise InputError(f"{self._code}: loss should return a tensor of one number, not {_described(loss)}.")
        return loss.sum()

    def loss(self, batch: Tensors, rng: np.random.Generator) -> Tensor:
        total = torch.zeros(())
        self.module.train()
        with self._drawing_from(int(rng.integers(2**62))):
            for chosen, scores, in_reach in self._by_size(batch):
                loss = self._loss_of(scores.masked_fill(~in_reach, EXCLUDED), batch["label"][chosen, : scores.shape[1]])
                total = total + loss * len(scores) / len(chosen)
        self.module.eval()
        return total

    def gradients(self, loss: Tensor, parameters: list[nn.Parameter]) -> list[Tensor]:
        with self._code.running("in the backward pass: "):
            found = torch.autograd.grad(loss, parameters, materialize_grads=True)
        if not (loss.isfinite() and torch.cat([gradient.flatten() for gradient in found]).isfinite().all()):
            raise InputError(
                f"{self._code}: the loss or its gradient is NaN or infinite. Check loss, or lower train.learning_rate."
            )
        # The fused optimiser takes each gradient to be laid out as its parameter is.
        return [
            torch.empty_like(parameter).copy_(gradient) for parameter, gradient in zip(parameters, found, strict=True)
        ]

    def load(self, weights: Arrays) -> None:
        try:
            super().load(weights)
        except RuntimeError as error:
            cause = " ".join(str(error).split())[:300]
            raise InputError(
                f"{self._code} does not fit these weights. Use the code and options that made them. {cause}"
            ) from None
