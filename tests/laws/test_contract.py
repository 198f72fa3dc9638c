"""Every model, and the bootstrap of each kind, keeps the promises of `Results`."""

import copy
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest

import glmreserve as gr
from tests.examples import METHODS, example_arguments, takes_only_a_book
from tests.helpers import (
    CASE,
    CLOSED,
    HIROTSU,
    HOERL,
    MEDMAL_PAID,
    PAID,
    RAA,
    REPORTED,
    RIEGEL,
    TA,
    quarterly,
    quiet,
)

WEIGHTS = np.linspace(1, 2, 100).reshape(10, 10)
RATIOS = pd.Series(np.linspace(0.7, 0.8, 8), range(1, 9))
# Special data and options. A method that has no case here is tested on its plainest example.
CASES = {
    "glm": (gr.GLM, [TA, HOERL], {"weights": WEIGHTS}),
    "glm with a tail": (gr.GLM, [quarterly(), HOERL], {"family": "gamma", "tail_periods": 2}),
    "mack": (gr.ChainLadder, [RAA], {"tail": 1.05, "factors": {1: 3.0}}),
    "log-linear": (gr.LogLinear, [TA], {}),
    "random walk": (gr.RandomWalk, [HIROTSU], {}),
    "expected loss": (gr.ExpectedLoss, [RIEGEL, RATIOS], {}),
    "bornhuetter-ferguson": (gr.BornhuetterFerguson, [RIEGEL, RATIOS], {}),
    "benktander": (gr.Benktander, [RIEGEL, RATIOS], {}),
    "cape cod": (gr.CapeCod, [RIEGEL], {"trend": 0.02, "decay": 0.8}),
    "additive": (gr.Additive, [RIEGEL], {"weights": "optimal"}),
    "ppcf": (gr.PPCF, [PAID, CLOSED], {"reported_counts": REPORTED}),
    "random terms": (gr.GLM, [TA, "rw(origin) + s(dev) + rw(calendar)"], {"weights": WEIGHTS}),
    "random logs": (gr.LogLinear, [TA, "re(origin) + s(dev)"], {"tail_periods": 2}),
    "random effects": (gr.RandomEffects, [RIEGEL], {}),
    "random effects of both": (gr.RandomEffects, [MEDMAL_PAID, MEDMAL_PAID + CASE], {}),
    "growth curve": (gr.GrowthCurve, [RIEGEL, "weibull", "cape_cod"], {}),
}
WITH_A_CASE = {kind for kind, _, _ in CASES.values()}
CASES |= {
    name: (kind, [], example_arguments(kind))
    for name, kind in METHODS.items()
    if kind not in WITH_A_CASE and not takes_only_a_book(kind)
}
SIMULATED = [f"{name}, simulated" for name in CASES]


def fitted(name):
    kind, data, options = CASES[name.removesuffix(", simulated")]
    fit = quiet(kind(*data, **options)._fit_with, 1)
    return quiet(fit.bootstrap, 200, seed=1) if name in SIMULATED else fit


@pytest.mark.parametrize("name", [*CASES, *SIMULATED])
def test_the_contract(name, tmp_path):
    inputs = pickle.dumps([WEIGHTS, RATIOS])
    fit = fitted(name)
    data = copy.deepcopy(fit.triangle)
    origins, periods, cells = fit.by_origin(), fit.by_calendar(), fit.cells

    errors = ["reserve", "se", "process_se", "parameter_se", "cv"]
    columns = ["latest", "ultimate", *errors]
    if fit.triangle.exposure is not None:
        columns.append("loss_ratio")
    if name.startswith("MunichChainLadder"):
        columns.append("incurred_ultimate")
    assert list(origins) == columns
    assert list(periods) == errors
    for total in (
        origins.reserve.sum(),
        periods.reserve.sum(),
        cells.fitted[cells.future].sum(),
        fit.completed.iloc[:, -1].sum() - origins.latest.sum(),
        fit.total.mean,
        fit.present_value(0.0).mean,
    ):
        assert total == pytest.approx(fit.reserve)
    np.testing.assert_allclose(origins.se, np.hypot(origins.process_se, origins.parameter_se))
    newest = fit.estimate("2 * (origin == origin.max())")
    np.testing.assert_allclose([newest.mean, newest.se], 2 * origins.iloc[-1][["reserve", "se"]])
    np.testing.assert_allclose([fit.next_period.mean, fit.next_period.se], periods.iloc[0, :2])
    assert fit.pattern.sum() == pytest.approx(1) and np.isfinite(fit.params).all()

    regressions = fit.regression.values() if isinstance(fit.regression, dict) else [fit.regression]
    assert all(type(x).__module__.startswith("statsmodels") for x in regressions)
    residuals = fit.residuals()
    assert cells.observed[residuals.index].all() and residuals.influence.notna().any()
    assert fit.check().p_value.dropna().between(0, 1).all()

    predicted = fit.predict()
    assert predicted.fitted.equals(cells.fitted) and not (predicted.low > predicted.high).any()
    assert (predicted.se[cells.future].notna() == np.isfinite(fit.se)).all()
    assert name in SIMULATED or quiet(fit.update).reserve == fit.reserve

    assert "Reserve" in str(fit.summary()) and "<table" in fit.summary()._repr_html_()
    assert pickle.loads(pickle.dumps(fit)).by_origin().equals(origins)
    fit.to_excel(tmp_path / "fit.xlsx")
    assert set(fit.tables) < set(openpyxl.load_workbook(tmp_path / "fit.xlsx").sheetnames)
    for plot in (x for x in dir(fit) if x.startswith("plot")):
        drawn = (
            fit.plot_diagnostics("calendar") if plot == "plot_diagnostics" else getattr(fit, plot)()
        )
        assert all(ax.has_data() for ax in drawn.figure.axes)

    # What is handed out is a copy, and what was handed in is as it was.
    for table in (cells, fit.by_origin(), fit.completed, residuals, *fit.tables.values()):
        table.iloc[:, table.dtypes.tolist().index(float)] = -1.0
    params = fit.params
    params[:] = 0
    assert fit.by_origin().equals(origins) and fit.params.any() and not fit.cells.equals(cells)
    assert fit.triangle == data and pickle.dumps([WEIGHTS, RATIOS]) == inputs
    with pytest.raises(AttributeError):
        fit.reserve = 0


@pytest.mark.parametrize("name", CASES)
def test_every_model_passes_the_shipped_check_and_has_a_stability_test(name):
    kind, data, options = CASES[name]
    gr.check_method(kind(*data, **options))
    row = quiet(gr.stability, fitted(name), 1).table.iloc[0]
    assert np.isfinite([row.expected, row.actual, row.run_off]).all()
    assert 0 <= row.percentile <= 1


@pytest.mark.parametrize("name", CASES)
def test_every_model_has_a_one_year_view_and_a_bridge(name):
    fit = fitted(name)
    if name not in ("glm with a tail", "random effects of both", "random walk"):  # the slow ones
        view = quiet(fit.one_year, "simulate", n=300, seed=1)
        assert view.total.mean == pytest.approx(fit.reserve) and view.total.se >= 0
        assert not view.total.se > 1.25 * fit.se
    before = quiet(fit.model._earlier(fit.triangle._grid.dev_months)._fit_with, 1)
    total = quiet(gr.roll_forward, before, fit).total
    assert total.iloc[:-1].sum() == pytest.approx(fit.reserve)
