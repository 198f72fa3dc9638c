"""The promises of `Results`, as a test that a method's author can run."""

import pickle
from contextlib import suppress

import numpy as np

from glmreserve._types import Array
from glmreserve.diagnostics.stability import stability
from glmreserve.errors import ModelError, ReservingError
from glmreserve.laws import of_results as laws
from glmreserve.laws.answers import require, require_close
from glmreserve.model.base import Model
from glmreserve.model.method import Method
from glmreserve.results.results import Results
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import quietly

_REPLICATES = 100  # which are enough, as the laws hold exactly for any number
_UNIT = 1000
_UNIT_TOLERANCE = 1e-4  # since a method's own search may stop elsewhere in another unit


def _figures(fit: Results) -> Array:
    return fit.by_origin()[["reserve", "se"]].to_numpy()


def _check_diagnostics(fit: Results) -> None:
    cells = fit.cells
    require(cells["observed"][fit.residuals().index].all(), "A cell without data has a residual.")
    require(fit.check()["p_value"].dropna().between(0, 1).all(), "A p-value is no probability.")
    require(fit.summary().facts and len(fit.predict()) == len(cells), "A table is missing.")


def _check_refits(model: Model[Results], fit: Results) -> None:
    fault = "A second fit gives other figures. Seed any random numbers, and change no option."
    require_close(_figures(model._fit_with(0)), _figures(fit), fault)
    earlier = model._earlier(model._grid.dev_months)._fit_with(0)
    require(earlier.triangle != fit.triangle, "A back-test still sees the latest diagonal.")
    row = stability(fit, 1).table.iloc[0]
    require(np.isfinite(row["expected"]), "Without the latest diagonal, it forecasts nothing.")
    laws.bridge_adds_up(earlier, fit)


def _check_copies(fit: Results) -> None:
    import cloudpickle

    sent = pickle.loads(cloudpickle.dumps(fit))
    fault = "The results change on their way to another process."
    require_close(_figures(sent), _figures(fit), fault)
    refit = laws.survives_saving(fit).refit()  # type: ignore[attr-defined]
    if type(refit.model) is type(fit.model):  # a newer class of the same name takes its place
        require_close(_figures(refit), _figures(fit), "The saved options give other figures.")


def _check_views(fit: Results) -> None:
    """Hold each view of the results, and their bootstrap, to the laws."""
    made = dict(laws.each_view(fit))
    with suppress(ReservingError):
        made["bootstrap"] = fit.bootstrap(_REPLICATES, seed=0)
    for name, results in made.items():
        if results is fit:
            continue
        try:
            laws.adds_up(results)
            laws.survives_saving(results)
        except AssertionError as fault:
            raise AssertionError(f"After {name}: {fault}") from None


def _check_units(model: Method, fit: Results) -> None:
    exposure = model.triangle.exposure
    if exposure is not None:
        exposure = exposure * _UNIT
    triangle = Triangle(model.triangle * _UNIT, exposure=exposure)
    other = model._updated(None, {"triangle": triangle}).fit()
    fault = "In another currency unit the figures differ. Check the variance's power of the mean."
    require_close(_figures(other), _UNIT * _figures(fit), fault, share=_UNIT_TOLERANCE)


def check_method(model: Model[Results], *, units: bool = True) -> None:
    """Test that a model keeps the promises of `Results`, as every one of ours does.

    Its results, their bootstrap and each view of them must obey the laws: they add up, a trivial
    step changes nothing, they survive a file, and every call answers or refuses. Its figures must
    also survive a second fit and another process, and it must fit without its latest diagonal.
    That doesn't show that the forecast is good: use `backtest` for that.

    Parameters
    ----------
    model : Method, or any other model
        With its triangle and options, as in ``MyMethod(triangle)``.
    units : bool, default True
        Also test that a `Method` doesn't depend on the currency unit. Turn it off if one of its
        options is an amount.

    Raises
    ------
    AssertionError
        Naming the first promise that is broken.

    Examples
    --------
    >>> gr.check_method(gr.ChainLadder(gr.datasets.load("raa")))
    """
    if not isinstance(model, Model):
        raise ModelError("Give a model with its triangle, as in check_method(MyMethod(triangle)).")
    with quietly():
        fit = model._fit_with(0)
        laws.adds_up(fit)
        _check_diagnostics(fit)
        _check_refits(model, fit)
        _check_copies(fit)
        laws.trivial_steps_change_nothing(fit)
        laws.refusals_of(fit)
        _check_views(fit)
        if units and isinstance(model, Method):
            _check_units(model, fit)
