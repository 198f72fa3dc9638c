"""The promises of `Results`, as a test that a method's author can run."""

import pickle
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from glmreserve._types import Array
from glmreserve.diagnostics.stability import stability
from glmreserve.errors import ModelError
from glmreserve.model.base import Model
from glmreserve.model.method import Method
from glmreserve.results.results import Results
from glmreserve.storage.files import load, save
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import quietly


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise AssertionError(fault)


def _same(a: ArrayLike, b: ArrayLike, fault: str, tolerance: float = 1e-7) -> None:
    size = np.nanmax(np.abs(np.nan_to_num(a)), initial=0.0)
    _require(np.allclose(a, b, rtol=0, atol=tolerance * size, equal_nan=True), fault)


def _figures(fit: Results) -> Array:
    return fit.by_origin()[["reserve", "se"]].to_numpy()


def _check_tables(fit: Results) -> None:
    origins, periods, cells = fit.by_origin(), fit.by_calendar(), fit.cells
    sums = origins.reserve.sum(), periods.reserve.sum(), cells.fitted[cells.future].sum()
    _same(sums, fit.reserve, "The tables don't add up to the reserve.")
    value, twice = fit.present_value(0.0), fit.estimate(2.0)
    _same([value.mean, value.se], [fit.reserve, fit.se], "A rate of 0 changes the figures.")
    _same(
        [twice.mean, twice.se],
        [2 * fit.reserve, 2 * fit.se],
        "Twice the cells isn't twice the total.",
    )
    _require(
        not fit.se > origins.se.sum() * (1 + 1e-6),
        "The total's error exceeds the sum of the origins'.",
    )
    _require(cells.observed[fit.residuals().index].all(), "A cell without data has a residual.")
    _require(fit.check().p_value.dropna().between(0, 1).all(), "A p-value is no probability.")
    _require(fit.summary().facts and len(fit.predict()) == len(cells), "A table is missing.")


def _check_refits(model: Model[Results], fit: Results) -> None:
    _same(
        _figures(model._fit_with(0)),
        _figures(fit),
        "A second fit gives other figures. Seed any random numbers, and change no option.",
    )
    earlier = model._earlier(model._grid.dev_months)._fit_with(0)
    _require(earlier.triangle != fit.triangle, "A back-test still sees the latest diagonal.")
    row = stability(fit, 1).table.iloc[0]
    _require(np.isfinite(row["expected"]), "Without the latest diagonal, it forecasts nothing.")


def _check_copies(fit: Results) -> None:
    import cloudpickle

    sent = pickle.loads(cloudpickle.dumps(fit))
    _same(_figures(sent), _figures(fit), "The results change on their way to another process.")
    with tempfile.TemporaryDirectory() as folder:
        save(fit, path := Path(folder) / "fit.json")
        loaded = load(path)
    _same(_figures(loaded), _figures(fit), "The results change when they are saved.")
    again = loaded.refit()
    if type(again.model) is type(fit.model):  # a newer class of the same name takes its place
        _same(_figures(again), _figures(fit), "The saved options give other figures.")


def _check_scale(model: Method, fit: Results) -> None:
    volumes = model.triangle.exposure
    triangle = Triangle(model.triangle * 1000, exposure=None if volumes is None else volumes * 1000)
    other = model._updated(None, {"triangle": triangle}).fit()
    fault = "In another currency unit the figures differ. Check the variance's power of the mean."
    _same(_figures(other), 1000 * _figures(fit), fault, 1e-4)


def check_method(model: Model[Results], *, units: bool = True) -> None:
    """Test that a model keeps the promises of `Results`, as every one of ours does.

    Its tables must add up, and its figures must survive a second fit, another process and a file.
    It must also fit without its latest diagonal. That doesn't show that the forecast is good: use
    `backtest` for that.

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
        _check_tables(fit)
        _check_refits(model, fit)
        _check_copies(fit)
        if units and isinstance(model, Method):
            _check_scale(model, fit)
