"""Nested formulas, tested on their deviances."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._lazy import special
from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.model.formula_solution import FormulaResults
from glmreserve.regression.families import unit_deviance
from glmreserve.regression.identify import in_span
from glmreserve.regression.problem import Problem
from glmreserve.results.display import Table
from glmreserve.results.results import Results, named_fits
from glmreserve.warn import assumption_warning, issue


def _by_name(fits: tuple[Any, ...]) -> dict[Any, Any]:
    if len(fits) == 1 and isinstance(fits[0], list | tuple):
        fits = tuple(fits[0])
    if len(fits) == 1 and isinstance(fits[0], Mapping):
        named = dict(named_fits(fits[0]))
    else:
        named_fits(dict(enumerate(fits, 1)))
        texts = [fit.model._formula or fit._record.title for fit in fits]
        named = {
            text if texts.count(text) == 1 else f"{text} ({k})": fit
            for k, (text, fit) in enumerate(zip(texts, fits, strict=True), 1)
        }
    if len(named) < 2 or not all(isinstance(fit, FormulaResults) for fit in named.values()):
        raise ModelError("anova needs two or more fits of GLM, or of LogLinear. Use compare.")
    return dict(sorted(named.items(), key=lambda item: _size(item[1])))


def _refuse_unlike(name: Hashable, fit: FormulaResults, largest: FormulaResults) -> None:
    ours, theirs = fit._record.problem, largest._record.problem
    if type(fit) is not type(largest) or getattr(fit, "power", 0) != getattr(largest, "power", 0):
        raise ModelError(
            f"{name!r} has another family or power than the largest fit, so their deviances "
            "can't be compared. Give all the same, or use compare and stability."
        )
    a, b = _data(ours), _data(theirs)
    if a.shape != b.shape or not np.allclose(a, b, rtol=1e-12, atol=0):
        raise ModelError(
            f"{name!r} is fitted to other cells or weights than the largest fit. Give all the same."
        )


def _data(problem: Problem) -> Array:
    """The amounts and weights of the cells that were fitted, zeros set aside included."""
    amounts = problem.grid.incremental.ravel()
    cells = np.isfinite(amounts) & (problem.weights > 0)
    weights = np.asarray(problem.given_weights)[cells]
    return np.array([amounts[cells], weights / weights.max()])


def _scales(fit: FormulaResults) -> list[str]:
    """The coefficients of its dispersion formula."""
    table = fit._record.problem.dispersion
    return [] if table is None or len(table) < 2 else list(table.index)


def _count(fit: FormulaResults) -> float:
    problem = fit._record.problem
    return problem.used.sum() - problem.df + problem.set_aside_parameters


def _size(fit: FormulaResults) -> tuple[float, ...]:
    problem = fit._record.problem
    fixed = (~problem.penalised).sum() + problem.set_aside_parameters
    return fixed, len(problem.random), _count(fit), len(_scales(fit))


def _wald(small: FormulaResults, large: FormulaResults) -> tuple[float, int] | None:
    """The F statistic of fixed terms that join the same random ones, and their number."""
    problem = large._record.problem
    added = np.array([name not in small._record.problem.names for name in problem.names])
    if not large._record.problem.random or not added.any() or (added & problem.penalised).any():
        return None
    if len(small._record.problem.names) + added.sum() != len(added):
        return None
    root, values = (
        (problem.change @ large._record.predictor().root)[added],
        large.params.to_numpy()[added],
    )
    return values @ np.linalg.solve(root @ root.T, values) / added.sum(), int(added.sum())


def _tested(fit: FormulaResults) -> float:
    """The deviance, in scales, that a fit removes from pure noise: Wood's reference df."""
    design = fit._record.residuals()[""].design
    return (
        _count(fit) + fit.edf - ((design.T @ design) ** 2).sum()
        if fit._record.problem.random
        else _count(fit)
    )


def _nested(small: FormulaResults, large: FormulaResults) -> bool:
    a, b = small._record.problem, large._record.problem
    cells = np.ravel_multi_index(
        np.nonzero(b.used.reshape(b.grid.shape)), a.grid.shape
    )  # tails may differ
    columns = np.column_stack([a.basis[cells], a.offset[cells] - b.offset[b.used]])
    return bool(a.used[cells].all() and in_span(b.basis[b.used], columns).all())


def _deviance(fit: FormulaResults, largest: FormulaResults) -> float:
    """On the scales of the largest fit, which a dispersion formula makes differ by cell."""
    problem, (linear, found) = (
        fit._record.problem,
        (fit._record.predictor(), fit._record.residuals()[""]),
    )
    fitted, weights = found.fitted, problem.weights
    theirs, weights = largest._record.problem, weights.copy()
    weights[problem.used] = theirs.weights.reshape(theirs.grid.shape)[found.rows, found.cols]
    if problem.dispersion is not None or theirs.dispersion is not None:
        coef = linear.solve(replace(problem, weights=weights))
        fitted = (problem.basis @ coef + problem.offset)[problem.used]
        fitted = fitted if found.response == "log increment" else np.exp(fitted)
    return float(weights[problem.used] @ unit_deviance(found.actual, fitted, found.power))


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
    named = _by_name(fits)
    largest = list(named.values())[-1]
    scale, df = largest.scale, largest._record.problem.df
    if not scale > 0 or df == 0:
        raise ModelError("The largest fit is exact, so it has no scale. Leave it out.")
    rows: list[list[float]] = []
    notes, before = [], None
    if unlike := [repr(k) for k, fit in named.items() if _scales(fit) != _scales(largest)]:
        notes.append(
            assumption_warning(
                f"{listed(unlike)} has another dispersion than the largest fit, and is put on its "
                "scales. So only the formulas for the mean are compared: to compare the "
                "dispersions, use cross_validate."
            )
        )
    for name, fit in named.items():
        _refuse_unlike(name, fit, largest)
        problem, deviance = fit._record.problem, _deviance(fit, largest)
        count, statistic, p_value = _count(fit), np.nan, np.nan
        if before is not None and (wald := _wald(named[before], fit)):
            statistic, p_value = wald[0], special.fdtrc(wald[1], problem.df, wald[0])
        elif (
            before is not None
            and count > rows[-1][0] - 1e-3 * bool(fit._record.problem.random)
            and _nested(named[before], fit)
        ):
            added = max(_tested(fit) - _tested(named[before]), 1.0)
            statistic = max(rows[-1][2] - deviance, 0.0) / added / scale
            fixed = getattr(largest.model, "family", None) == "poisson"  # a known scale
            p_value = special.fdtrc(added, 1e9 if fixed else df, statistic)
        elif before is not None:
            notes.append(
                assumption_warning(
                    f"{name!r} doesn't extend {before!r}, so there is no F test between them. "
                    "Compare their qaic."
                )
            )
        qaic = deviance / scale + 2 * count
        rows.append([count, problem.df, deviance, statistic, p_value, qaic, fit.reserve])
        before = name
    issue(notes)
    columns = ["parameters", "df", "deviance", "F", "p_value", "qaic", "reserve"]
    return Table(rows, pd.Index(list(named), name="fit", tupleize_cols=False), columns)
