"""The record of results that are made of other results."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from glmreserve._types import Array, Seed
from glmreserve.results.core import Core, Record
from glmreserve.results.one_year import OneYear
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.triangle.grid import Grid


class Derived(Record):
    """A record that answers as that of its `source` does, unless a subclass knows better."""

    def __init__(self, source: Core, grid: Grid, title: str, notes: Sequence[str] = ()) -> None:
        self.source = source
        self.grid = grid
        self.title = title
        self.model = source._record.model
        self.notes = [*source._notes, *notes]

    @property
    def formula(self) -> str | None:
        """The source's formula."""
        return self.source._record.formula

    @property
    def params(self) -> pd.Series:
        """The source's estimates."""
        return self.source._record.params

    def facts(self) -> dict[str, str]:
        """Give the source's lines in the summary."""
        return self.source._record.facts()

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the source's own tables."""
        return self.source._record.tables()

    def origin_columns(self) -> pd.DataFrame | None:
        """Give the source's further columns by origin."""
        return self.source._record.origin_columns()

    def long_table(self) -> pd.DataFrame:
        """Give the source's long table."""
        return self.source._record.long_table()

    @property
    def regression_record(self) -> Record:
        """The record of the regression behind the source."""
        return self.source._record.regression_record

    def responsiveness(self) -> Responsiveness:
        """Tell how far the source's ultimates follow the claims."""
        return self.source._record.responsiveness()

    def blend(self) -> list[tuple[Any, Array]] | None:
        """Give the source's fits and weights, if it is a selection."""
        return self.source._record.blend()

    def simulated_year(self, results: Core, n: int, seed: Seed, progress: bool) -> OneYear:
        """Simulate the one-year view in the way that the source does."""
        return self.source._record.simulated_year(results, n, seed, progress)
