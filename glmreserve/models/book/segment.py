"""One segment of a model of a whole book."""

import copy
from dataclasses import dataclass
from typing import Any, NoReturn, Self

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.models.base import Model
from glmreserve.results.base import Results
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.triangle import Triangle


@dataclass(frozen=True, eq=False, repr=False)
class SegmentOf(Model[Results]):
    """Fitting it fits the whole book."""

    triangle: Triangle
    whole: Model[Any]
    name: Any

    def _fit(self) -> Results:
        return self.whole._fit()[self.name]

    def _earlier(self, months: int) -> Self:
        model = super()._earlier(months)
        vars(model)["whole"] = self.whole._earlier(months)
        return model

    def _updated(self, formula: str | None, options: dict[str, Any]) -> Self:
        model = copy.copy(self)
        vars(model)["whole"] = self.whole._updated(formula, options)
        return model

    def _later(self, newer: Any) -> NoReturn:
        raise ModelError("A refit needs the other segments' new amounts too.")

    @property
    def _recorded(self) -> Model[Any]:
        return self.whole

    @property
    def _uses_exposure(self) -> bool:
        return self.whole._uses_exposure

    def _whole_exposure(self, grid: Grid) -> Array:
        return self.whole._whole_exposure(grid)

    def __repr__(self) -> str:
        return repr(self.whole)
