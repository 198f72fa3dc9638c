"""What the default model adds to simulated results."""

from typing import TYPE_CHECKING, cast

import pandas as pd

from glmreserve.errors import ModelError
from glmreserve.methods.glm.results import GLMResults
from glmreserve.methods.random_effects.solution import RandomEffectsSolution
from glmreserve.model.posterior_draws import PosteriorDraws
from glmreserve.results.results import SimulatedResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RandomEffectsResults(SimulatedResults):
    """Results of `RandomEffects`: draws from its predictive distribution."""

    _record: PosteriorDraws

    @property
    def _solution(self) -> RandomEffectsSolution:
        return cast(RandomEffectsSolution, self._record.solution)

    @property
    def formula(self) -> str:
        """The formula of the payments, which `GLM` can take, or else that of the incurred."""
        formulas = self._solution.formulas
        return formulas.paid if "paid" in self._solution.parts else formulas.incurred

    @property
    def random_sd(self) -> pd.Series:
        """The standard deviation of each random term, at the posterior mode."""
        return self._solution.tables()["random_terms"]["sd"]

    @property
    def edf(self) -> float:
        """The effective number of parameters."""
        return sum(part.edf for part in self._solution.parts.values())

    def plot_terms(self) -> "Figure":
        """Draw the effects in the model of the payments. See `GLMResults.plot_terms`.

        Returns
        -------
        Figure
        """
        paid = self._solution.parts.get("paid")
        if paid is None:
            raise ModelError("Only the model of payments has terms to draw. Use plot_diagnostics.")
        return paid.results(GLMResults).plot_terms()
