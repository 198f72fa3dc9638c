"""What every model shares: immutable options, read against the triangle's labels."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import DataError, ReservingError
from glmreserve.formula.places import PLACES
from glmreserve.formula.snapshot import snapshot
from glmreserve.formula.text import updated
from glmreserve.formula.variables import Scope, names_in
from glmreserve.model.options import OptionReader
from glmreserve.model.updating import inherited_code, refuse_changed_variables, refuse_unknown
from glmreserve.notes import say
from glmreserve.regression.solver_choice import own_solver
from glmreserve.results.earning import without_earning
from glmreserve.results.results import Results
from glmreserve.results.views.base import views_of
from glmreserve.results.warned import was_warned_of
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack, book_grid
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import issue

R = TypeVar("R", bound=Results, covariant=True)
#: One triangle, or those of a book by name.
Triangles: TypeAlias = Triangle | Mapping[Any, Triangle]
# The options that may be text which names the user's variables.
_EXPRESSIONS = ("formula", "offset", "weights", "exclude", "dispersion")


@cache
def _triangle_fields(kind: type) -> dict[str, bool]:
    """Name the fields of a class of models that are triangles, and say if each may be None."""
    wanted = (Triangle, Triangle | None, Triangles)
    return {x.name: x.type == Triangle | None for x in fields(kind) if x.type in wanted}


@cache
def _first_field(kind: type) -> str:
    """Name the first field of a class of models."""
    return fields(kind)[0].name


def _can_refit(option: object) -> bool:
    """Tell whether an option is another model's results, and that model can be fitted again."""
    return isinstance(option, Results) and not option.model._is_stored


