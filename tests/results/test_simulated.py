import io
import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import glmreserve as gr
from glmreserve import progress
from glmreserve.forecast import runs
from tests.helpers import HIROTSU, HOERL, RAA, RIEGEL, TA, edited, quiet

ODP = gr.GLM(TA).fit()


@pytest.mark.parametrize(
    ("options", "computed", "published"),
    [
        ({}, (1249, 2519, 4191, 645, 1324, 2216), (1249, 2516, 4110, 663, 1324, 2183)),
        (
            {"process": "gamma"},
            (1255, 2520, 4170, 665, 1324, 2205),
            (1291, 2523, 4205, 664, 1328, 2231),
        ),
        ({"negative": "floor"}, (1410, 2646, 4272, 685, 1342, 2216), None),
    ],
)
def test_matches_the_hirotsu_table(options, computed, published):
    fit = gr.GLM(HIROTSU).fit()
    simulated = quiet(fit.bootstrap, 200_000, seed=1, **options)
    ours, noise = [], []
    for estimate in (simulated.total, simulated.next_period):
        low, high = estimate.interval()
        ours += [low, estimate.mean, high]
        # Poisson amounts lie on a lattice, where a quantile can only move by whole steps.
        step = 0 if options.get("process") == "gamma" else fit.scale
        errors = 4 * np.sqrt(2) * np.array([estimate.mc_error(q) for q in (0.025, None, 0.975)])
        noise += list(np.maximum(errors, [step, 0, step]) + 0.5)
    assert (np.abs(np.subtract(ours, computed)) <= noise).all()
    if published:
        assert_allclose(ours, published, rtol=0.04)


@pytest.mark.parametrize(
    "model",
    [
        gr.GLM(TA),
        gr.GLM(TA, family="gamma"),
        gr.GLM(TA, HOERL),
        gr.GLM(RIEGEL, "C(dev)", family="tweedie", offset="np.log(exposure)", weights="dev"),
        gr.GLM(
            RIEGEL,
            "C(origin) + np.log(dev)",
            family="gamma",
            exclude="calendar == 4",
            tail_periods=4,
        ),
        gr.ChainLadder(TA),
        gr.ChainLadder(TA, variance_power=2, exclude="calendar == 2005", factors={2: 2.0}),
        gr.ChainLadder(TA, variance_power=0, tail=1.1, tail_se=0.05, tail_sigma=1e5),
    ],
    ids=repr,
)
def test_errors_are_close_to_the_analytic_ones(model):
    fit = model.fit()
    simulated = quiet(fit.bootstrap, 20_000, seed=1)
    assert simulated.reserve == pytest.approx(fit.reserve, rel=0.03)
    assert simulated.se == pytest.approx(fit.se, rel=0.06)
    assert simulated.next_period.se == pytest.approx(fit.next_period.se, rel=0.06)
    assert simulated.total.parameter_se == pytest.approx(fit.total.parameter_se, rel=0.08)


@pytest.mark.parametrize(
    "options",
    [{"residuals": "hat"}, {"residuals": "parametric"}, {"refit_scale": True, "negative": "floor"}],
)
@pytest.mark.parametrize("family", ["odp", "gamma"])
def test_other_options_give_about_the_same_error(family, options):
    fit = gr.GLM(TA, family=family).fit()
    simulated = fit.bootstrap(10_000, seed=1, **options)
    assert simulated.se == pytest.approx(fit.se, rel=0.06)
    assert simulated.se != fit.bootstrap(10_000, seed=1).se


def test_without_process_draws_all_error_is_parameter_error():
    simulated = ODP.bootstrap(2000, seed=1, process=None)
    assert simulated.total.process_se == 0
    assert simulated.se == pytest.approx(ODP.bootstrap(2000, seed=1).total.parameter_se)


def test_the_cumulative_bootstrap_says_what_it_measures():
    fit = gr.ChainLadder(HIROTSU, factors={7: 1.02}).fit()
    with pytest.warns(gr.ReservingWarning, match="estimation error only"):
        simulated = fit.bootstrap(4000, seed=1, method="cumulative")
    # The same, one replicate at a time, through the public chain ladder.
    plain, rng = gr.ChainLadder(HIROTSU).fit(), np.random.default_rng(2)
    back = np.outer(plain.by_origin().ultimate, plain.pattern.cumsum())
    off = np.add.outer(range(8), range(8)) < 7
    gaps, reserves = (HIROTSU.cumulative.to_numpy() - back)[off], []
    for _ in range(400):
        amounts = HIROTSU.cumulative.to_numpy().copy()
        amounts[off] = back[off] + rng.choice(gaps, off.sum())
        refit = quiet(gr.ChainLadder(gr.Triangle(amounts)).fit).factors
        factors = (fit.factors + refit - plain.factors).to_numpy()
        reserves.append(HIROTSU.latest.to_numpy()[1:] @ (factors[::-1].cumprod() - 1))
    assert simulated.total.process_se == 0
    assert stats.ks_2samp(simulated.samples, reserves).pvalue > 0.001


