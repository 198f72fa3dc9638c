"""Results that were fitted apart, as the model of one book."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

from glmreserve._text import listed
from glmreserve.errors import ModelError
from glmreserve.forecast.correlation import Correlation, Given
from glmreserve.forecast.summed import Summed
from glmreserve.model.base import Model
from glmreserve.model.segment import SegmentOf
from glmreserve.notes import segment_name
from glmreserve.portfolio.combined import SumRecord, paired
from glmreserve.results.basis import book_basis
from glmreserve.results.results import Results, SimulatedResults, named_fits
from glmreserve.triangle.stack import Stack, valuation_notes
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_count
from glmreserve.warn import assumption_warning, data_warning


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
        vars(self)["fits"] = dict(named_fits(self.fits))
        self._refuse_unlike()
        super().__post_init__()

    def _named(self, test: Callable[[Results], object]) -> str:
        """Name the first few segments that meet a test, and give nothing if none does."""
        return listed((segment_name(name) for name, fit in self.fits.items() if test(fit)), 3)

    def _refuse_unlike(self) -> None:
        if books := self._named(lambda fit: fit.segments):
            raise ModelError(
                f"{books} is itself a book. Give its segments, each under its own name, and a "
                "matrix of correlations."
            )
        counts = self._named(lambda fit: fit._grid.kind == "count")
        if counts and self._named(lambda fit: fit._grid.kind in ("paid", "incurred")):
            raise ModelError(
                f"{counts} is of counts, which can't be added to amounts. Leave it out."
            )
        whole = self._named(lambda fit: fit._basis.part_earned)
        if whole and self._named(lambda fit: fit._basis.is_earned):
            raise ModelError(
                f"{whole} includes claims yet to occur, unlike the earned segments. Combine the "
                "whole fits, and take earned() of the total."
            )

    def _check(self) -> None:
        check_count("seed", self.seed)
        _ = self._correlation

    @cached_property
    def _correlation(self) -> Correlation:
        return Correlation(self.correlation, list(self.fits))

    @cached_property
    def _triangle(self) -> Triangle:
        grids = {name: fit.triangle._grid for name, fit in self.fits.items()}
        valuation_notes(grids)  # which refuses different valuations
        return Triangle._of(Stack.of(grids, self.levels))

    def _doubts(self) -> list[str]:
        notes = valuation_notes({name: fit.triangle._grid for name, fit in self.fits.items()})
        ibnr = self._named(lambda fit: fit._basis.noun == "IBNR")
        if ibnr and self._named(lambda fit: fit._basis.noun != "IBNR"):
            notes.append(
                data_warning(
                    f"The figure of {ibnr} is IBNR and the others' are not, so the total lacks "
                    "those case reserves. Give its unpaid(paid)."
                )
            )
        models = [fit.model for fit in self.fits.values()]
        books = Counter(model.whole for model in models if isinstance(model, SegmentOf))
        if any(count > 1 for count in books.values()):
            notes.append(
                assumption_warning(
                    "Some segments come from one model, whose own dependence between them is set "
                    "aside for the correlation given. Its own total keeps that."
                )
            )
        return [*notes, *map(data_warning, self.warnings)]

    def _fit(self) -> Results:
        fits = self.fits
        stack = Stack.of({name: fit._grid for name, fit in fits.items()}, self.levels)
        parts = {name: fit._forecast for name, fit in fits.items()}
        forecast = Summed(stack, parts, self._correlation)
        basis = book_basis(self._triangle, stack, [fit._basis for fit in fits.values()])
        book = Results(forecast, basis, SumRecord(self, forecast, self._doubts()))
        if all(isinstance(fit, SimulatedResults) for fit in fits.values()):
            return paired(book, fits, self.seed)
        return book

    def _notes_to_issue(self, notes: Iterable[str]) -> list[str]:
        """All but the doubts on the whole were issued when the segments were fitted."""
        return self._doubts()

    def _earlier(self, months: int) -> NoReturn:
        name = next(iter(self.fits))
        raise ModelError(f"The segments were fitted apart, so test each one, as in fit[{name!r}].")
