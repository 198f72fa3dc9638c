"""What every model shares: immutable options, read against the triangle's labels."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError, ModelError, ReservingError
from glmreserve.formula.places import PLACES
from glmreserve.formula.text import right_hand_side, terms_of, updated
from glmreserve.formula.variables import Scope, names_in
from glmreserve.model.options import OptionReader
from glmreserve.regression.solver_choice import own_solver
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack, book_grid
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import issue

R = TypeVar("R", bound=Results, covariant=True)
#: One triangle, or those of a book by name.
Triangles: TypeAlias = Triangle | Mapping[Any, Triangle]
_EXPRESSIONS = ("formula", "offset", "weights", "exclude", "dispersion")
_MUTABLE = (list, dict, np.ndarray, pd.Series, pd.DataFrame)


@cache
def _triangle_fields(kind: type) -> dict[str, bool]:
    """The options of a model that are triangles, and whether each may be None."""
    wanted = (Triangle, Triangle | None, Triangles)
    return {x.name: x.type == Triangle | None for x in fields(kind) if x.type in wanted}


@cache
def _first_field(kind: type) -> str:
    return fields(kind)[0].name


@dataclass(frozen=True, eq=False, repr=False)
class Model(OptionReader, Generic[R]):
    """A reserving method with its data and options. Its first field is a triangle."""

    #: Whether even its means come from a sampler, which makes a refit slow and noisy.
    _is_sampled: ClassVar[bool] = False
    _is_slow: ClassVar[bool] = False  #: whether a fit takes seconds on a large triangle
    _is_stored: ClassVar[bool] = False  #: whether it is only the record of a model, from a file
    _takes_books: ClassVar[bool] = False  #: whether its triangle may be several, by name
    _is_calibrated: ClassVar[bool] = False  #: whether its intervals have held on real outcomes

    def __post_init__(self) -> None:
        given = vars(self)
        for name, optional in _triangle_fields(cast(type, type(self))).items():
            value = given[name]
            if not (type(value) is Triangle and type(value._grid) is Grid) and not (
                optional and value is None
            ):
                given[name] = self._as_triangle(name, value)
        for name, value in given.items():
            if value is not None and isinstance(value, _MUTABLE):
                shallow = name in ("variables", "fits", "triangle") and isinstance(value, dict)
                given[name] = dict(value) if shallow else copy.deepcopy(value)
        texts = [text for name in _EXPRESSIONS if isinstance(text := given.get(name), str)]
        scope = Scope(*texts, given=given.get("variables"))
        given.update(_scope=scope, _given=self._triangle._grid)
        self._check()

    def _as_triangle(self, name: str, value: Any) -> Triangle:
        """A book's segments become one triangle, with each below the one before."""
        kind, stacked = type(self).__name__, isinstance(getattr(value, "_grid", None), Stack)
        named = isinstance(value, Mapping) and any(isinstance(x, Triangle) for x in value.values())
        if (named or stacked) and not self._takes_books:
            raise DataError(
                f"{kind} takes one triangle. For a whole book, use book.fit(gr.{kind}) and "
                "gr.combine, or a model of all the segments: GLM, LogLinear or "
                "MultivariateChainLadder."
            )
        if named:
            triangle = Triangle._of(book_grid(value, kind))
            issue(x for x in triangle._grid.remarks if x not in getattr(value, "_notes", ()))
            return triangle
        if not isinstance(value, Triangle):
            raise DataError(
                f"{name} must be a Triangle, not a {type(value).__name__}. Build one with "
                "Triangle(data), Triangle.from_long or read_triangle."
            )
        return value

    @classmethod
    def _stored_name(cls) -> str:
        return cls.__name__

    @property
    def _model_to_save(self) -> "Model[Results]":
        """The model that a file records, from which the results' steps lead."""
        return self

    def _updated(self, formula: str | None, options: dict[str, Any]) -> Self:
        """The same model with other options. What the old ones name stays as it was."""
        names = [field.name for field in fields(self)]
        if formula is not None and "formula" not in names:
            raise ModelError(
                f"{type(self).__name__} has no formula. Change its options by keyword, as in "
                f"update({names[1]}=...)."
            )
        if unknown := [name for name in options if name not in names]:
            raise ModelError(
                f"{type(self).__name__} has no option {listed(unknown)}. It takes "
                f"{listed(names, 20)}."
            )
        texts = [formula, *(options.get(name) for name in _EXPRESSIONS)]
        if formula is not None:
            options = {**options, "formula": updated(self._formula or "", formula)}
        given = {**(getattr(self, "variables", None) or {}), **(options.get("variables") or {})}
        scope = Scope(*texts, *options.get("variables") or (), given=given)
        kept = [getattr(self, name, None) for name in _EXPRESSIONS if name not in options]
        if formula is not None and options["formula"] != " ".join(formula.split()):
            both = set(terms_of(options["formula"])) & set(
                terms_of(right_hand_side(self._formula or ""))
            )
            kept += [code for term in both for code in term]
        used = {name for text in kept if isinstance(text, str) for name in names_in(text)}
        if moved := sorted(scope.changed_since(self._variables) & used - {*given, *PLACES}):
            raise ModelError(
                f"{listed(moved)} has changed since the model was made, and both its old parts and "
                "the new ones name it. Use another name in the new parts, or set it for all with "
                f'variables={{"{moved[0]}": {moved[0]}}}.'
            )
        model = replace(self, **options | ({"variables": given} if given else {}))
        vars(model)["_scope"] = scope.over(self._variables)
        return model

    def _check(self) -> None:
        """Refuse options that are wrong whatever the data."""

    def _fit(self) -> R:
        raise NotImplementedError

    def fit(self) -> R:
        """Fit the model.

        Returns
        -------
        Results

        Raises
        ------
        ReservingError
            If the data can't give a sound figure. The message names the cause.
        """
        return self._finished(self._fit)

    def _finished(self, work: Callable[[], R]) -> R:
        with np.errstate(all="ignore"):
            try:
                results = work()
            except ReservingError as error:
                raise self._refusal(error) from None
        if results._notes:
            issue(self._notes_to_issue(results._notes))
        return results

    def _notes_to_issue(self, notes: Iterable[str]) -> list[str]:
        """Those of a fit's notes that weren't issued when its data were built."""
        said = {note for x in (self._triangle, *self._triangles()) for note in x._notes}
        return [note for note in notes if note not in said]

    def _refusal(self, error: ReservingError) -> ReservingError:
        """Uneven valuations are the real cause, whatever the method tripped over."""
        return DataError(str(self._grid.uneven)) if self._grid.uneven else error

    @property
    def _batch_key(self) -> tuple[object, ...] | None:
        """What the models that `_fit_batch` can take together share. None if it takes none."""
        return None

    def _fit_batch(self, models: Sequence[Self]) -> list[Results | ReservingError]:
        """The results or the refusal of each of some models with this one's `_batch_key`."""
        raise NotImplementedError

    def _fit_with(self, seed: int | None) -> R:
        """Fit, with this seed if the fit is itself a simulation."""
        return self.fit()

    def _earlier(self, months: int) -> Self:
        """The same model on the data of so many months before, with every fit in it redone."""
        model = copy.copy(self)
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Triangle):
                vars(model)[field.name] = value._until(self._grid.now - months)
            elif isinstance(value, Results) and not value.model._is_stored:
                # Its data may run to another date than ours, and must not pass our cut.
                ahead = value.triangle._grid.months_after(self._grid)
                vars(model)[field.name] = value.model._earlier(max(0, months + ahead))._fit_with(0)
        return model

    def _quick_fit(self) -> Results:
        """A fit for its means alone."""
        with own_solver():
            return self._fit_with(0)

    def _triangles(self) -> list[Triangle]:
        """The book's own data, from the one whose cells are forecast."""
        given = (getattr(self, field.name) for field in fields(self))
        return list(dict.fromkeys([self._triangle, *(x for x in given if isinstance(x, Triangle))]))

    def _later(self, newer: Callable[[Triangle], Triangle]) -> Self:
        """The same model, with each triangle's `newer` one, and a fit of one of them redone."""
        model = copy.copy(self)
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Triangle):
                vars(model)[field.name] = newer(value)
            elif isinstance(value, Results) and not value.model._is_stored:
                if newer(value.triangle) is value.triangle:
                    continue  # a benchmark's data stay as they are
                vars(model)[field.name] = value.model._later(newer)._quick_fit()
        return model

    def _source_for(self, triangle: Triangle, fit: Results) -> Results | None:
        """The fit whose errors stand for one of `_triangles`, given this model's own."""
        return fit if triangle == fit.triangle else None

    @property
    def _triangle(self) -> Triangle:
        """The triangle whose future cells are forecast."""
        return getattr(self, _first_field(cast(type, type(self))))

    @property
    def _grid(self) -> Grid:
        return self._triangle._grid

    @property
    def _uses_exposure(self) -> bool:
        return False

    @property
    def _has_whole_exposure(self) -> bool:
        """Whether that of an origin which isn't over is its whole period's, and not the earned."""
        return False

    @property
    def _has_prior_ultimates(self) -> bool:
        return False

    @property
    def _formula(self) -> str | None:
        return None

    def _whole_exposure(self, grid: Grid) -> Array:
        """The exposure of each origin's whole period, and NaN if there is none."""
        if grid.exposure is None:
            return np.full(grid.shape[0], np.nan)
        return grid.exposure / (1.0 if self._has_whole_exposure else grid.exposure_share)

    def __repr__(self) -> str:
        options = [
            f"{field.name}={_brief(value)}"
            for field in fields(self)[1:]
            if _brief(value := getattr(self, field.name)) != _brief(field.default)
        ]
        return f"{type(self).__name__}({', '.join([fields(self)[0].name, *options])})"


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_brief(x)}" for key, x in value.items()) + "}"
    if isinstance(value, Results):
        return f"{value.model!r}.fit()"
    if isinstance(value, Triangle | pd.DataFrame) or np.size(getattr(value, "shape", ())) > 1:
        return f"<{type(value).__name__} of shape {value.shape}>"
    if isinstance(value, pd.Series):
        return repr(value.to_dict())
    return repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def left_out_cells(grid: Grid, cells: Array) -> list[str]:
    """Record the increments that the user has excluded."""
    names = grid.name_cells(cells)
    return [f"Left out of the fit, and still counted as paid: {names}."] if names else []
