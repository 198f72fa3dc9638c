"""What the layers above use of expressions over the long table, and of arrays in their place."""

from glmreserve.formula.cell_values import cell_array
from glmreserve.formula.doubts import doubts
from glmreserve.formula.evaluation import alternatives, evaluate
from glmreserve.formula.future import future_weights
from glmreserve.formula.places import PLACES, ranges

__all__ = ["PLACES", "alternatives", "cell_array", "doubts", "evaluate", "future_weights", "ranges"]
