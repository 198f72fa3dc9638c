"""A method that is written outside the package."""

import gc
import pickle
from dataclasses import dataclass

import cloudpickle
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import glmreserve as gr
from tests.helpers import RIEGEL, TA, exact_payments, from_payments, lines, quiet, said


class Poisson(gr.Method):
    """The over-dispersed Poisson chain ladder, so that R's figures apply."""

    whole: bool = False

    def forecast(self, cells):
        x = pd.get_dummies(cells[["origin", "dev"]].astype(str), dtype=float).iloc[:, 1:]
        past, ahead = cells.observed, cells.future.to_numpy()
        fit = sm.GLM(cells.incremental[past], x[past], sm.families.Poisson()).fit(
            scale="X2", tol=1e-12
        )
        mean = fit.predict(x)
        slopes, covariance = x.mul(mean, axis=0), fit.cov_params()
        if self.whole:
            slopes = slopes.to_numpy()[ahead]
            process = np.diag(fit.scale * mean[ahead])
            return gr.Forecast(mean, process, covariance=slopes @ covariance.to_numpy() @ slopes.T)
        shuffled = mean.sample(frac=1, random_state=0)
        return gr.Forecast(
            shuffled, fit.scale * mean, gradient=slopes, covariance=covariance, params=fit.params
        )


def giving(make):
    class Own(gr.Method):
        def forecast(self, cells):
            return make(cells)

    return Own(TA)


@pytest.mark.parametrize("whole", [False, True])
def test_it_gets_the_errors_of_the_same_model_built_in(whole):
    fit, ours = Poisson(TA, whole=whole).fit(), gr.GLM(TA).fit()
    assert_allclose(fit.by_origin(), ours.by_origin(), rtol=1e-6)
    assert fit.present_value(0.03).se == pytest.approx(ours.present_value(0.03).se)
    assert fit.bootstrap(6000, seed=1).se == pytest.approx(ours.se, rel=0.03)
    if not whole:
        assert_allclose(fit.residuals().studentised, ours.residuals().studentised, atol=1e-6)
        assert np.corrcoef(*(x.residuals().influence.dropna() for x in (fit, ours)))[0, 1] > 0.97
    gr.check_method(fit.model)


def test_it_goes_wherever_ours_do(tmp_path):
    fit = Poisson(TA).fit()
    assert fit.plot().has_data() and fit.plot_diagnostics().axes
    assert gr.select({"own": fit, "mack": gr.Mack(TA).fit()}).reserve == pytest.approx(fit.reserve)
    year = fit.one_year("simulate", n=400, seed=1).total.se
    assert year == pytest.approx(gr.GLM(TA).fit().one_year("simulate", seed=1).total.se, rel=0.2)
    book = gr.Portfolio(lines())
    tests = [gr.backtest(book, model, as_of=2022).table.percentile for model in (Poisson, gr.GLM)]
    assert_allclose(*tests, atol=1e-5)
    assert "Poisson" in quiet(gr.report, fit, tmp_path / "page.html", diagonals=1).read_text()


def test_its_warnings_have_their_kind():
    notes = ["Flat.", gr.ExtrapolationWarning("Far.")]
    with pytest.warns(gr.ExtrapolationWarning, match="Far"):
        fit = giving(lambda x: gr.Forecast(x.dev * 0 + 6e5, notes=notes)).fit()
    assert fit.notes == ("Flat.", "Far.") and np.isnan(fit.se) and len(fit.check())
    assert "leaves out" in said(giving(lambda x: gr.Forecast(x.dev * 1.0, x.dev)).fit)[1]


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda x: x.dev, "must return a gr.Forecast"),
        (lambda x: gr.Forecast(x.dev[x.future]), r"mean has shape \(45,\)"),
        (lambda x: gr.Forecast(x.incremental), "not finite in origin 2002, development 10"),
        (lambda x: gr.Forecast(x.dev, -x.dev), "variance is negative"),
        (lambda x: gr.Forecast(x.dev, x.dev, covariance=-np.eye(45)), "no covariance matrix"),
    ],
)
def test_slips_are_named(make, text):
    with pytest.raises(gr.ModelError, match=text):
        giving(make).fit()


