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
from glmreserve.notes import say
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.stack import Stack


class OptionReader:
    """The part of a model that turns its options into arrays.

    A model may be refitted on earlier or later data than its options were written for. So an
    array is read against the grid that it was given with, and is then cut to the present one.
    Each reader takes the option's name, for its messages, and then the option's value.
    """

    @property
    def _grid(self) -> Grid:
        """The cells that are being fitted."""
        raise NotImplementedError

    @property
    def _given_grid(self) -> Grid:
        """The grid that arrays among the options were written for, before any cut."""
        return vars(self)["_given"]

    @property
    def _variables(self) -> Scope:
        """The user's variables that the expressions name, as they were when it was made."""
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
        """Read an expression or an array as a value or NaN in each cell of `grid`.

        An expression sees the columns of `table`, which is the grid's own by default, and any
        warnings on it are added to `notes`. With `steps`, the option is of link ratios.
        """
        if option is None:
            return None
        if isinstance(option, str):
            table = grid.table if table is None else table
            values = evaluate(option, table, self._variables, name).reshape(grid.shape)
            if not self._is_cut:
                notes += doubts(option, table, self._variables, name)
            return values
        if isinstance(grid, Stack):
            if self._is_cut:
                raise ModelError(f"To refit a book on other data, give {name} as an expression.")
            return cell_array(option, grid, name, only=grid.observed, steps=steps)
        given = self._given_grid.extended(grid.tail)
        values = cell_array(option, given, name, only=given.observed, steps=steps)
        return values[: grid.shape[0], : grid.shape[1]]

    def _excluded(
        self,
        exclude: CellValues | None,
        grid: Grid,
        known: Array,
        notes: list[str],
        table: pd.DataFrame,
        steps: bool,
    ) -> Array:
        """Mark the `known` cells in which `exclude` holds, and warn of a part that selects none."""
        warnings: list[str] = []
        values = self._cells("exclude", exclude, grid, table, warnings, steps=steps)
        if values is None:
            return np.zeros(grid.shape, dtype=bool)
        values = np.nan_to_num(values)
        if not np.isin(values[known], (0, 1)).all():
            raise ModelError(
                'exclude must be true or false in each cell, as in "(origin == 2003) & (dev == 2)".'
            )
        excluded = known & (values == 1)
        notes += warnings
        if warnings or self._is_cut:  # either explains why a part may select nothing
            return excluded
        parts = alternatives(exclude) if isinstance(exclude, str) else []
        idle = []
        for part in parts:
            selected = evaluate(part, table, self._variables, "exclude")
            if not selected[known.ravel()].any():
                idle.append(part)
        if idle or (values.any() and not excluded.any()):
            notes.append(nothing_excluded(idle, len(parts) > 1, table, steps))
        return excluded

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
        """Give each cell's weight, with zeros where `exclude` holds among the `known` cells.

        `notes`, `table` and `steps` are as for `_cells`.
        """
        if exclude is None and weights is None:
            return np.ones(grid.shape)
        if table is None:
            table = grid.table
        excluded = self._excluded(exclude, grid, known, notes, table, steps)
        values = self._cells("weights", weights, grid, table, notes, steps=steps)
        if values is None:
            values = np.ones(grid.shape)
        if not self._is_cut:
            notes += weight_doubts(weights, values, grid, table, self._variables, steps)
        elif grid.now > self._given_grid.now:  # a table of weights has none for the newer cells
            typical = typical_weight(values, known & (values > 0), grid)
            values = np.nan_to_num(values, nan=typical)
        values = np.where(excluded, 0.0, values)
        unusable = known & ~(np.isfinite(values) & (values >= 0))
        if unusable.any():
            raise ModelError(
                say(
                    "The weight is missing, negative or infinite in {}.", grid.name_cells(unusable)
                ),
                "Give each known cell a weight of at least 0, where 0 leaves it out.",
            )
        return values

    def _by_origin(self, name: str, option: LabelValues | None) -> Array:
        """Read an option that has one value for each origin."""
        values = by_label(option, self._given_grid.origins, name, "origin")
        return values[: self._grid.shape[0]]

    def _selected(self, name: str, option: LabelValues | None, *, steps: bool = True) -> Array:
        """Read the user's selections by development, with NaN where there is none.

        With `steps` each is for the step from a development to the next, so the last has none.
        """
        count = self._grid.shape[1]
        if steps:
            count -= 1
        if option is None:
            return np.full(count, np.nan)
        labels = self._given_grid.devs
        if steps:
            labels = labels[:-1]
        values = by_label(option, labels, name, "development", partial=True)
        infinite = np.isinf(values)
        if infinite.any():
            raise ModelError(f"{name} is infinite at development {listed(labels[infinite])}.")
        return values[:count]
