"""The sheet of a method with a prior, in which a loss ratio or a factor moves the total."""

from dataclasses import replace

import numpy as np

from glmreserve.methods.priors.benktander import Benktander
from glmreserve.methods.priors.cape_cod import CapeCod
from glmreserve.methods.priors.expected_loss import ExpectedLoss
from glmreserve.methods.priors.results import PriorResults
from glmreserve.reports.workbook.data import DataPlaces
from glmreserve.reports.workbook.methods import (
    LATEST,
    MethodPlaces,
    closing_cells,
    closing_headings,
    write_totals,
)
from glmreserve.reports.workbook.sheet import Cell, Place, Sheet, literal, span

# The columns after the latest amounts.
_EXPOSURE, _LOSS_RATIO, _PRIOR, _DEVELOPED, _ULTIMATE = range(LATEST + 1, LATEST + 6)
_BENKTANDER_ITERATIONS = 2  # those of the method as it was published


def _cape_cod_formula(sheet: Sheet, model: CapeCod, i: int, origins: int) -> str:
    """Write origin `i`'s loss ratio, from the claims and the used-up exposure of all `origins`."""

    def whole_column(column: int) -> str:
        return span([sheet.place(column, -i), sheet.place(column, origins - 1 - i)])

    latest = whole_column(LATEST)
    exposure = whole_column(_EXPOSURE)
    developed = whole_column(_DEVELOPED)
    distance = f"(ROW({sheet.place(LATEST)})-ROW({latest}))"

    # An origin without amounts has a blank for the latest, and its exposure isn't used up.
    weights = f"({exposure}>0)*ISNUMBER({latest})*"
    if model.decay == 0:
        weights = f"({distance}=0)*{weights}"
    elif model.decay != 1:
        weights = f"{literal(model.decay)}^ABS({distance})*{weights}"
    trend = ""
    if model.trend:
        trend = f"{literal(1.0 + model.trend)}^({distance}*{model._grid.origin_months}/12)*"
    return f"SUMPRODUCT({weights}{trend}{latest})/SUMPRODUCT({weights}{exposure}*{developed})"


def _ultimate_formula(sheet: Sheet, fit: PriorResults, i: int) -> str:
    """Write origin `i`'s ultimate, from its latest amount, its prior and its developed share."""
    model = fit.model
    latest = sheet.place(LATEST)
    prior = sheet.place(_PRIOR)
    developed = sheet.place(_DEVELOPED)
    if isinstance(model, ExpectedLoss):
        return str(prior)

    iterations = 1
    if isinstance(model, Benktander):
        if model.credibility is not None:
            weight = float(np.asarray(fit._record.responsiveness().credibility)[i])
            blend = f"{literal(1 - weight)}*{prior}"
            if weight:
                blend = f"{literal(weight)}*{latest}/{developed}+{blend}"
            return f"{latest}+(1-{developed})*({blend})"
        iterations = model.iterations or _BENKTANDER_ITERATIONS
    if iterations == 1:
        return f"{latest}+(1-{developed})*{prior}"
    on_prior = f"(1-{developed})^{iterations}"
    on_latest = f"IF({developed}=0,{iterations},(1-{on_prior})/{developed})"
    return f"{latest}*{on_latest}+{on_prior}*{prior}"


def _exposure_cell(whole: float, given: Place) -> Cell:
    """Link the exposure of an origin's `whole` period to the one that the triangle gives."""
    if whole > 0 and whole != given.value:
        return Cell(whole, f"{given}*{literal(whole / given.value)}")
    return Cell(whole, str(given))


def _loss_ratio_and_prior(sheet: Sheet, fit: PriorResults, i: int) -> list[Cell]:
    """Give origin `i` its loss ratio and its prior. Whichever the user gave is an input."""
    model = fit.model
    solution = fit._record
    prior = solution.prior[i]
    loss_ratio = fit.loss_ratio.iloc[i]
    if not solution.priced[i] and not fit._grid.absent[i]:  # it follows the pattern alone
        formula = f"{sheet.place(LATEST)}/{sheet.place(_DEVELOPED)}" if prior else None
        return [Cell(None), Cell(prior, formula)]

    from_exposure = Cell(prior, f"{sheet.place(_EXPOSURE)}*{sheet.place(_LOSS_RATIO)}")
    if isinstance(model, CapeCod):
        formula = _cape_cod_formula(sheet, model, i, fit._grid.shape[0])
        return [Cell(loss_ratio, formula, "share_input"), from_exposure]
    if model._uses_exposure and np.isfinite(loss_ratio):
        return [Cell(loss_ratio, style="share_input"), from_exposure]
    return [Cell(None), Cell(prior, style="input")]


def write_prior(
    sheet: Sheet, fit: PriorResults, data: DataPlaces, to_ultimate: list[Place] | None
) -> MethodPlaces:
    """Write a method with a prior. With `to_ultimate`, its pattern follows a chain ladder's."""
    grid = fit._grid
    names = ["Origin", "Latest", "Exposure", "Loss ratio", "Prior", "Developed"]
    sheet.heading(
        [*names, *closing_headings(fit)], "Type over a loss ratio or a prior to change it"
    )
    rows = []
    for i, origin in enumerate(grid.origins):
        from_factors = None
        if to_ultimate and grid.ages[i] > 0:
            from_factors = f"1/{to_ultimate[grid.ages[i] - 1]}"
        cells = [
            data.latest[i].linked(),
            _exposure_cell(fit._basis.volumes[i], data.exposure[i]),
            *_loss_ratio_and_prior(sheet, fit, i),
            Cell(fit._record.developed[i], from_factors, "share"),
            *closing_cells(sheet, fit, i, _ULTIMATE, _ultimate_formula(sheet, fit, i)),
        ]
        rows.append(sheet.row([origin, *cells]))
    places = write_totals(sheet, fit, rows, _ULTIMATE, (_EXPOSURE, _PRIOR))
    if to_ultimate is None:
        sheet.caption("The shares developed are values, which don't follow a change of a factor")
        return replace(places, liveness="partly values")
    return places
