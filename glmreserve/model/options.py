"""A model's options, read against its triangle's cells and labels. They survive a cut."""

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array, CellValues, LabelValues
from glmreserve.errors import ModelError
from glmreserve.formula.cell_values import cell_array
from glmreserve.formula.doubts import doubts
from glmreserve.formula.evaluation import alternatives, evaluate
from glmreserve.formula.variables import Scope
from glmreserve.model.weights import nothing_excluded, typical_weight, weight_doubts
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.stack import Stack


class OptionReader:
    """Each method takes an option's value, and its name for the messages."""

    @property
    def _grid(self) -> Grid:
        raise NotImplementedError

    @property
    def _given_grid(self) -> Grid:
        """The grid that arrays among the options were written for, before any cut."""
        return vars(self)["_given"]

    @property
    def _variables(self) -> Scope:
        return vars(self)["_scope"]

    @property
    def _is_cut(self) -> bool:
        """Whether this is a refit on other data, which its options weren't written for."""
        return self._given_grid is not self._grid

    def _cells(
        self,
        name: str,
        option: CellValues | None,
        grid: Grid,
        table: pd.DataFrame | None,
        notes: list[str],
        *,
        steps: bool = False,
    ) -> Array | None:
        """An option that is an expression or an array, with a value or NaN in each cell."""
        if option is None:
            return None
        if isinstance(option, str):
            table = grid.table if table is None else table
            values = evaluate(option, table, self._variables, name).reshape(grid.shape)
            notes += [] if self._is_cut else doubts(option, table, self._variables, name)
            return values
        if isinstance(grid, Stack):
            if self._is_cut:
                raise ModelError(f"To refit a book on other data, give {name} as an expression.")
            return cell_array(option, grid, name, only=grid.observed, steps=steps)
        given = self._given_grid.extended(grid.tail)
        values = cell_array(option, given, name, only=given.observed, steps=steps)
        return values[: grid.shape[0], : grid.shape[1]]

    def _weights(
        self,
        grid: Grid,
        known: Array,
        notes: list[str],
        table: pd.DataFrame | None = None,
        *,
        exclude: CellValues | None,
        weights: CellValues | None = None,
        steps: bool = False,
    ) -> Array:
        """The `weights` option, with zeros where `exclude` holds among the `known` cells."""
        if exclude is None and weights is None:
            return np.ones(grid.shape)
        table, count = grid.table if table is None else table, len(notes)
        left = self._cells("exclude", exclude, grid, table, notes, steps=steps)
        left = np.zeros(grid.shape) if left is None else np.nan_to_num(left)
        if not np.isin(left[known], (0, 1)).all():
            raise ModelError(
                'exclude must be true or false in each cell, as in "(origin == 2003) & (dev == 2)".'
            )
        if len(notes) == count and not self._is_cut:
            parts = alternatives(exclude) if isinstance(exclude, str) else []
            idle = [
                x
                for x in parts
                if not evaluate(x, table, self._variables, "exclude")[known.ravel()].any()
            ]
            if idle or (left.any() and not left[known].any()):
                notes.append(nothing_excluded(idle, len(parts) > 1, table, steps))
        values = self._cells("weights", weights, grid, table, notes, steps=steps)
        values = np.ones(grid.shape) if values is None else values
        if not self._is_cut:
            notes += weight_doubts(weights, values, grid, table, self._variables, steps)
        elif grid.now > self._given_grid.now:  # a table of weights has none for the newer cells
            typical = typical_weight(values, known & (values > 0), grid)
            values = np.nan_to_num(values, nan=typical)
        values = np.where(known & (left == 1), 0.0, values)
        if (bad := known & ~(np.isfinite(values) & (values >= 0))).any():
            raise ModelError(
                f"The weight is missing, negative or infinite in {grid.name_cells(bad)}. Give "
                "each known cell a weight of at least 0, where 0 leaves it out."
            )
        return values

    def _by_origin(self, name: str, option: LabelValues | None) -> Array:
        """An option with one value per origin."""
        values = by_label(option, self._given_grid.origins, name, "origin")
        return values[: self._grid.shape[0]]

    def _selected(self, name: str, option: LabelValues | None, *, steps: bool = True) -> Array:
        """The user's choices by development (or by step from it), NaN where there is none."""
        count = self._grid.shape[1] - steps
        if option is None:
            return np.full(count, np.nan)
        labels = self._given_grid.devs[: self._given_grid.shape[1] - steps]
        values = by_label(option, labels, name, "development", partial=True)
        if np.isinf(values).any():
            raise ModelError(
                f"{name} is infinite at development {listed(labels[np.isinf(values)])}."
            )
        return values[:count]
