"""One segment of a model of a whole book."""

import copy
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.mapped import SegmentPart
from glmreserve.model.base import Model
from glmreserve.model.record import ModelRecord, exposure_remark
from glmreserve.notes import about_segment, as_note, segment_name
from glmreserve.regression.diagnosis.residuals import Residuals
from glmreserve.results.basis import Basis
from glmreserve.results.core import Core, Step
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.results.results import Results
from glmreserve.triangle.stack import parts_of
from glmreserve.triangle.triangle import Triangle

_ResidualsOf = Callable[[Hashable], dict[str, Residuals]]


@dataclass(frozen=True, eq=False, repr=False)
class SegmentOf(Model[Results]):
    """The model of one segment. Fitting it fits the model of the `whole` book."""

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
    def _model_to_save(self) -> Model[Results]:
        return self.whole

    @property
    def _uses_exposure(self) -> bool:
        return self.whole._uses_exposure

    @property
    def _has_whole_exposure(self) -> bool:
        return self.whole._has_whole_exposure

    def __repr__(self) -> str:
        return repr(self.whole)


class _SegmentRecord(ModelRecord):
    """The record of one segment, which shares the regression of its book."""

    def __init__(self, book: Core, model: SegmentOf, residuals_of: _ResidualsOf) -> None:
        self._book = book._record
        self._stack = book._forecast.stack
        self._name = model.name
        self._residuals_of = residuals_of
        self.model = model
        self.grid = self._stack.parts[model.name]
        self.title = f"{book._record.title}: {segment_name(model.name)}"
        # The segment says these itself, without its name before them.
        on_data = [*model.triangle._notes, *self.grid.notes()]
        repeated = {about_segment(model.name, note) for note in on_data}
        self.notes = [
            note
            for note in map(as_note, book._notes)
            if note.segment in (None, model.name) and note not in repeated
        ]

    @property
    def regression(self) -> Any:
        return self._book.regression

    @property
    def params(self) -> pd.Series:
        return self._book.params

    def facts(self) -> dict[str, str]:
        return self._book.facts()

    def long_table(self) -> pd.DataFrame:
        rows = self._stack.places(self._name)
        return self._book.long_table().iloc[rows].reset_index(drop=True)

    def residuals(self) -> dict[str, Residuals]:
        return self._residuals_of(self._name)

    def responsiveness(self) -> Responsiveness:
        whole = self._book.responsiveness()
        credibility = np.broadcast_to(whole.credibility, len(self._stack.owner))
        return replace(whole, credibility=credibility[self._stack.rows[self._name]].copy())

    def steps(self) -> list[Step]:
        return [*self._book.steps(), ("segment", {"name": self._name})]


def segment_results(
    book: Core, name: Hashable, shares: Array, residuals_of: _ResidualsOf
) -> Results:
    """Give one segment's part of a fit of a whole book, whose own pattern is `shares`."""
    triangle = Triangle._of(parts_of(book._basis.triangle._grid)[name])
    model = SegmentOf(triangle, book._record.model, name)
    forecast = SegmentPart(book._forecast, name, shares)
    volumes = book._basis.volumes[book._forecast.stack.rows[name]]
    remark = exposure_remark(model, forecast.grid)
    basis = Basis(triangle, forecast.grid, volumes, exposure_remark=remark)
    return Results(forecast, basis, _SegmentRecord(book, model, residuals_of))
