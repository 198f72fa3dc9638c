"""What the results of a GLM add to those of any formula."""

from glmreserve.methods.glm.solution import GLMSolution
from glmreserve.model.formula_results import FormulaResults


class GLMResults(FormulaResults):
    """Results of a `GLM`."""

    _record: GLMSolution

    @property
    def scale(self) -> float:
        """The dispersion: Pearson's, or REML's with random terms, and 1 for Poisson."""
        return self._record.fit.scale

    @property
    def power(self) -> float:
        """The power of the mean in the variance, given or estimated."""
        return self._record.fit.power