def test_the_check_finds_broken_promises():
    rng = np.random.default_rng(0)

    def level(cells):
        return cells.incremental.mean() + 0 * cells.dev

    for make, text in (
        (lambda x: gr.Forecast(level(x) + rng.random() * 1e3), "second fit"),
        (lambda x: gr.Forecast(level(x), level(x)), "currency unit"),
    ):
        with pytest.raises(AssertionError, match=text):
            gr.check_method(giving(make))


def test_a_decorator_does_no_harm_and_our_names_stay_ours(tmp_path):
    @dataclass(frozen=True)
    class GLM(Poisson):
        more: int = 1

    gr.save({"own": GLM(TA, more=2).fit(), "ours": gr.GLM(TA).fit()}, tmp_path / "fits.json")
    fits = {name: x.refit() for name, x in gr.load(tmp_path / "fits.json").items()}
    assert type(fits["own"].model) is GLM and type(fits["ours"].model) is gr.GLM


class Averages(gr.Method):
    """Each column's mean loss ratio, with its textbook error."""

    slip: str = ""

    def forecast(self, cells):
        ratios = (cells.incremental / cells.exposure).groupby(cells.dev)
        spread, count = ratios.var().ffill(), ratios.count()
        x = pd.get_dummies(cells.dev, dtype=float).mul(cells.exposure, axis=0)
        mean = x @ ratios.mean()
        if self.slip == "cumulative":
            mean = mean.groupby(cells.origin).cumsum()
        elif self.slip == "merged":
            mean = mean[cells.sort_values("dev").index].reset_index(drop=True)
        return gr.Forecast(
            mean,
            cells.dev.map(spread) * cells.exposure**2,
            gradient=x.iloc[:, ::-1] if self.slip == "reversed" else x,
            covariance=pd.DataFrame(np.diag(spread / count), count.index, count.index),
            df=cells.dev.map(count - 1).clip(lower=1),
        )


def test_parameters_are_matched_by_name_and_cells_get_students_t():
    fit = Averages(RIEGEL).fit()
    assert Averages(RIEGEL, slip="reversed").fit().se == pytest.approx(fit.se)
    cell = fit.predict(0.9).query("future and dev == 4").iloc[0]  # five origins have that age
    assert (cell.high - cell.fitted) / cell.se == pytest.approx(stats.t(4).ppf(0.95))


@pytest.mark.parametrize("slip", ["cumulative", "merged"])
def test_means_that_miss_the_past_get_a_warning(slip):
    assert "miss the past increments" in said(Averages(RIEGEL, slip=slip).fit)[1]


def test_an_open_origins_exposure_may_be_the_whole_periods():
    paid = from_payments(exact_payments("2019-01", "2024-06", [5.0, 3, 1, 1] * 6)[0])
    earned, whole = (gr.Triangle(paid, exposure=[12] * 5 + [x]) for x in (6, 12))
    fit, text = said(Averages(earned).fit)
    assert "full_exposure=True" in text
    assert quiet(Averages(whole, full_exposure=True).fit).reserve == pytest.approx(fit.reserve)


def test_a_one_year_error_that_is_borrowed_says_so():
    fit = giving(lambda x: gr.Forecast(x.dev * 0 + 6e5)).fit()
    assert "partly the chain ladder's" in said(fit.one_year, "simulate", n=50, seed=1)[1]


def test_a_class_that_was_sent_to_a_worker_is_still_found(tmp_path):
    class Sent(Poisson):
        extra: int = 0

    gr.save(fit := Sent(TA, extra=1).fit(), tmp_path / "fit.json")
    gc.disable()
    try:
        pickle.loads(cloudpickle.dumps(fit))
        assert type(gr.load(tmp_path / "fit.json").refit().model) is Sent
    finally:
        gc.enable()


def test_one_variance_stands_for_every_cell():
    fit = quiet(giving(lambda x: gr.Forecast(x.dev * 1.0, 4.0)).fit)
    assert fit.se == pytest.approx(np.sqrt(4.0 * 45))
