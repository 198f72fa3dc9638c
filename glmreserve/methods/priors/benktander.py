"""Benktander's blend of a prior and the chain ladder."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array, LabelValues
from glmreserve.errors import ModelError
from glmreserve.methods.priors.base import GivenPriorModel
from glmreserve.methods.priors.rules import NOTHING_DEVELOPED
from glmreserve.notes import say
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.validation import check_count

_MOST_ITERATIONS = 10**9  # keeps the exponent a number that numpy can hold


@dataclass(frozen=True, eq=False, repr=False)
class Benktander(GivenPriorModel):
    """Bornhuetter-Ferguson again, with its own ultimate as the prior.

    Parameters
    ----------
    triangle, loss_ratio, prior, pattern, full_exposure, prior_cv, prior_correlation
        As for `BornhuetterFerguson`.
    iterations : int, optional
        1 is Bornhuetter-Ferguson, 2 is the default, and the limit is the chain ladder.
    credibility : float, Series, dict or array, optional
        In place of `iterations`: the weight, from 0 to 1, of the chain-ladder ultimate.

    Examples
    --------
    >>> round(gr.Benktander(gr.datasets.load("riegel"), loss_ratio=0.75).fit().reserve, 4)
    155.6677
    """

    _title = "Benktander"

    _: KW_ONLY
    iterations: int | None = None
    credibility: LabelValues | None = None

    def _check(self) -> None:
        super()._check()
        if self.iterations is not None and self.credibility is not None:
            raise ModelError("Give iterations or credibility, not both.")
        if self.iterations is not None:
            check_count("iterations", self.iterations, 1)
            if self.iterations > _MOST_ITERATIONS:
                raise ModelError("iterations is at most a billion. Their limit is ChainLadder.")
        if self.credibility is not None:
            weight = self._by_origin("credibility", self.credibility)
            if not ((weight >= 0) & (weight <= 1)).all():
                raise ModelError("credibility must lie between 0 and 1 for every origin.")

    @property
    def _rounds(self) -> int:
        """How many times the prior is replaced by the ultimate that it leads to."""
        return (self.iterations or 2) - 1

    def _responsiveness(self) -> Responsiveness:
        if self.credibility is None:
            return Responsiveness(credibility=1.0, rounds=self._rounds)
        return Responsiveness(credibility=self._by_origin("credibility", self.credibility))

    def _ultimates_and_reserves(
        self, ahead: Array, latest: Array, prior: Array
    ) -> tuple[Array, Array]:
        developed = np.where(np.abs(1 - ahead) > NOTHING_DEVELOPED, 1 - ahead, np.nan)
        if self.credibility is None:
            weight = 1 - ahead**self._rounds
            # As the developed share goes to zero, the weight over it tends to the rounds.
            from_claims = latest * np.where(np.isnan(developed), self._rounds, weight / developed)
        else:
            weight = self._by_origin("credibility", self.credibility)[:, None]
            from_claims = np.where(weight == 0, 0.0, weight * latest / developed)
            is_unknown = np.isnan(from_claims).all(axis=1) & ~self._grid.absent
            if is_unknown.any():
                raise ModelError(
                    "The pattern has nothing developed for origin "
                    f"{listed(self._grid.origins[is_unknown])}, so it has no chain-ladder "
                    "ultimate.",
                    say("Give it credibility 0, or use {iterations}."),
                )
        ultimate = from_claims + (1 - weight) * prior
        return ultimate, ahead * ultimate
