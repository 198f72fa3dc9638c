"""What the upper layers may know of models, triangles and estimates."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import ReservingError
from glmreserve.forecast.estimate import Estimate, Law, SimulatedEstimate
from glmreserve.formula.variables import Scope
from glmreserve.model.base import Model
from glmreserve.results.base import Results
from glmreserve.results.one_year import OneYear
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.triangle import Triangle


class InnerModel(NamedTuple):
    """A model, fitted or not."""

    of: Model[Results]

    @property
    def grid(self) -> Grid:
        """The cells that it forecasts."""
        return self.of._grid

    @property
    def formula(self) -> str | None:
        """Where it has one."""
        return self.of._formula

    @property
    def variables(self) -> Scope:
        """The user's own, as they stood when it was made."""
        return self.of._variables

    @property
    def recorded(self) -> Model[Results]:
        """The model that a file records: for a segment, the whole book's."""
        return self.of._recorded

    @property
    def uses_exposure(self) -> bool:
        """Whether its figures depend on one."""
        return self.of._uses_exposure

    @property
    def is_stored(self) -> bool:
        """Whether it is only the record of a model, from a file."""
        return self.of._is_stored

    @property
    def is_slow(self) -> bool:
        """Whether a fit takes seconds on a large triangle."""
        return self.of._is_slow

    @property
    def is_calibrated(self) -> bool:
        """Whether its intervals have held on real outcomes."""
        return self.of._is_calibrated

    @property
    def batch_key(self) -> tuple[object, ...] | None:
        """What the models that `fit_batch` takes together share."""
        return self.of._batch_key

    def triangles(self) -> list[Triangle]:
        """Its own data, from the one that it forecasts."""
        return self.of._triangles()

    def fit_with(self, seed: int | None) -> Results:
        """Fit, with this seed if the fit is itself a simulation."""
        return self.of._fit_with(seed)

    def fit_batch(self, models: Sequence[Model[Results]]) -> list[Results | ReservingError]:
        """The results or the refusal of each."""
        return self.of._fit_batch(models)

    def refusal(self, error: ReservingError) -> ReservingError:
        """The real cause of one."""
        return self.of._refusal(error)

    def earlier(self, months: int) -> Model[Results]:
        """The same model on the data of so many months before."""
        return self.of._earlier(months)

    def updated(self, formula: str | None, options: dict[str, Any]) -> Model[Results]:
        """The same model with other options."""
        return self.of._updated(formula, options)


class InnerTriangle(NamedTuple):
    """A triangle."""

    of: Triangle

    @property
    def grid(self) -> Grid:
        """Its cells."""
        return self.of._grid

    @property
    def notes(self) -> tuple[str, ...]:
        """Each of its own kind."""
        return self.of._notes

    def shown(self) -> tuple[str, pd.DataFrame]:
        """Its heading, and its amounts as text."""
        return self.of._shown()


class InnerEstimate(NamedTuple):
    """An estimate."""

    of: Estimate

    @property
    def safe_method(self) -> Law | None:
        """The default law, or the normal one where that is in doubt."""
        return self.of._safe_method

    def doubts(self) -> list[str]:
        """Warnings on the default law."""
        return self.of._doubts()

    def percentile(self, outcome: float) -> float:
        """Where an outcome fell."""
        return self.of._percentile(outcome)

    def law(self, method: str | None) -> tuple[str, float, float]:
        """A law's name and its two parameters."""
        return self.of._law(method)


def stored_name(kind: type[Model[Results]]) -> str:
    """What a file calls a model."""
    return kind._stored_name()


def triangle_on(grid: Grid, source: Mapping[str, str] | None = None) -> Triangle:
    """The triangle of some cells."""
    return Triangle._of(grid, source)


def years_of(view: OneYear) -> tuple[list[Estimate], list[Estimate]]:
    """The rows of its ``run_off`` and of its ``by_origin``."""
    return view._years, view._origins


def effective_samples(estimate: SimulatedEstimate) -> float:
    """How many independent ones its samples are worth."""
    return estimate._effective


def simulated_estimate(
    samples: Array, parameter_variance: float, effective: float
) -> SimulatedEstimate:
    """From its samples."""
    return SimulatedEstimate._of(samples, parameter_variance, effective)
