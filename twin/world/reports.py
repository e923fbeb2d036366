"""How the true path losses lie about the reported ones."""

from dataclasses import dataclass

import numpy as np

from edgetwin.twin.files.links import MIN_LOSS_DB
from edgetwin.twin.snapshot import Floats, Ints


def true_loss_db(reported_db: Floats, error_db: Floats) -> Floats:
    """A link that is reported out of reach stays so."""
    return np.maximum(reported_db + error_db, np.minimum(reported_db, MIN_LOSS_DB))


def shuffled_slices(rng: np.random.Generator, links: int, draws: int) -> Ints:
    """[links, draws]: each row has every slice of a law once, in an order of its own."""
    return rng.permuted(np.broadcast_to(np.arange(draws), (links, draws)), axis=1)


def stratified_errors_db(rng: np.random.Generator, links: int, draws: int, spread_db: float) -> Floats:
    """Independent Gaussian errors [links, draws], as a Latin hypercube: each link meets each slice of its law once."""
    from scipy.special import ndtri

    slices = shuffled_slices(rng, links, draws)
    return np.ascontiguousarray(spread_db * ndtri((slices + rng.uniform(1e-9, 1 - 1e-9, slices.shape)) / draws))


@dataclass(frozen=True)
class ErrorLaw:
    """The real network's errors, which need not be the independent Gaussian ones that the methods assume."""

    spread_db: float  # The standard deviation
    tail_degrees: float | None = None  # Student's law with so many degrees of freedom, in place of the Gaussian
    shared_share: float = 0.0  # The share of the variance that is common to all of a user's links

    def _unit(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        if (degrees := self.tail_degrees) is None:
            return rng.standard_normal(shape)
        return rng.standard_t(degrees, shape) * np.sqrt((degrees - 2) / degrees)

    def draw(self, reported_db: Floats, rng: np.random.Generator) -> Floats:
        """One truth behind these reports [users, aps]."""
        own, shared = self._unit(rng, reported_db.shape), self._unit(rng, (len(reported_db), 1))
        error = np.sqrt(1 - self.shared_share) * own + np.sqrt(self.shared_share) * shared
        return true_loss_db(reported_db, self.spread_db * error)
