"""Nested formulas, tested on their deviances."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmreserve._lazy import special
from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.model.formula_results import FormulaResults
from glmreserve.regression.families import unit_deviance
from glmreserve.regression.identify import in_span
from glmreserve.regression.problem import Problem
from glmreserve.results.display import Table
from glmreserve.results.results import Results, named_fits
from glmreserve.warn import assumption_warning, issue

_ROUNDING = 1e-12  # amounts and weights that are relatively closer than this are the same
# A random term that shrinks to nothing may leave its fit with a hair fewer effective parameters.
_PARAMETER_SLACK = 1e-3
_KNOWN_SCALE_DF = 1e9  # so many degrees of freedom make the F test a chi-squared one


class _Entry(NamedTuple):
    """One of the fits that are compared."""

    name: Hashable
    fit: FormulaResults
    deviance: float  #: on the scales of the largest fit


def _problem(fit: FormulaResults) -> Problem:
    """Give the design, the weights and the cells of a fit's regression."""
    return fit._record.problem


def _scale(fit: Any) -> float:
    """Give the scale of a fit of `GLM` or of `LogLinear`, each of which defines its own."""
    return float(fit.scale)


def _named_by_formula(fits: tuple[Any, ...]) -> dict[Any, Any]:
    """Name each fit by its formula, with its position too where several have the same."""
    named_fits(dict(enumerate(fits, 1)))  # refuses what isn't a fit
    formulas = [fit.model._formula or fit._record.title for fit in fits]
    named = {}
    for position, (formula, fit) in enumerate(zip(formulas, fits, strict=True), 1):
        name = formula if formulas.count(formula) == 1 else f"{formula} ({position})"
        named[name] = fit
    return named


def _in_order(fits: tuple[Any, ...]) -> dict[Any, FormulaResults]:
    """Give the fits by name, from the smallest to the largest."""
    if len(fits) == 1 and isinstance(fits[0], list | tuple):
        fits = tuple(fits[0])
    named: dict[Any, Any]
    if len(fits) == 1 and isinstance(fits[0], Mapping):
        named = dict(named_fits(fits[0]))
    else:
        named = _named_by_formula(fits)
    if len(named) < 2 or not all(isinstance(fit, FormulaResults) for fit in named.values()):
        raise ModelError("anova needs two or more fits of GLM, or of LogLinear. Use compare.")
    return dict(sorted(named.items(), key=lambda item: _size(item[1])))


def _size(fit: FormulaResults) -> tuple[float, ...]:
    """Give what the fits are sorted by, which is first the number of fixed coefficients."""
    problem = _problem(fit)
    fixed = (~problem.penalised).sum() + problem.set_aside_parameters
    return fixed, len(problem.random), _parameter_count(fit), len(_dispersion_names(fit))


def _parameter_count(fit: FormulaResults) -> float:
    """Count a fit's effective parameters, with those of any zeros that were set aside."""
    problem = _problem(fit)
    return problem.used.sum() - problem.df + problem.set_aside_parameters


def _dispersion_names(fit: FormulaResults) -> list[str]:
    """Name the coefficients of a fit's dispersion formula, and none if it has only one scale."""
    table = _problem(fit).dispersion
    return [] if table is None or len(table) < 2 else list(table.index)


def _data(problem: Problem) -> Array:
    """Give the amounts and the weights of the cells that were fitted, with any zeros set aside."""
    amounts = problem.grid.incremental.ravel()
    cells = np.isfinite(amounts) & (problem.weights > 0)
    weights = np.asarray(problem.given_weights)[cells]
    return np.array([amounts[cells], weights / weights.max()])


def _refuse_unlike(name: Hashable, fit: FormulaResults, largest: FormulaResults) -> None:
    """Refuse a fit whose deviance can't be set against that of the largest."""
    if type(fit) is not type(largest) or getattr(fit, "power", 0) != getattr(largest, "power", 0):
        raise ModelError(
            f"{name!r} has another family or power than the largest fit, so their deviances "
            "can't be compared. Give all the same, or use compare and stability."
        )
    data = _data(_problem(fit))
    wanted = _data(_problem(largest))
    if data.shape != wanted.shape or not np.allclose(data, wanted, rtol=_ROUNDING, atol=0):
        raise ModelError(
            f"{name!r} is fitted to other cells or weights than the largest fit. Give all the same."
        )


def _dispersion_notes(fits: Mapping[Any, FormulaResults], largest: FormulaResults) -> list[str]:
    """Warn of the fits whose dispersion formula isn't that of the largest."""
    wanted = _dispersion_names(largest)
    unlike = [repr(name) for name, fit in fits.items() if _dispersion_names(fit) != wanted]
    if not unlike:
        return []
    return [
        assumption_warning(
            f"{listed(unlike)} has another dispersion than the largest fit, and is put on its "
            "scales. So only the formulas for the mean are compared: to compare the "
            "dispersions, use cross_validate."
        )
    ]


