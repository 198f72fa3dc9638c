"""What results need of the model that made them. The models themselves are a layer above."""

from collections.abc import Hashable
from typing import Any, Protocol

from glmreserve._types import Array, Seed
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.triangle import Triangle


class Specification(Protocol):
    """Its methods that make results return `Any`, as those are defined on top of this module."""

    @property
    def _triangle(self) -> Triangle: ...

    @property
    def _grid(self) -> Grid: ...

    @property
    def _formula(self) -> str | None: ...

    @property
    def _uses_exposure(self) -> bool: ...

    @property
    def _has_whole_exposure(self) -> bool: ...

    @property
    def _has_prior_ultimates(self) -> bool: ...

    def _whole_exposure(self, grid: Grid) -> Array: ...

    def _updated(self, formula: str | None, options: dict[str, Any]) -> "Specification": ...

    def _fit_with(self, seed: int | None) -> Any: ...

    def _earned_view(self, fit: Any) -> Any: ...

    def _unpaid_view(self, fit: Any, paid: Any) -> Any: ...

    def _segment_view(self, fit: Any, name: Hashable) -> Any: ...

    def _year_ahead(self, fit: Any, n: int, seed: Seed, progress: bool) -> Any: ...
