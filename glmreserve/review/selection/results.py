"""Results of a selection: its own means, with another fit's errors round them."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._text import label
from glmreserve._types import Array
from glmreserve.forecast.cell_maps import CellMap, MappedSimulator
from glmreserve.forecast.runs import Simulator
from glmreserve.results.base import Results, SimulatedResults
from glmreserve.results.earning import without_earning
from glmreserve.results.reaction import Reaction
from glmreserve.results.tables import COLUMNS
from glmreserve.triangle.grid import Grid
from glmreserve.warn import issue, quietly

if TYPE_CHECKING:
    from glmreserve.review.selection.model import Selection


@dataclass(frozen=True, eq=False)
class Choice:
    """What was selected. Tables are origin by fit."""

    ultimates: pd.DataFrame
    weights: pd.DataFrame
    override: Array  #: NaN where there is none
    reasons: dict[str, str]
    spread: Hashable  #: the name of the fit that gives the range
    case: Array | None
    volumes: Array


class _Shifted(MappedSimulator):
    """The replicates of the range's fit, moved to a selection."""

    def __init__(self, source: Simulator, cells: CellMap, selection: "SelectionResults") -> None:
        super().__init__(source, cells, selection.pattern.to_numpy())
        self._theirs = selection._source.pattern.to_numpy()

    def shares(self, solution: Array) -> Array | None:
        """The selection's pattern, moved as that fit's is."""
        shares, ours = self._source.shares(solution), np.asarray(self._pattern)
        if shares is None or not np.ptp(shares, axis=1).any():
            return None
        moves = np.zeros((len(ours), shares.shape[1]))
        columns = np.minimum(np.arange(len(shares)), len(ours) - 1)
        np.add.at(moves, columns, shares / shares.sum(axis=0) - self._theirs[:, None])
        return ours[:, None] + moves


class SelectionResults(Results):
    """Results of `select`."""

    _model: "Selection"
    _title = "Selection"

    def __init__(
        self,
        model: "Selection",
        grid: Grid,
        mean: Array,
        choice: Choice,
        source: Results,
        cells: CellMap,
        notes: list[str],
    ) -> None:
        self._choice, self._source, self._cells = choice, source, cells
        self._case, self._volumes, self._is_earned = choice.case, choice.volumes, source._is_earned
        super().__init__(model, grid, grid.filled(mean, np.nan), notes)

    @property
    def fits(self) -> dict[Any, Results]:
        """The fits that were selected from, by name."""
        return dict(self._model.fits)

    @property
    def weights(self) -> pd.DataFrame:
        """Each fit's weight in each origin, before any override."""
        return self._choice.weights.copy()

    @property
    def reasons(self) -> dict[str, str]:
        """The reasons that were recorded, by choice."""
        return dict(self._choice.reasons)

    @property
    def regression(self) -> Any:
        """The regression of the fit that gives the range."""
        return self._source.regression

    @property
    def params(self) -> pd.Series:
        """The selected ultimates."""
        return self.by_origin()["ultimate"]

    @property
    def _judged(self) -> Results:
        return self._source._judged

    def _weighted_fits(self) -> list[tuple[Results, Array]]:
        weights = self._choice.weights.to_numpy().T * np.isnan(self._choice.override)
        return list(zip(self._model.fits.values(), weights, strict=True))

    def _reaction(self) -> Reaction:
        return self._source._unviewed._reaction()

    def _law(self) -> tuple[str, float]:
        return self._source._law()[0], np.inf

    def _past_variances(self) -> Array:
        return self._fitted * np.nan

    def _variances(self, weights: Array) -> tuple[Array, Array]:
        estimates = self._source._estimates(self._cells.weights(weights))
        process, parameter = (
            np.array([(e.process_se, e.parameter_se) for e in estimates]).reshape(-1, 2).T
        )
        return process**2, parameter**2

    def _shift(self, mean: Array) -> CellMap:
        """From the cells of the range's fit, whose means are `mean`, to the selected ones."""
        return replace(self._cells, shift=self._mean - self._cells(mean))

    def _simulator(self) -> Simulator:
        cells = self._shift(self._source._mean)
        return _Shifted(self._source._simulator(), cells, self)

    def _moved(self, simulated: SimulatedResults) -> "SimulatedSelection":
        cells, run = self._shift(simulated._mean), simulated._run
        simulator = _Shifted(run.simulator, cells, self)
        simulator.refits, simulator.notes = False, []  # the selection has them, under a name
        return SimulatedSelection(self, run.mapped(simulator, cells.draws, self._mean))

    def bootstrap(self, n: int = 10_000, **options: Any) -> SimulatedResults:
        """Simulate the fit that gives the range, and move it to the selection.

        See `Results.bootstrap`.
        """
        with quietly(), np.errstate(all="ignore"):
            simulated = self._source.bootstrap(n, **options)
            moved = self._moved(simulated)
        moved._options = simulated._options
        own = [x for x in without_earning(simulated._notes) if x not in simulated.fit._notes]
        moved._notes = tuple(dict.fromkeys([*moved._notes, *own]))
        issue(note for note in without_earning(moved._notes) if note not in self._notes)
        return moved

    def _beside(self) -> pd.DataFrame:
        names = {x: f"{x} (fit)" for x in self._choice.ultimates if x in COLUMNS}
        return self._choice.ultimates.rename(columns=names).rename_axis(columns=None)

    @property
    def _caveat(self) -> str:
        return self._source._caveat

    def _facts(self) -> dict[str, str]:
        choice = self._choice
        facts = {"Range": f"that of {label(choice.spread)}, shifted to the selection"}
        return facts | {f"Reason, {key}": text for key, text in choice.reasons.items()}

    def _working(self) -> dict[str, pd.DataFrame]:
        choice, ultimates = self._choice, self._beside()
        if np.isfinite(choice.override).any():
            ultimates["override"] = choice.override
        ultimates["selected"] = self.params
        return {"ultimates": ultimates.rename_axis(columns="ultimate"), "weights": self.weights}


class SimulatedSelection(SimulatedResults):
    """Results of `select`, where the range is simulated."""

    _fit: SelectionResults

    @property
    def fits(self) -> dict[Any, Results]:
        """The fits that were selected from, by name."""
        return self._fit.fits

    @property
    def weights(self) -> pd.DataFrame:
        """Each fit's weight in each origin, before any override."""
        return self._fit.weights

    @property
    def reasons(self) -> dict[str, str]:
        """The reasons that were recorded, by choice."""
        return self._fit.reasons

    def _working(self) -> dict[str, pd.DataFrame]:
        return {**self._fit._working(), **super()._working()}