def _deviance(fit: FormulaResults, largest: FormulaResults) -> float:
    """Give a fit's deviance on the largest fit's scales, which may differ from cell to cell."""
    problem = _problem(fit)
    reference = _problem(largest)
    residuals = fit._record.residuals()[""]
    reference_weights = reference.weights.reshape(reference.grid.shape)
    weights = problem.weights.copy()
    weights[problem.used] = reference_weights[residuals.rows, residuals.cols]
    fitted = residuals.fitted
    if problem.dispersion is not None or reference.dispersion is not None:
        coefficients = fit._record.predictor().solve(replace(problem, weights=weights))
        fitted = (problem.basis @ coefficients + problem.offset)[problem.used]
        if residuals.response != "log increment":
            fitted = np.exp(fitted)
    return float(weights[problem.used] @ unit_deviance(residuals.actual, fitted, residuals.power))


def _wald_test(small: FormulaResults, large: FormulaResults) -> tuple[float, float] | None:
    """Give F and its p-value where only fixed terms are added beside the same random ones."""
    problem = _problem(large)
    small_names = _problem(small).names
    added = np.array([name not in small_names for name in problem.names])
    if not problem.random or not added.any() or (added & problem.penalised).any():
        return None
    count = int(added.sum())
    if len(small_names) + count != len(added):
        return None
    root = (problem.change @ large._record.predictor().root)[added]
    values = large.params.to_numpy()[added]
    statistic = values @ np.linalg.solve(root @ root.T, values) / count
    return statistic, special.fdtrc(count, problem.df, statistic)


def _is_nested(small: FormulaResults, large: FormulaResults) -> bool:
    """Tell whether the larger formula can give every fit that the smaller one can."""
    inner = _problem(small)
    outer = _problem(large)
    slack = _PARAMETER_SLACK if outer.random else 0.0
    if not _parameter_count(large) > _parameter_count(small) - slack:
        return False
    # Their tails may differ, so the cells are matched by origin and development.
    places = np.nonzero(outer.used.reshape(outer.grid.shape))
    cells = np.ravel_multi_index(places, inner.grid.shape)
    columns = np.column_stack([inner.basis[cells], inner.offset[cells] - outer.offset[outer.used]])
    return bool(inner.used[cells].all() and in_span(outer.basis[outer.used], columns).all())


def _reference_df(fit: FormulaResults) -> float:
    """Give the deviance, in scales, that a fit removes from pure noise: Wood's reference df."""
    count = _parameter_count(fit)
    if not _problem(fit).random:
        return count
    design = fit._record.residuals()[""].design
    return count + fit.edf - ((design.T @ design) ** 2).sum()


def _test(small: _Entry, large: _Entry, largest: FormulaResults) -> tuple[float, float] | None:
    """Give F and its p-value for the terms that one fit adds to another, if it does extend it."""
    wald = _wald_test(small.fit, large.fit)
    if wald is not None:
        return wald
    if not _is_nested(small.fit, large.fit):
        return None
    added = max(_reference_df(large.fit) - _reference_df(small.fit), 1.0)
    statistic = max(small.deviance - large.deviance, 0.0) / added / _scale(largest)
    has_known_scale = getattr(largest.model, "family", None) == "poisson"
    df = _KNOWN_SCALE_DF if has_known_scale else _problem(largest).df
    return statistic, special.fdtrc(added, df, statistic)


def anova(*fits: Results | Mapping[Any, Results]) -> pd.DataFrame:
    """Test each formula against the next smaller one, by an F test on the deviance.

    Parameters
    ----------
    *fits : Results, or one mapping of them by name
        Fits of `GLM` or of `LogLinear` with the same cells, weights and family, in any order.

    Returns
    -------
    DataFrame
        From the smallest fit to the largest: ``parameters``, ``df``, ``deviance``, ``F``,
        ``p_value``, ``qaic`` and ``reserve``. The test and the quasi-AIC both use the scale of
        the largest fit. A lower ``qaic`` is better, and needs no nesting. With negative
        increments only differences of deviance have a meaning. Random terms count with their
        effective parameters, and their test is approximate. Fixed terms that are added beside the
        same random ones get Wald's test.

    Examples
    --------
    >>> tri = gr.datasets.load("taylor_ashe")
    >>> table = gr.anova(gr.GLM(tri, "C(dev)").fit(), gr.GLM(tri).fit())
    >>> table.parameters.tolist()
    [10, 19]
    """
    named = _in_order(fits)
    largest = list(named.values())[-1]
    scale = _scale(largest)
    if not scale > 0 or _problem(largest).df == 0:
        raise ModelError("The largest fit is exact, so it has no scale. Leave it out.")
    notes = _dispersion_notes(named, largest)
    rows = []
    previous = None
    for name, fit in named.items():
        _refuse_unlike(name, fit, largest)
        entry = _Entry(name, fit, _deviance(fit, largest))
        test = None
        if previous is not None:
            test = _test(previous, entry, largest)
            if test is None:
                notes.append(
                    assumption_warning(
                        f"{name!r} doesn't extend {previous.name!r}, so there is no F test between "
                        "them. Compare their qaic."
                    )
                )
        statistic, p_value = test or (np.nan, np.nan)
        count = _parameter_count(fit)
        qaic = entry.deviance / scale + 2 * count
        df = _problem(fit).df
        rows.append([count, df, entry.deviance, statistic, p_value, qaic, fit.reserve])
        previous = entry
    issue(notes)
    columns = ["parameters", "df", "deviance", "F", "p_value", "qaic", "reserve"]
    return Table(rows, pd.Index(list(named), name="fit", tupleize_cols=False), columns)
