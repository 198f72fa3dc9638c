"""What the results of a chain ladder need to know of its options."""

from dataclasses import dataclass

from glmreserve.projection.tail import Tail


@dataclass(frozen=True, eq=False)
class Choices:
    """The user's choices that can't be read from the factors and their variances."""

    tail: Tail | None = None
    keeps_latest: bool = False  #: whether only the latest ratios of each column count
    drops_extremes: bool = False  #: whether the highest and the lowest ratios are left out
    selects_factors: bool = False
