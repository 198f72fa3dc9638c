"""The record and the basis of results that come straight from a model."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from glmreserve._text import number
from glmreserve._types import Seed
from glmreserve.model.base import Model
from glmreserve.model.year_ahead import simulated_year
from glmreserve.notes import say, sentences
from glmreserve.results.basis import Basis
from glmreserve.results.core import Core, Record, Step
from glmreserve.results.earning import first_running
from glmreserve.results.one_year import OneYear
from glmreserve.results.results import public
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack
from glmreserve.warn import assumption_warning


class ModelRecord(Record):
    """A record that answers for other options, or for other data, by fitting its model again."""

    keywords: Mapping[str, Any] = MappingProxyType({})  #: of the call to ``fit``

    @property
    def formula(self) -> str | None:
        """The model's formula, if it has one."""
        return self.model._formula

    def steps(self) -> list[Step]:
        """List the one call to ``fit``."""
        return [("fit", dict(self.keywords))]

    def updated(self, formula: str | None, options: dict[str, Any], seed: int | None) -> Core:
        """Fit the model with another formula or other options."""
        return self.model._updated(formula, options)._fit_with(seed)

    def simulated_year(self, results: Core, n: int, seed: Seed, progress: bool) -> OneYear:
        """Draw the next year, and fit the model again."""
        return simulated_year(public(results), n, seed, progress)


def basis_of(model: Model[Any], grid: Grid) -> Basis:
    """Give the basis of a model's own results, whose cells with any tail are `grid`."""
    volumes = model._whole_exposure(model._grid)
    return Basis(model._triangle, grid, volumes, exposure_remark=exposure_remark(model, grid))


def exposure_remark(model: Model[Any], grid: Grid) -> str:
    """Say what a model made of the exposure of the first origin that isn't over, if any."""
    if grid.is_over:
        return ""
    cure = say("give {full_exposure}.", full_exposure=True)
    if isinstance(grid, Stack):
        if model._uses_exposure and not model._has_whole_exposure:
            return sentences("Its exposure is taken as earned to date. If it isn't,", cure)
        return ""
    if model._has_prior_ultimates:
        return "Its prior is taken as the whole period's."
    exposure = model._grid.exposure
    if exposure is None:
        return ""
    row = first_running(grid)
    given = exposure[row]
    whole = model._whole_exposure(model._grid)[row]
    if whole == given or not np.isfinite(whole):
        return ""
    taken = f"Its exposure of {number(given)} is taken as earned to date"
    if not model._uses_exposure:
        return f"{taken} in the loss ratio."
    taken = f"{taken}, or {number(whole)} for the whole period."
    if row > 0 and abs(given - exposure[row - 1]) < abs(whole - exposure[row - 1]):
        doubt = f"It looks like a whole period's, beside {number(exposure[row - 1])}: if so,"
        return assumption_warning(taken, doubt, cure)
    return sentences(taken, "If it is the whole period's,", cure)
