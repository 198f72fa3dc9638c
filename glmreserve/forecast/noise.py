"""Errors that a view adds to the future cells, independently of those that they have already."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from glmreserve._types import Array


class Noise(Protocol):
    """An error of the future cells whose mean is zero. It must pickle."""

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Give the process and the parameter variance that it adds to each weighted sum."""

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Draw its process and its parameter part, each by cell and by replicate."""


@dataclass(frozen=True, eq=False)
class BookNoise:
    """The independent noises of a book's segments, each with the slice of its future cells."""

    parts: Sequence[tuple[slice, Noise]]
    cell_count: int

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Add up those of each segment's part of the sums."""
        each = [noise.variances(weights[:, cells]) for cells, noise in self.parts]
        process, parameter = np.sum(each, axis=0)
        return process, parameter

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Draw each segment's in turn."""
        process, parameter = np.zeros((2, self.cell_count, count))
        for cells, noise in self.parts:
            process[cells], parameter[cells] = noise.draw(rng, count)
        return process, parameter
