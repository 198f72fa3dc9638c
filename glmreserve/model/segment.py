"""One segment of a model of a whole book."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.cell_maps import SegmentSimulator, segment_cells
from glmreserve.forecast.runs import Simulator
from glmreserve.model.base import Model
from glmreserve.notes import segment_name
from glmreserve.regression.diagnosis.residuals import Residuals
from glmreserve.results.base import MappedResults, Results
from glmreserve.results.reaction import Reaction
from glmreserve.triangle.stack import parts_of
from glmreserve.triangle.triangle import Triangle


@dataclass(frozen=True, eq=False, repr=False)
class SegmentOf(Model[Results]):
    """Fitting it fits the whole book."""

    triangle: Triangle
    whole: Model[Results]
    name: Hashable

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

    def _later(self, newer: object) -> NoReturn:
        raise ModelError("A refit needs the other segments' new amounts too.")

    @property
    def _recorded(self) -> Model[Results]:
        return self.whole

    @property
    def _uses_exposure(self) -> bool:
        return self.whole._uses_exposure

    @property
    def _has_whole_exposure(self) -> bool:
        return self.whole._has_whole_exposure

    def __repr__(self) -> str:
        return repr(self.whole)


class SegmentResults(MappedResults):
    """One segment, in a model of the whole book."""

    def __init__(self, source: Results, name: Hashable) -> None:
        stack, model = (
            source._stack,
            SegmentOf(Triangle._of(parts_of(source.triangle._grid)[name]), source.model, name),
        )
        self._source, self._name, self._cells = source, name, segment_cells(stack, name)
        self._triangle, self._title = model.triangle, f"{source._title}: {segment_name(name)}"
        self._volumes, fitted = (
            source._volumes[stack.rows[name]],
            stack.part_of(name, source._fitted),
        )
        others = tuple(f"{segment_name(x)}: " for x in stack.parts)
        own = f"{segment_name(name)}: "
        said = (*model.triangle._notes, *stack.parts[name].notes())
        notes = [
            x
            for x in source._notes
            if not x.startswith(others) or (x.startswith(own) and x[len(own) :] not in said)
        ]
        super().__init__(model, stack.parts[name], fitted, notes)

    def _steps(self) -> list[tuple[str, dict[str, Any]]]:
        return [*self._source._steps(), ("segment", {"name": self._name})]

    def _mapped(self, simulator: Simulator) -> Simulator:
        return SegmentSimulator(simulator, self._cells, None)

    def _residuals(self) -> dict[str, Residuals]:
        return self._source._residuals_of(self._name)

    def _past_variances(self) -> Array:
        return self._source._stack.part_of(self._name, self._source._past_variances())

    def _law(self) -> tuple[str, Array | float]:
        return self._source._law()

    def _reaction(self) -> Reaction:
        whole, stack = self._source._reaction(), self._source._stack
        credibility = np.broadcast_to(whole.credibility, len(stack.owner))[stack.rows[self._name]]
        return replace(whole, credibility=credibility.copy())

    def _table(self) -> pd.DataFrame:
        places = self._source._stack.places(self._name)
        return self._source._table().iloc[places].reset_index(drop=True)

    def _shares(self) -> Array:
        return self._source._shares_of(self._name)
