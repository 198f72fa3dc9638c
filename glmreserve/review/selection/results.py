"""Results of a selection: its own means, with another fit's errors round them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from glmreserve._text import label
from glmreserve._types import Array
from glmreserve.forecast.mapped import MappedSimulator, Shifted
from glmreserve.forecast.simulated import Request
from glmreserve.model.record import ModelRecord
from glmreserve.results.columns import COLUMNS
from glmreserve.results.core import Core, Record
from glmreserve.results.one_year import OneYear
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.results.results import Results, SimulatedResults
from glmreserve.results.simulation import Simulation, bootstrap, new_notes
from glmreserve.warn import issue, quietly


@dataclass(frozen=True, eq=False)
class Choice:
    """What was selected. Its tables have a row for each origin, and a column for each fit."""

    ultimates: pd.DataFrame
    weights: pd.DataFrame
    override: Array  #: NaN where there is none
    reasons: dict[str, str]
    spread: Hashable  #: the name of the fit that gives the range


class SelectionRecord(ModelRecord):
    """The record of a `choice` among a model's fits, whose range is that of `ranged`."""

    title = "Selection"

    def __init__(
        self, model: Any, forecast: Shifted, choice: Choice, ranged: Results, notes: Sequence[str]
    ) -> None:
        self.model = model
        self.grid = forecast.grid
        self.forecast = forecast
        self.choice = choice
        self.ranged = ranged
        self.notes = notes

    @property
    def params(self) -> pd.Series:
        """The selected ultimates."""
        return self.grid.by_origin(self.forecast.ultimates, "ultimate")

    @property
    def regression_record(self) -> Record:
        """The record of the regression behind the fit that gives the range."""
        return self.ranged._record.regression_record

    def facts(self) -> dict[str, str]:
        """Name the fit that gives the range, and every reason."""
        facts = {"Range": f"that of {label(self.choice.spread)}, shifted to the selection"}
        return facts | {f"Reason, {key}": text for key, text in self.choice.reasons.items()}

    def origin_columns(self) -> pd.DataFrame:
        """Give each fit's ultimates, under a name that no other column has."""
        ultimates = self.choice.ultimates
        names = {name: f"{name} (fit)" for name in ultimates if name in COLUMNS}
        return ultimates.rename(columns=names).rename_axis(columns=None)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the ultimates side by side, and the weights."""
        ultimates = self.origin_columns()
        if np.isfinite(self.choice.override).any():
            ultimates["override"] = self.choice.override
        ultimates["selected"] = self.params
        return {
            "ultimates": ultimates.rename_axis(columns="ultimate"),
            "weights": self.choice.weights.copy(),
        }

    def blend(self) -> list[tuple[Any, Array]]:
        """Give the fits, each with its weight in the origins that have no override."""
        weights = self.choice.weights.to_numpy().T * np.isnan(self.choice.override)
        return list(zip(self.model.fits.values(), weights, strict=True))

    def responsiveness(self) -> Responsiveness:
        """Tell how far the fit that gives the range follows the claims."""
        return self.ranged._unviewed._record.responsiveness()

    def one_year_formula(self, results: Core, factors: Array) -> OneYear:
        """Use the formula of a fit that stands alone, without an override."""
        fit, *others = self.model.fits.values()
        if others or np.isfinite(self.choice.override).any():
            return super().one_year_formula(results, factors)
        return fit._record.one_year_formula(results, factors)

    def own_bootstrap(self, results: Core, request: Request) -> Core:
        """Simulate the fit that gives the range, and move it to the selection."""
        with quietly():
            ranged = cast(SimulatedResults, bootstrap(self.ranged, request))
            simulated = self.moved(results, ranged, request.keywords)
        simulated = simulated._noting(*new_notes(ranged, ranged.fit))
        issue(new_notes(simulated, results))
        return simulated

    def moved(
        self, selection: Core, ranged: SimulatedResults, keywords: dict[str, Any] | None = None
    ) -> "SimulatedSelection":
        """Centre a simulation of the fit that gives the range on the selection."""
        replicates = ranged._forecast
        cells = self.forecast.cells_from(replicates.mean)
        simulator = MappedSimulator(replicates.run.simulator, self.forecast, cells)
        simulator.refits = False
        simulator.notes = []  # the selection has them already, under the fit's name
        forecast = replicates.mapped(self.forecast, simulator)
        record = _SimulatedSelectionRecord(selection, forecast, keywords)
        return SimulatedSelection(forecast, selection._basis, record)


class _SimulatedSelectionRecord(Simulation):
    def tables(self) -> dict[str, pd.DataFrame]:
        return self.source._record.tables() | super().tables()


class SelectionResults(Results):
    """Results of `select`. Their `params` are the selected ultimates."""

    @property
    def _choice(self) -> Choice:
        return cast(SelectionRecord, self._record).choice

    @property
    def fits(self) -> dict[Any, Results]:
        """The fits that were selected from, by name."""
        return dict(self.model.fits)

    @property
    def weights(self) -> pd.DataFrame:
        """Each fit's weight in each origin, before any override."""
        return self._choice.weights.copy()

    @property
    def reasons(self) -> dict[str, str]:
        """The reasons that were recorded, by choice."""
        return dict(self._choice.reasons)


class SimulatedSelection(SimulatedResults):
    """Results of `select`, where the range is simulated."""

    @property
    def fits(self) -> dict[Any, Results]:
        """The fits that were selected from, by name."""
        return cast(SelectionResults, self.fit).fits

    @property
    def weights(self) -> pd.DataFrame:
        """Each fit's weight in each origin, before any override."""
        return cast(SelectionResults, self.fit).weights

    @property
    def reasons(self) -> dict[str, str]:
        """The reasons that were recorded, by choice."""
        return cast(SelectionResults, self.fit).reasons
