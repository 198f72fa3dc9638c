"""What the multivariate chain ladder adds to its results."""

import pandas as pd

from glmreserve.methods.multivariate.solution import MultivariateSolution
from glmreserve.results.results import Results


class MultivariateResults(Results):
    """Results of a `MultivariateChainLadder`."""

    _record: MultivariateSolution

    @property
    def factors(self) -> pd.DataFrame:
        """The factors by their earlier age, with a column for each line."""
        solution = self._record
        ages = solution.grid.devs[:-1].rename("dev")
        return pd.DataFrame(solution.factors, ages, solution.stack.index, copy=True)