@dataclass(frozen=True, eq=False, repr=False)
class Model(OptionReader, Generic[R]):
    """A reserving method with its data and options. Its first field is a triangle."""

    # A method is a frozen dataclass below this one, whose fields are its data and its options.
    # It must write `_fit`, and most write `_check`. Every other hook has a default that suits
    # a method which fits one triangle by formula, and its docstring says when to replace it.

    #: Whether even its means come from a sampler, which makes a refit slow and noisy.
    _is_sampled: ClassVar[bool] = False
    _is_slow: ClassVar[bool] = False  #: whether a fit takes seconds on a large triangle
    _is_stored: ClassVar[bool] = False  #: whether it is only the record of a model, from a file
    _takes_books: ClassVar[bool] = False  #: whether its triangle may be several, by name
    _is_calibrated: ClassVar[bool] = False  #: whether its intervals have held on real outcomes

    def __post_init__(self) -> None:
        state = vars(self)  # through which a frozen dataclass can be set up
        for name, optional in _triangle_fields(cast(type, type(self))).items():
            value = state[name]
            is_single = type(value) is Triangle and type(value._grid) is Grid
            is_omitted = optional and value is None
            if not (is_single or is_omitted):
                state[name] = self._as_triangle(name, value)
        for name, value in state.items():
            # The scope copies those of the variables that are used.
            if value is not None and name != "variables" and type(value) is not Triangle:
                state[name] = snapshot(value)
        texts = [state[name] for name in _EXPRESSIONS if isinstance(state.get(name), str)]
        state["_scope"] = Scope(*texts, given=state.get("variables"))
        if state.get("variables") is not None:
            state["variables"] = state["_scope"].in_place_of(state["variables"])
        state["_given"] = self._triangle._grid
        self._check()

    def _as_triangle(self, name: str, value: Any) -> Triangle:
        """Check the field `name`, and stack a book's segments into one triangle if it takes one."""
        method = type(self).__name__
        is_stacked = isinstance(getattr(value, "_grid", None), Stack)
        is_book = isinstance(value, Mapping) and any(
            isinstance(segment, Triangle) for segment in value.values()
        )
        if (is_book or is_stacked) and not self._takes_books:
            raise DataError(
                f"{method} takes one triangle. For a whole book, use book.fit(gr.{method}) and "
                "gr.combine, or a model of all the segments: GLM, LogLinear or "
                "MultivariateChainLadder."
            )
        if is_book:
            triangle = Triangle._of(book_grid(value, method))
            issued = getattr(value, "_notes", ())
            issue(note for note in triangle._grid.remarks if note not in issued)
            return triangle
        if not isinstance(value, Triangle):
            raise DataError(
                f"{name} must be a Triangle, not a {type(value).__name__}. Build one with "
                "Triangle(data), Triangle.from_long or read_triangle."
            )
        return value

    @classmethod
    def _stored_name(cls) -> str:
        """Give the name by which a saved file finds this class again. No two may share one."""
        return cls.__name__

    @property
    def _model_to_save(self) -> "Model[Results]":
        """The model that a file records. A segment's is that of the book it was taken from."""
        return self

    def _updated(self, formula: str | None, options: dict[str, Any]) -> Self:
        """Make the same model with a change to its formula, or with other options.

        The parts that aren't changed keep the values that their variables had when it was made.
        """
        refuse_unknown(type(self).__name__, [x.name for x in fields(self)], formula, options)
        changes = dict(options)
        new_texts = [formula, *(options.get(name) for name in _EXPRESSIONS)]
        old_texts: list[Any] = []
        if formula is not None:
            changes["formula"] = updated(self._formula or "", formula)
            old_texts += inherited_code(self._formula or "", formula, changes["formula"])
        old_texts += [getattr(self, name, None) for name in _EXPRESSIONS if name not in changes]

        new_variables = options.get("variables") or {}
        variables = {**(getattr(self, "variables", None) or {}), **new_variables}
        if variables:
            changes["variables"] = variables
        scope = Scope(*new_texts, *new_variables, given=variables)
        still_used = {x for text in old_texts if isinstance(text, str) for x in names_in(text)}
        from_caller = still_used - {*variables, *PLACES}
        refuse_changed_variables(sorted(scope.changed_since(self._variables) & from_caller))

        model = replace(self, **changes)
        vars(model)["_scope"] = scope.over(self._variables)
        return model

    def _check(self) -> None:
        """Refuse options that are wrong whatever the data. It is called when the model is made.

        It isn't called again for a refit on other data, so checks of the data belong in `_fit`.
        """

    def _fit(self) -> R:
        """Fit the method to `_grid`, and return its results. Every method writes this.

        Raise a `ReservingError` where no sound figure can be given. Put warnings among the
        results' notes without issuing them: `fit` does that, and silences numpy's own.
        """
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
        """Do the `work` of a fit, and issue its warnings or explain its refusal.

        A method whose `fit` takes arguments, such as a seed, passes its work through this.
        """
        with np.errstate(all="ignore"):
            try:
                results = work()
            except ReservingError as error:
                raise self._refusal(error) from None
        if results._notes:
            notes = self._notes_to_issue(results._notes)
            issue(without_earning(notes) if was_warned_of(results._basis) else notes)
        return results

    def _notes_to_issue(self, notes: Iterable[str]) -> list[str]:
        """Choose those of a fit's notes that weren't issued when its data were built."""
        triangles = (self._triangle, *self._triangles())
        issued = {note for triangle in triangles for note in triangle._notes}
        return [note for note in notes if note not in issued]

    def _refusal(self, error: ReservingError) -> ReservingError:
        """Choose the error to raise. Uneven valuations are the real cause of any other."""
        return DataError(self._grid.uneven) if self._grid.uneven else error

    @property
    def _batch_key(self) -> tuple[object, ...] | None:
        """A key that is equal for models which `_fit_batch` can fit together, or else None.

        Only a method that is faster on many triangles at once needs this and `_fit_batch`.
        """
        return None

    def _fit_batch(self, models: Sequence[Self]) -> list[Results | ReservingError]:
        """Fit models that share this one's `_batch_key`, and give each one's results or refusal."""
        raise NotImplementedError

    def _fit_with(self, seed: int | None) -> R:
        """Fit on behalf of a caller that has a seed. A method that draws in its fit must use it."""
        return self.fit()

    def _quick_fit(self) -> Results:
        """Fit for the means of the future cells alone, as is done for each simulated year.

        A method whose errors are costly replaces this, to leave them out.
        """
        with own_solver():
            return self._fit_with(0)

    def _earlier(self, months: int) -> Self:
        """Make the same model on the data as they stood so many months before, for a back-test.

        Each field that is a triangle is cut, and each that is a fit is fitted again. A method that
        holds data in another form must cut them too, or its back-test would see the future.
        """
        model = copy.copy(self)
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Triangle):
                vars(model)[field.name] = value._until(self._grid.now - months)
            elif _can_refit(value):
                # Its data may run to another date than ours, and must not pass our cut.
                ahead = value.triangle._grid.months_after(self._grid)
                earlier = value.model._earlier(max(0, months + ahead))
                vars(model)[field.name] = earlier._fit_with(0)
        return model

    def _later(self, newer: Callable[[Triangle], Triangle]) -> Self:
        """Make the same model on later data, for the one-year view by simulation.

        `newer` adds a simulated year to each of `_triangles`, and returns any other as it is. So
        a field that is a fit of the same data is fitted again, and a benchmark's stays. A method
        extends this if some of its options should move with the data.
        """
        model = copy.copy(self)
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Triangle):
                vars(model)[field.name] = newer(value)
            elif _can_refit(value) and newer(value.triangle) is not value.triangle:
                vars(model)[field.name] = value.model._later(newer)._quick_fit()
        return model

    def _triangles(self) -> list[Triangle]:
        """List the triangles of the business itself, with the one that is forecast first.

        By default these are all the fields that are triangles, and not a benchmark fit's data.
        """
        values = (getattr(self, field.name) for field in fields(self))
        triangles = [value for value in values if isinstance(value, Triangle)]
        return list(dict.fromkeys([self._triangle, *triangles]))

    def _source_for(self, triangle: Triangle, fit: Results) -> Results | None:
        """Choose the results that simulate the next year of one of `_triangles`.

        `fit` is this model's own. With None, a bootstrap of the chain ladder stands in.
        """
        return fit if triangle == fit.triangle else None

    @property
    def _triangle(self) -> Triangle:
        """The triangle whose future cells are forecast, which is the first field."""
        return getattr(self, _first_field(cast(type, type(self))))

    @property
    def _grid(self) -> Grid:
        """The cells of `_triangle`, without any tail that the method adds."""
        return self._triangle._grid

    @property
    def _uses_exposure(self) -> bool:
        """Whether the forecast depends on the exposure, with the options as they are."""
        return False

    @property
    def _has_whole_exposure(self) -> bool:
        """Whether an unfinished origin's exposure is its whole period's, and not earned to date."""
        return False

    @property
    def _has_prior_ultimates(self) -> bool:
        """Whether the user gave each origin's prior as an amount, in place of a loss ratio."""
        return False

    @property
    def _formula(self) -> str | None:
        """The formula that `Results.update` changes, for a method that takes one."""
        return None

    def _whole_exposure(self, grid: Grid) -> Array:
        """Give the exposure of each origin's whole period, and NaN if there is none."""
        if grid.exposure is None:
            return np.full(grid.shape[0], np.nan)
        earned_share = 1.0 if self._has_whole_exposure else grid.exposure_share
        return grid.exposure / earned_share

    def __repr__(self) -> str:
        data, *options = fields(self)
        arguments = [data.name]
        for option in options:
            text = _brief(getattr(self, option.name))
            if text != _brief(option.default):
                arguments.append(f"{option.name}={text}")
        return f"{type(self).__name__}({', '.join(arguments)})"


def _brief(value: Any) -> str:
    """Write an option's value for a model's repr, with only the shape of a table."""
    if isinstance(value, dict):
        items = ", ".join(f"{key!r}: {_brief(item)}" for key, item in value.items())
        return f"{{{items}}}"
    if isinstance(value, Results):
        views = "".join(f", {record.view.step}" for record in views_of(value))
        fit = f"{value.model!r}.fit()"
        return f"<{fit}{views}>" if views else fit
    if isinstance(value, Triangle | pd.DataFrame) or np.size(getattr(value, "shape", ())) > 1:
        return f"<{type(value).__name__} of shape {value.shape}>"
    if isinstance(value, pd.Series):
        return repr(value.to_dict())
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist())
    return repr(value)


def left_out_cells(grid: Grid, cells: Array) -> list[str]:
    """Make the remark on the increments that the user has excluded, if there are any."""
    names = grid.name_cells(cells)
    if not names:
        return []
    return [say("Left out of the fit, and still counted as paid: {}.", names)]
