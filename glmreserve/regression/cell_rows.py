"""Rows of the long table, as the user gives them to a regression's ``predict``."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.formula.matrices import Matrix, dense
from glmreserve.regression.problem import Problem
from glmreserve.triangle.stack import Stack


def is_long_table(exog: object) -> bool:
    """Tell rows of ``fit.cells`` from rows of a design."""
    return isinstance(exog, pd.DataFrame) and {"origin", "dev", "observed"} <= set(exog)


def no_formula() -> ModelError:
    """Make the refusal of a regression that has no design for the cells outside it."""
    return ModelError(
        "This regression has no formula, so it can't predict rows of the long table. Use "
        "fit.predict(), or give rows like those of regression.model.exog."
    )


@dataclass(frozen=True, eq=False)
class CellDesign:
    """What a regression with a formula needs to predict any cell of the long table."""

    problem: Problem
    matrix: Matrix  #: has a row for every cell
    change: Array  #: turns its columns into those on which statsmodels made the fit
    offset: Array
    weights: Array

    def exog(self, rows: Array) -> Array:
        """Give some cells' rows, on the columns that statsmodels made the fit on."""
        return dense(self.matrix[rows]) @ self.change

    def locate(self, frame: pd.DataFrame, caller: str) -> Array:
        """Find each row of `frame` in the long table, and refuse any that the user has changed."""
        table = self.problem.table
        keys = ["origin", "dev"]
        if isinstance(self.problem.grid, Stack):
            keys.append("segment")
        if not set(keys) <= set(frame):
            raise ModelError(f"{caller} is the whole book's, so give it rows of the book's cells.")
        cells = pd.MultiIndex.from_frame(table[keys])
        rows = cells.get_indexer(pd.MultiIndex.from_frame(frame[keys]))
        changed = self._changed_columns(frame, table.iloc[rows].set_axis(frame.index))
        if np.any(rows < 0) or changed:
            raise ModelError(
                f"{caller} takes rows of fit.cells as they are, and these differ in "
                f"{listed(changed or keys)}. For other cells or covariates, use fit.update."
            )
        return rows

    def _changed_columns(self, given: pd.DataFrame, original: pd.DataFrame) -> list[str]:
        """List the columns that the formula reads and in which the two tables differ."""
        factors = [code for term in self.problem.terms for code in term]
        changed = []
        for name in original:
            if name not in given or not any(name in code for code in factors):
                continue
            same = given[name].eq(original[name]) | original[name].isna()
            if not same.all():
                changed.append(name)
        return changed
