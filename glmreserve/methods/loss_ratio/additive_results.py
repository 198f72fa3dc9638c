"""What the additive method adds to its results."""

from glmreserve.methods.loss_ratio.additive_solution import AdditiveSolution
from glmreserve.results.results import Results


class AdditiveResults(Results):
    """Results of an `Additive` model."""

    _record: AdditiveSolution

    @property
    def epsilon(self) -> float:
        """The uncertainty of the volumes, and 0 where they are taken as exact."""
        return self._record.epsilon
