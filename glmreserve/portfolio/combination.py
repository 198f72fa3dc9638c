"""Results that were fitted apart, as the segments of one book."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn, cast

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array, Seed
from glmreserve.errors import ModelError
from glmreserve.forecast.correlation import Correlation, Given
from glmreserve.model.base import Model
from glmreserve.notes import segment_name
from glmreserve.portfolio.combined import CombinedResults
from glmreserve.results.base import Results, SimulatedResults, named_fits
from glmreserve.results.one_year import OneYear
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack, valuation_notes
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_count
from glmreserve.warn import assumption_warning, data_warning


def _some(fits: Mapping[Any, Results], test: Callable[[Results], object]) -> str:
    return listed((segment_name(name) for name, fit in fits.items() if test(fit)), 3)


@dataclass(frozen=True, eq=False, repr=False)
class Combination(Model[Results]):
    """The choices behind `combine`."""

    fits: Mapping[Any, Results]
    correlation: Given = 0.0
    seed: int = 0
    levels: tuple[Any, ...] = ()  #: the names of the columns that name a segment
    #: What a portfolio had to say of the whole, such as that some segments failed.
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        fits = vars(self)["fits"] = dict(named_fits(self.fits))
        if books := _some(fits, lambda x: x.segments):
            raise ModelError(
                f"{books} is itself a book. Give its segments, each under its own name, and a "
                "matrix of correlations."
            )
        if (counts := _some(fits, lambda x: x._grid.kind == "count")) and _some(
            fits, lambda x: x._grid.kind in ("paid", "incurred")
        ):
            raise ModelError(
                f"{counts} is of counts, which can't be added to amounts. Leave it out."
            )
        if (whole := _some(fits, lambda x: x._part_earned)) and _some(fits, lambda x: x._is_earned):
            raise ModelError(
                f"{whole} includes claims yet to occur, unlike the earned segments. Combine the "
                "whole fits, and take earned() of the total."
            )
        super().__post_init__()

    def _check(self) -> None:
        check_count("seed", self.seed)
        _ = self._correlation

    @cached_property
    def _correlation(self) -> Correlation:
        return Correlation(self.correlation, list(self.fits))

    @cached_property
    def _triangle(self) -> Triangle:
        grids = {name: fit.triangle._grid for name, fit in self.fits.items()}
        valuation_notes(grids)
        return Triangle._of(Stack.of(grids, self.levels))

    @property
    def _uses_exposure(self) -> bool:
        return False

    def _whole_exposure(self, grid: Grid) -> Array:
        return np.concatenate([fit._volumes for fit in self.fits.values()])

    def _doubts(self) -> list[str]:
        fits = self.fits
        notes = valuation_notes({name: fit.triangle._grid for name, fit in fits.items()})
        if (ibnr := _some(fits, lambda x: x._noun == "IBNR")) and _some(
            fits, lambda x: x._noun != "IBNR"
        ):
            notes.append(
                data_warning(
                    f"The figure of {ibnr} is IBNR and the others' are not, so the total lacks "
                    "those case reserves. Give its unpaid(paid)."
                )
            )
        wholes = [getattr(x.model, "whole", None) for x in fits.values()]
        if any(x is not None and wholes.count(x) > 1 for x in dict.fromkeys(wholes)):
            text = (
                "Some segments come from one model, whose own dependence between them is set aside"
            )
            notes.append(
                assumption_warning(f"{text} for the correlation given. Its own total keeps that.")
            )
        return [*notes, *map(data_warning, self.warnings)]

    def _fit(self) -> Results:
        fit = CombinedResults(self, self._doubts())
        simulated = {k: x for k, x in self.fits.items() if isinstance(x, SimulatedResults)}
        return fit._joined(simulated, self.seed) if len(simulated) == len(self.fits) else fit

    def _unsaid(self, notes: Iterable[str]) -> list[str]:
        """All else was issued when the segments were fitted."""
        return self._doubts()

    def _with_fits(self, fits: Mapping[Any, Results]) -> Results:
        return replace(self, fits=fits)._fit()

    def _earlier(self, months: int) -> NoReturn:
        name = next(iter(self.fits))
        raise ModelError(f"The segments were fitted apart, so test each one, as in fit[{name!r}].")

    def _year_ahead(self, fit: Results, n: int, seed: Seed, progress: bool) -> OneYear:
        whole = cast(CombinedResults, fit.fit if isinstance(fit, SimulatedResults) else fit)
        return whole._simulated_year(n, seed, progress)
