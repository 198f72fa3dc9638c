"""The sheet of each method. The chain ladder and the methods with a prior are formulas."""

from dataclasses import dataclass

import numpy as np

from glmreserve._text import capital
from glmreserve.methods.priors.base import PatternModel
from glmreserve.methods.priors.benktander import Benktander
from glmreserve.methods.priors.cape_cod import CapeCod
from glmreserve.methods.priors.expected_loss import ExpectedLoss
from glmreserve.methods.priors.results import PriorResults
from glmreserve.methods.priors.solution import PriorSolution
from glmreserve.reports.workbook.data import DataPlaces
from glmreserve.reports.workbook.sheet import Cell, Place, Sheet, span
from glmreserve.results.results import Results

_ERROR = "Standard error, as fitted"


@dataclass(frozen=True, eq=False)
class MethodPlaces:
    """Where a result's figures stand."""

    ultimates: list[Place]
    ultimate: Place
    reserve: Place
    to_ultimate: list[Place] | None = None  #: a chain ladder's factors, by age


def finished(
    sheet: Sheet, fit: Results, rows: list[list[Place]], ultimate: int, summed: list[int]
) -> MethodPlaces:
    """Total a table whose reserve follows its `ultimate` column, and whose last is the error."""
    totals = sheet.total(rows, [*summed, ultimate, ultimate + 1])
    sheet.row([_ERROR, *[None] * (len(rows[0]) - 2), Cell(fit.se)])
    return MethodPlaces([row[ultimate] for row in rows], totals[ultimate], totals[ultimate + 1])


def _ends(sheet: Sheet, fit: Results, i: int, column: int, formula: str | None) -> list[Cell]:
    """An origin's ultimate in a `column`, its reserve and its error. The latest is in the first."""
    ultimate, found = (
        fit._grid.latest[i] + fit._forecast.by_origin[i].mean,
        fit._forecast.by_origin[i],
    )
    less = f"{sheet.place(column)}-{sheet.place(1)}" if np.isfinite(ultimate) else None
    return [Cell(ultimate, formula), Cell(found.mean, less), Cell(found.se)]


def write_values(
    sheet: Sheet, fit: Results, data: DataPlaces, source: MethodPlaces | None
) -> MethodPlaces:
    """A method whose ultimates are values, or an earned or unpaid view of a `source`."""
    sheet.heading(["Origin", "Latest", "Ultimate", capital(fit._basis.noun), _ERROR])
    rows, shares = [], fit._grid.counted(fit._basis.is_earned)
    for i, origin in enumerate(fit._grid.origins):
        share = f"*{float(shares[i])!r}" * bool(shares[i] != 1)
        formula = None if source is None else f"{source.ultimates[i]}{share}"
        rows.append(sheet.row([origin, data.latest[i].linked(), *_ends(sheet, fit, i, 2, formula)]))
    return finished(sheet, fit, rows, 2, [1])


def write_chain_ladder(
    sheet: Sheet, fit: Results, data: DataPlaces, factors: list[Place]
) -> MethodPlaces:
    """Each latest amount times its factor to ultimate."""
    sheet.heading(["Origin", "Latest", "To ultimate", "Ultimate", capital(fit._basis.noun), _ERROR])
    rows = []
    for i, (origin, age) in enumerate(zip(fit._grid.origins, fit._grid.ages, strict=True)):
        ends = _ends(sheet, fit, i, 3, f"{sheet.place(1)}*{sheet.place(2)}")
        rows.append(
            sheet.row(
                [origin, data.latest[i].linked(), factors[max(age, 1) - 1].linked("ratio"), *ends]
            )
        )
    found = finished(sheet, fit, rows, 3, [1])
    return MethodPlaces(found.ultimates, found.ultimate, found.reserve, factors)


def _cape_cod(sheet: Sheet, model: CapeCod, i: int, count: int) -> str:
    """The formula of an origin's loss ratio, from its table's columns of claims and exposure."""
    latest, exposure, developed = (
        span([sheet.place(k, -i), sheet.place(k, count - 1 - i)]) for k in (1, 2, 5)
    )
    gap = f"(ROW({sheet.place(1)})-ROW({latest}))"
    weights = f"{float(model.decay)!r}^ABS({gap})*" if model.decay else f"({gap}=0)*"
    weights = weights * (model.decay != 1) + f"({exposure}>0)*"
    levels = f"{1.0 + model.trend!r}^({gap}*{model._grid.origin_months}/12)*" * bool(model.trend)
    return f"SUMPRODUCT({weights}{levels}{latest})/SUMPRODUCT({weights}{exposure}*{developed})"


def _ultimate(sheet: Sheet, model: PatternModel, parts: PriorSolution, i: int) -> str:
    latest, prior, developed = (sheet.place(k) for k in (1, 4, 5))
    if isinstance(model, ExpectedLoss):
        return str(prior)
    if isinstance(model, Benktander) and model.credibility is not None:
        weight = float(np.asarray(parts.responsiveness().credibility)[i])
        own = f"{weight!r}*{latest}/{developed}+" * bool(weight)
        return f"{latest}+(1-{developed})*({own}{1 - weight!r}*{prior})"
    rounds = (model.iterations or 2) if isinstance(model, Benktander) else 1
    if rounds == 1:
        return f"{latest}+(1-{developed})*{prior}"
    ahead = f"(1-{developed})^{rounds}"
    return f"{latest}*IF({developed}=0,{rounds},(1-{ahead})/{developed})+{ahead}*{prior}"


def write_prior(
    sheet: Sheet, fit: PriorResults, data: DataPlaces, factors: list[Place] | None
) -> MethodPlaces:
    """A method with a prior. With `factors`, its pattern follows a chain ladder's."""
    grid, model, parts, rows = fit._grid, fit.model, fit._record, []
    names = [
        "Latest",
        "Exposure",
        "Loss ratio",
        "Prior",
        "Developed",
        "Ultimate",
        capital(fit._basis.noun),
    ]
    sheet.heading(["Origin", *names, _ERROR], "Type over a loss ratio or a prior to change it")
    for i, origin in enumerate(grid.origins):
        volume, given = fit._basis.volumes[i], data.exposure[i]
        whole = f"*{float(volume / given.value)!r}" if volume > 0 and volume != given.value else ""
        ratio = Cell(fit.loss_ratio.iloc[i], look="share_input")
        prior = Cell(parts.prior[i], f"{sheet.place(2)}*{sheet.place(3)}")
        if not parts.priced[i] and not grid.absent[i]:  # it follows the pattern alone
            alone = f"{sheet.place(1)}/{sheet.place(5)}" if prior.value else None
            ratio, prior = Cell(None), Cell(prior.value, alone)
        elif isinstance(model, CapeCod):
            ratio = Cell(ratio.value, _cape_cod(sheet, model, i, grid.shape[0]), "share_input")
        elif not model._uses_exposure or not np.isfinite(ratio.value):
            ratio, prior = Cell(None), Cell(prior.value, look="input")
        live = factors is not None and grid.ages[i] > 0
        developed = Cell(
            parts.developed[i],
            f"1/{factors[grid.ages[i] - 1]}" if factors and live else None,
            "share",
        )
        cells = [data.latest[i].linked(), Cell(volume, f"{given}{whole}"), ratio, prior, developed]
        ends = _ends(sheet, fit, i, 6, _ultimate(sheet, model, parts, i))
        rows.append(sheet.row([origin, *cells, *ends]))
    return finished(sheet, fit, rows, 6, [1, 2, 4])
