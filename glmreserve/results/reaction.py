"""How a method's ultimates follow the claims."""

from dataclasses import dataclass

import numpy as np

from glmreserve._types import Array


@dataclass(frozen=True, eq=False)
class Reaction:
    """What a unit of surprise adds to each origin's ultimate, with the assumptions held.

    That is `counted`, plus the development still ahead of it times its credibility.
    """

    counted: Array | float = 1.0
    credibility: Array | float = 0.0
    rounds: float = np.inf  #: of Benktander's iteration, after which the credibility is whole

    def slope(self, developed: Array) -> Array:
        """Given the share of each origin that is developed."""
        ahead, known = 1 - developed, np.abs(developed) > 1e-12
        weight = self.credibility * (1 - ahead**self.rounds if self.rounds < np.inf else 1.0)
        return self.counted + np.where(known, weight * ahead / np.where(known, developed, 1), 0.0)
