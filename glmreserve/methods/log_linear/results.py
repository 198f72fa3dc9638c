"""What the results of the log-linear model add to those of any formula."""

from glmreserve.methods.log_linear.solution import LogLinearSolution
from glmreserve.model.formula_results import FormulaResults


class LogLinearResults(FormulaResults):
    """Results of a `LogLinear` model."""

    _record: LogLinearSolution

    @property
    def scale(self) -> float:
        """The residual variance of the logarithms."""
        return self._record.fit.scale