@pytest.mark.parametrize("fit", [ODP, gr.GLM(TA, family="gamma").fit(), gr.Mack(TA).fit()])
def test_a_seed_gives_the_same_samples_on_any_number_of_threads(fit):
    one, three = (fit.bootstrap(4000, seed=7, n_jobs=jobs) for jobs in (1, 3))
    assert_array_equal(one.samples, three.samples)
    assert len(np.unique(one.param_samples.iloc[:, 0].dropna())) > 3000
    unseeded = fit.bootstrap(50)
    assert_array_equal(unseeded.samples, fit.bootstrap(50, seed=unseeded.seed).samples)
    first, second = (fit.bootstrap(50, seed=np.random.default_rng(1)) for _ in range(2))
    assert_array_equal(first.samples, second.samples)


def test_a_run_too_large_to_keep_answers_the_same(monkeypatch):
    kept = ODP.bootstrap(3000, seed=1)
    monkeypatch.setattr(runs, "_KEPT_CELLS", 0)
    replayed = pickle.loads(pickle.dumps(ODP.bootstrap(3000, seed=1)))
    assert_allclose(replayed.by_calendar(), kept.by_calendar())
    assert_allclose(replayed.estimate("0.9 ** dev").samples, kept.estimate("0.9 ** dev").samples)
    parts = sum(replayed.estimate(f"origin {side} 2006").samples for side in ("<", ">="))
    assert_allclose(parts, kept.samples)


def test_refitted_coefficients():
    fit = gr.GLM(TA, family="gamma").fit()
    coefficients = fit.bootstrap(5000, seed=1).param_samples
    assert coefficients.columns.equals(fit.params.index)
    assert_allclose(coefficients.std().iloc[:8], fit.regression.bse.iloc[:8], rtol=0.1)


def test_risk_measures_and_their_monte_carlo_error():
    runs = [ODP.bootstrap(1000, seed=seed, process="gamma").total for seed in range(100)]
    for q in (None, 0.9):
        values = [run.mean if q is None else run.quantile(q) for run in runs]
        assert np.mean([run.mc_error(q) for run in runs]) == pytest.approx(np.std(values), rel=0.2)
    total = runs[0]
    assert total.tvar(0.99) == pytest.approx(np.sort(total.samples)[-10:].mean())
    assert total.cdf(total.quantile(0.9)) == pytest.approx(0.9)
    assert np.isnan(total.mc_error(0.9999))


def test_flooring_is_reported():
    with pytest.warns(gr.ReservingWarning, match="cut at zero.*against 2,496"):
        simulated = gr.GLM(HIROTSU).fit().bootstrap(seed=1, negative="floor")
    assert 0.05 < simulated.floored_share < 0.3
    assert "cut at zero" in str(simulated.summary())


def test_failed_replicates_are_counted():
    fit = gr.GLM(RAA, family="gamma").fit()
    with pytest.warns(gr.ReservingWarning) as caught:
        simulated = fit.bootstrap(300, seed=1, negative="keep")
    assert simulated.failed + len(simulated.samples) == 300
    assert f"{simulated.failed} of 300 replicates had no solution" in str(caught[0].message)
    assert np.isfinite(simulated.by_origin().se).all()


def test_wild_replicates_are_reported():
    fit = gr.GLM(edited(RAA, (slice(1981, 1989), 1, 150.0))).fit()
    assert any("wildest" in text for text in quiet(fit.bootstrap, seed=1).warnings)


@pytest.mark.parametrize("model", [gr.GLM, gr.ChainLadder])
def test_raa_bootstraps(model):
    simulated = model(RAA).fit().bootstrap(seed=1)
    assert simulated.failed == 0
    assert simulated.reserve == pytest.approx(52_135, rel=0.05)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_progress_bar_is_one_for_a_long_job_on_a_terminal(monkeypatch):
    book = gr.Portfolio({"a": TA, "b": TA})

    def shown(stream, work):
        monkeypatch.setattr(sys, "stderr", stream)
        work()
        return stream and stream.getvalue()

    assert shown(Terminal(), lambda: ODP.bootstrap(100)) == ""
    monkeypatch.setattr(progress, "_DELAY", 0)
    assert "Simulating" in shown(Terminal(), lambda: ODP.bootstrap(100))
    text = shown(Terminal(), lambda: book.fit(gr.GLM, bootstrap=100))
    assert "Fitting" in text and "segments" in text and "replicates" not in text
    assert shown(Terminal(), lambda: ODP.bootstrap(100, progress=False)) == ""
    assert shown(io.StringIO(), lambda: ODP.bootstrap(100)) == ""
    assert shown(None, lambda: ODP.bootstrap(100)) is None


def test_too_many_replicates_are_refused_at_once():
    for call in (ODP.bootstrap, lambda n: ODP.one_year("simulate", n=n)):
        with pytest.raises(gr.ModelError, match="the limit here is about"):
            call(10**12)


def test_bad_options():
    with pytest.raises(gr.ModelError, match="no option method.*refit_scale"):
        ODP.bootstrap(method="mack")
    with pytest.raises(gr.ModelError, match="at least 2"):
        ODP.bootstrap(0)
    for model in (gr.GLM, gr.ChainLadder):
        with pytest.raises(gr.ModelError, match="resample"):
            quiet(model(gr.Triangle([[100, 150], [80]])).fit).bootstrap()
