"""How far a method's ultimates follow the claims."""

from dataclasses import dataclass

import numpy as np

from glmreserve._types import Array

_NOTHING_DEVELOPED = 1e-12  # a share that is zero but for rounding


@dataclass(frozen=True, eq=False)
class Responsiveness:
    """What one unit more of claims adds to each origin's ultimate, with the assumptions held.

    By default it adds only itself, as in Bornhuetter-Ferguson. With a credibility of 1 it is also
    developed to its ultimate, as in the chain ladder.
    """

    counted: Array | float = 1.0  #: how much of the unit itself counts
    credibility: Array | float = 0.0  #: how much of the development that is ahead of it counts
    rounds: float = np.inf  #: of Benktander's iteration, with which the credibility grows

    @property
    def follows_claims(self) -> bool:
        """Whether the claims move any ultimate at all."""
        return bool(np.any(self.counted))

    def slope(self, developed: Array) -> Array:
        """Give what a unit adds in each origin, given the share of it that is developed."""
        ahead = 1 - developed
        weight = self.credibility
        if self.rounds < np.inf:
            weight = weight * (1 - ahead**self.rounds)
        has_begun = np.abs(developed) > _NOTHING_DEVELOPED
        development = ahead / np.where(has_begun, developed, 1)
        return self.counted + np.where(has_begun, weight * development, 0.0)
