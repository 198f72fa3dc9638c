"""What the results of a method with a prior have beside the members of all results."""

import pandas as pd

from glmreserve.methods.priors.solution import PriorSolution
from glmreserve.results.results import Results


class PriorResults(Results):
    """Results of a method with a prior. Where they have no error formula, use `bootstrap`."""

    _record: PriorSolution

    @property
    def loss_ratio(self) -> pd.Series:
        """The prior ultimate of each origin over its exposure, given or estimated."""
        return self._record.loss_ratios()
