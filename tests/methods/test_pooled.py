"""One formula over all segments."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import glmreserve as gr
from glmreserve.regression import scale_solutions
from glmreserve.regression.mixed import solutions as mixed_solutions
from tests.helpers import MEDMAL_PAID, PAID, by_quarter, edited, lines, quiet, said, upper
from tests.storage.reviews import BOOK as UNLIKE

LINES = lines()
APART, SHARED = "C(segment):(C(origin) + C(dev))", "C(segment):C(origin) + C(dev)"


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (gr.GLM, {}),
        (gr.GLM, {"family": "gamma", "exclude": "calendar == 2020", "weights": "1 / dev"}),
        (gr.GLM, {"family": "normal", "offset": "np.log(exposure)"}),
        (gr.LogLinear, {}),
        (gr.LogLinear, {"mean": "unbiased"}),
    ],
)
def test_a_formula_with_no_shared_term_is_the_separate_fits(model, options):
    book = {**LINES, "home": lines(n=7)["home"] * 1e4}
    pooled = quiet(model(book, APART, **options).fit)
    fits = {name: quiet(model(x, **options).fit) for name, x in book.items()}
    pd.testing.assert_frame_equal(pooled.by_segment(), gr.combine(fits).by_segment(), rtol=1e-6)
    pd.testing.assert_frame_equal(pooled.by_origin(), gr.combine(fits).by_origin(), rtol=1e-6)
    for name, fit in fits.items():
        pd.testing.assert_frame_equal(pooled[name].by_calendar(), fit.by_calendar(), rtol=1e-6)
        assert_allclose(pooled[name].pattern, fit.pattern, rtol=1e-6)
        assert_allclose(
            pooled[name].residuals().studentised, fit.residuals().studentised, atol=1e-5
        )
        assert_allclose(pooled[name].check().p_value, fit.check().p_value, rtol=1e-4)


def test_a_shared_pattern_under_one_scale_is_the_chain_ladder_of_the_sum():
    total = gr.Mack(LINES["motor"] + LINES["home"] + LINES["liability"]).fit()
    fit = gr.GLM(gr.Portfolio(LINES), SHARED, dispersion="1").fit()
    assert_allclose(fit.by_origin().reserve, total.by_origin().reserve, atol=1e-6)
    assert_allclose(fit["home"].pattern, total.pattern)
    assert_allclose(fit.regression.fittedvalues, fit.cells.fitted[fit.cells.observed])


def test_zeros_and_negative_sums_are_a_segments_own():
    book = {**LINES, "home": edited(LINES["home"], (slice(None), 9, 0.0))}
    fit, text = said(gr.GLM(book, APART).fit)
    assert fit["home"].se == pytest.approx(quiet(gr.GLM(book["home"]).fit).se) and "of home" in text
    book["home"] = edited(LINES["home"], (slice(None), 9, -5.0))
    with pytest.raises(gr.ModelError, match="Development 9 of home has increments that sum to -10"):
        gr.GLM(book, APART).fit()


def test_a_young_segment_borrows_the_later_development():
    young = gr.Triangle(LINES["home"].cumulative.loc[2021:, :4], kind="paid")
    fit = gr.GLM({**LINES, "home": young}, SHARED).fit()
    whole = gr.GLM(LINES["home"]).fit().by_origin().reserve.loc[2021:]
    assert_allclose(fit["home"].by_origin().reserve, whole, rtol=0.1)
    assert "ends with its own data" in said(gr.GLM({**LINES, "home": young}, APART).fit)[1]


def test_origins_that_count_from_one_are_put_on_one_clock():
    book = {"old": by_quarter(12), "new": by_quarter(8, seed=4)}
    cells = gr.GLM(book, SHARED).fit().cells.query("observed")
    assert (cells.groupby("calendar").calendar_date.nunique() == 1).all()


@pytest.mark.parametrize(
    ("model", "formula"), [(gr.GLM, APART), (gr.GLM, SHARED), (gr.LogLinear, APART)]
)
def test_the_bootstrap_keeps_the_dependence(model, formula):
    twins = {"a": LINES["motor"], "b": LINES["motor"] * 3}
    fit = model(twins, formula).fit().bootstrap(3000, seed=1)
    alone = model(LINES["motor"]).fit()
    assert fit.se == pytest.approx(4 * alone.se, rel=0.06)
    assert_allclose(fit["b"].samples, 3 * fit["a"].samples, rtol=1e-5)
    assert_allclose(fit["a"].samples + fit["b"].samples, fit.samples)
    assert_allclose(
        model(twins, formula).fit().bootstrap(3000, seed=1, n_jobs=1).samples, fit.samples
    )
    assert fit.param_samples.shape == (3000, len(fit.params))


def test_a_shared_walk_makes_the_lines_move_together():
    fit = gr.GLM(LINES, "C(segment):C(origin) + C(dev) + rw(calendar, sd=0.1)").fit()
    for results in (fit, fit.bootstrap(2000, seed=1)):
        assert results.se > 0.95 * results.by_segment().se.sum()


def test_a_thin_segment_borrows_from_the_rest():
    thin = lines(5, scale=3000.0)["motor"]
    book = {**lines(count=6), "thin": gr.Triangle(thin.incremental.abs(), cumulative=False)}
    fit = quiet(gr.GLM(book, f"{SHARED} + re(dev, by=C(segment))").fit)
    true = np.exp(-0.3 * np.arange(10)) / np.exp(-0.3 * np.arange(10)).sum()
    own = quiet(gr.GLM(book["thin"]).fit).pattern
    assert np.abs(fit["thin"].pattern - true).sum() < np.abs(own - true).sum() / 3


def test_a_large_book_gives_the_figures_of_a_small_one():
    """Its design is sparse."""
    book = lines(count=30)
    fit = gr.GLM(book, APART).fit()
    assert_allclose(fit.by_segment().se, [gr.GLM(x).fit().se for x in book.values()], rtol=1e-6)


def test_the_workbench_takes_a_book():
    fit = gr.GLM(LINES, SHARED).fit()
    apart = fit.update(APART)
    assert gr.cross_validate({"shared": fit, "apart": apart}, 2).scores().cells.tolist() == [45, 45]
    each = [gr.stability(gr.GLM(x), 1).table.expected[1] for x in LINES.values()]
    assert gr.stability(apart, 1).table.expected[1] == pytest.approx(sum(each))
    assert gr.stability(apart["motor"], 1).table.expected[1] == pytest.approx(each[0])
    sizes = pd.DataFrame({"segment": list(LINES), "size": [1.0, 2.0, 3.0]})
    assert gr.GLM(LINES, "C(dev) + origin + np.log(size)", covariates=sizes).fit().params.iloc[
        -1
    ] == pytest.approx(1, abs=0.03)
    selection = gr.select({"pooled": fit["home"], "own": gr.Mack(LINES["home"]).fit()})
    assert selection.one_year("simulate", n=500, seed=1).total.se > 0


def test_what_cannot_be_pooled_is_refused():
    with pytest.raises(gr.DataError, match="same grain"):
        gr.GLM({**LINES, "travel": by_quarter()})
    with pytest.raises(gr.DataError, match="different valuations"):
        gr.GLM({**LINES, "home": LINES["home"].as_of(2023)})
    with pytest.raises(gr.DataError, match="incurred and paid"):
        gr.GLM({**LINES, "home": gr.Triangle(LINES["home"], kind="incurred")})
    with pytest.raises(gr.DataError, match="book.fit"):
        gr.ChainLadder(gr.Portfolio(LINES))
    assert "one level" in said(gr.GLM(LINES).fit)[1]


@pytest.mark.parametrize("formula", [SHARED, f"{SHARED} + re(calendar, sd=0.01)"])
def test_a_pattern_that_suits_no_segment_warns_and_no_unit_decides_it(formula):
    found = []
    for unit in (1, 1e-5):
        fit, text = said(gr.GLM({"motor": PAID, "medical": MEDMAL_PAID * unit}, formula).fit)
        found.append(fit["motor"].reserve)
        assert SEVERAL in text
    assert found[0] == pytest.approx(found[1], rel=1e-4)


def test_the_bootstrap_keeps_the_models_scales_and_says_when_it_drops_the_dependence():
    fit = gr.GLM({"a": LINES["motor"], "b": LINES["home"] / 4}, APART, dispersion="1").fit()
    assert_allclose(fit.bootstrap(4000, seed=1).by_segment().se, fit.by_segment().se, rtol=0.05)
    assert "drawn independently" in said(fit.bootstrap, 50, residuals="parametric")[1]


def test_a_dispersion_that_leaves_out_the_segments_warns_with_a_cure_that_works():
    assert '"C(segment) + dev"' in said(gr.GLM(LINES, APART, dispersion="dev").fit)[1]
    assert not gr.GLM(LINES, APART, dispersion="C(segment) + dev").fit().warnings
    assert not gr.GLM(LINES, APART, dispersion="1").fit().warnings


def test_its_regression_predicts_the_books_cells():
    fit = gr.GLM(LINES, SHARED).fit()
    cells = fit.cells.sample(frac=1, random_state=0)
    assert_allclose(fit.regression.predict(cells), cells.fitted)


# Segments that disagree on a shared pattern.

SEVERAL = "several solutions"
SMOOTH = "C(segment):C(origin) + s(dev)"


def unlike_pair(seed=0, noises=(0.05, 0.1)):
    """A slow triangle and a fast one, with lognormal noise."""
    rng = np.random.default_rng(seed)
    book = {}
    for name, decay, noise in zip(["slow", "fast"], [0.2, 0.6], noises, strict=True):
        steps = 1000 * np.exp(-decay * np.arange(6) + noise * rng.normal(size=(6, 6)))
        book[name] = gr.Triangle(upper(steps), cumulative=False)
    return book


def maxima(book, logarithms):
    """The criterion and the reserve at the maximum next to each segment, the highest first.

    The criterion is the restricted likelihood of the logarithms, or else the restricted extended
    quasi-likelihood of the over-dispersed Poisson.
    """
    steps = np.array([x.incremental.to_numpy() for x in book.values()])
    segment, origin, dev = np.indices(steps.shape).reshape(3, -1)
    n = steps.shape[1]
    design = np.hstack([np.eye(2 * n)[segment * n + origin], np.eye(n)[dev, 1:]])
    known = ~np.isnan(steps.ravel())
    x, y = design[known], steps.ravel()[known]

    def fit(log_scales):
        scale = np.exp(log_scales)[segment[known]]
        root = scale**-0.5
        coef = np.linalg.lstsq(x * root[:, None], np.log(np.maximum(y, 1)) * root, rcond=None)[0]
        weights, deviance = 1 / scale, (np.log(np.maximum(y, 1)) - x @ coef) ** 2
        for _ in range(0 if logarithms else 25):
            mean = np.exp(x @ coef)
            weights = mean / scale
            coef += np.linalg.solve(x.T * weights @ x, x.T @ ((y - mean) / scale))
            poisson = 2 * (special.xlogy(y, np.abs(y) / mean) - y + mean)
            deviance = np.where(y < 0, (y - mean) ** 2 / mean, poisson)
        information = x.T * weights @ x
        loss = (deviance / scale + np.log(scale)).sum() + np.linalg.slogdet(information)[1]
        predictor = design @ coef
        if logarithms:
            spread = (design @ np.linalg.inv(information) * design).sum(axis=1)
            predictor += (spread + np.exp(log_scales)[segment]) / 2
        return loss / 2, np.exp(predictor[~known]).sum()

    level = -3.0 if logarithms else 3.0
    options = {"xatol": 1e-7, "fatol": 1e-10}
    found = []
    for start in level + np.array([[-3.0, 3.0], [3.0, -3.0]]):
        best = optimize.minimize(lambda s: fit(s)[0], start, method="Nelder-Mead", options=options)
        found.append((-best.fun, fit(best.x)[1]))
    return sorted(found, reverse=True)


def figures_in(text):
    """The lead of the chosen solution, its reserve, and the other's, as a warning gives them."""
    match = re.search(r"by (\S+) in the .*? reserve of (\S+)\. Another gives (\S+)[,.] ", text)
    return [float(figure.replace(",", "")) for figure in match.groups()]


@pytest.mark.parametrize("noises", [(0.05, 0.1), (0.1, 0.05)])
def test_the_log_linear_solution_has_the_highest_restricted_likelihood(noises):
    book = unlike_pair(noises=noises)
    (best, reserve), (second, other) = maxima(book, logarithms=True)
    fit, text = said(gr.LogLinear(book, SHARED).fit)
    assert fit.reserve == pytest.approx(reserve, rel=1e-5)
    assert text.count(SEVERAL) == 1
    lead, *reserves = figures_in(text)
    assert lead == pytest.approx(best - second, abs=0.1)
    assert reserves == pytest.approx([reserve, other], rel=1e-4)


def with_cell(amount):
    book = unlike_pair(noises=(0.03, 0.1))
    table = book["fast"].incremental
    table.iloc[1, 4] = amount
    return {**book, "fast": gr.Triangle(table, cumulative=False)}


@pytest.mark.parametrize(
    "book", [UNLIKE, unlike_pair(), unlike_pair(noises=(0.1, 0.05)), with_cell(0), with_cell(-5)]
)
def test_the_glm_solution_is_at_the_highest_extended_quasi_likelihood(book):
    # The scales are Pearson's and the criterion's are mean deviances, so the two are only close.
    (_, reserve), _ = maxima(book, logarithms=False)
    fit, text = said(gr.GLM(book, SHARED).fit)
    assert fit.reserve == pytest.approx(reserve, rel=0.05)
    _, chosen, other = figures_in(text)
    assert chosen == pytest.approx(fit.reserve, rel=1e-4)
    assert abs(np.log(other / reserve)) > 0.5


def test_the_warning_gives_the_other_maximum_of_the_extended_quasi_likelihood():
    _, (_, other) = maxima(unlike_pair(), logarithms=False)
    _, text = said(gr.GLM(unlike_pair(), SHARED).fit)
    assert figures_in(text)[2] == pytest.approx(other, rel=0.1)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (gr.GLM, {}),
        (gr.GLM, {"family": "gamma"}),
        (gr.GLM, {"family": "normal"}),
        (gr.GLM, {"dispersion": "C(segment) + dev"}),
        (gr.LogLinear, {}),
    ],
)
def test_units_names_and_order_dont_choose_the_solution(model, options):
    book = unlike_pair()
    fit, text = said(model(book, SHARED, **options).fit)
    for unit in (1e-3, 1e3):
        changed = {"z": book["fast"] * unit, "a": book["slow"]}
        other, other_text = said(model(changed, SHARED, **options).fit)
        assert other["z"].reserve == pytest.approx(fit["fast"].reserve * unit, rel=1e-6)
        assert other["a"].se == pytest.approx(fit["slow"].se, rel=1e-6)
        assert figures_in(other_text)[0] == figures_in(text)[0]


@pytest.mark.parametrize("model", [gr.GLM, gr.LogLinear])
@pytest.mark.parametrize(
    ("formula", "alone"),
    [
        (SHARED, "C(origin) + C(dev)"),
        ("C(segment):C(origin) + dev", "C(origin) + dev"),
        ("C(segment) + dev", "dev"),
    ],
)
def test_the_cure_for_several_solutions_gives_the_separate_fits(model, formula, alone):
    book = unlike_pair()
    _, text = said(model(book, formula).fit)
    cured, text = said(model(book, re.search('own pattern, as in "(.*?)"', text)[1]).fit)
    assert SEVERAL not in text
    for name, triangle in book.items():
        separate = quiet(model(triangle, alone).fit)
        assert cured[name].reserve == pytest.approx(separate.reserve, rel=1e-6)
        assert cured[name].se == pytest.approx(separate.se, rel=1e-6)


def test_two_camps_of_segments_give_two_solutions():
    book = {f"{name}{k}": x for k in range(6) for name, x in unlike_pair(k).items()}
    fit, text = said(gr.LogLinear(book, SHARED).fit)
    assert SEVERAL in text
    assert fit["slow0"].reserve == pytest.approx(gr.LogLinear(book["slow0"]).fit().reserve, rel=0.2)


def test_levels_of_a_dispersion_in_one_triangle_can_give_two_solutions():
    rng = np.random.default_rng(0)
    decay = np.where(np.arange(10) < 3, 0.2, 0.6)[:, None]
    steps = 1000 * np.exp(-decay * np.arange(10) + 0.03 * rng.normal(size=(10, 10)))
    triangle = gr.Triangle(pd.DataFrame(upper(steps), range(10)), cumulative=False)
    model = gr.LogLinear(triangle, "C(origin) + dev", dispersion="C(origin < 3)")
    assert SEVERAL in said(model.fit)[1]


def test_segments_that_agree_are_fitted_from_one_start(monkeypatch):
    starts = []
    fit_dispersion = scale_solutions.fit_dispersion
    monkeypatch.setattr(
        scale_solutions, "fit_dispersion", lambda *args: starts.append(1) or fit_dispersion(*args)
    )
    assert SEVERAL not in said(gr.GLM(lines(count=12), SHARED).fit)[1]
    assert len(starts) == 1


@pytest.mark.parametrize("formula", [SHARED, SMOOTH])
def test_a_short_and_a_long_tailed_line_settle_on_the_more_likely_solution(formula):
    book = {"motor": PAID, "medical": MEDMAL_PAID}
    # Motor is far less noisy, so the likely solution follows it, and leaves it its own reserve.
    fit, text = said(gr.GLM(book, formula).fit)
    assert fit["motor"].reserve == pytest.approx(gr.ChainLadder(PAID).fit().reserve, rel=0.05)
    _, chosen, other = figures_in(text)
    assert other > 10 * chosen


def test_one_cause_gives_one_warning():
    book = unlike_pair()
    for formula in (SHARED, SMOOTH):
        _, text = said(gr.GLM(book, formula).fit)
        assert SEVERAL in text
        assert "doesn't suit" not in text
        _, text = said(gr.GLM(book, formula, dispersion="1").fit)
        assert SEVERAL not in text
        assert "pattern doesn't suit" in text


# The same with random terms.


def smooth_maxima(book):
    """The restricted likelihood of the logarithms under SMOOTH and the reserve, at each maximum."""
    steps = np.array([x.incremental.to_numpy() for x in book.values()])
    segment, origin, dev = np.indices(steps.shape).reshape(3, -1)
    n = steps.shape[1]
    fixed = np.column_stack([np.eye(2 * n)[segment * n + origin], dev])
    bends = np.maximum(dev[:, None] - np.arange(1, n - 1), 0)
    known = ~np.isnan(steps.ravel())
    x, y = fixed[known], np.log(steps.ravel()[known])

    def fit(parameters):
        covariance = parameters[2] ** 2 * bends @ bends.T + np.diag(np.exp(parameters[segment]))
        inverse = np.linalg.inv(covariance[known][:, known])
        information = x.T @ inverse @ x
        coef = np.linalg.solve(information, x.T @ inverse @ y)
        gaps = y - x @ coef
        loss = gaps @ inverse @ gaps + np.linalg.slogdet(information)[1]
        loss -= np.linalg.slogdet(inverse)[1]
        # Universal kriging gives the mean and the variance of each future logarithm.
        cross = covariance[~known][:, known]
        rest = fixed[~known] - cross @ inverse @ x
        variance = np.diag(covariance)[~known] - (cross @ inverse * cross).sum(axis=1)
        variance += (rest @ np.linalg.inv(information) * rest).sum(axis=1)
        logs = fixed[~known] @ coef + cross @ inverse @ gaps
        return loss / 2, np.exp(logs + variance / 2).sum()

    options = {"xatol": 1e-7, "fatol": 1e-10}
    found = []
    for start in ([-6, 0, 0.1], [0, -6, 0.1]):
        best = optimize.minimize(lambda p: fit(p)[0], start, method="Nelder-Mead", options=options)
        found.append((-best.fun, fit(best.x)[1]))
    return sorted(found, reverse=True)


def bent_pair(noises):
    """The unlike pair with a hump in both patterns, so that a smooth has work to do."""
    hump = np.exp(-0.08 * (np.arange(6) - 2) ** 2)
    pair = unlike_pair(noises=noises)
    return {name: gr.Triangle(x.incremental * hump, cumulative=False) for name, x in pair.items()}


@pytest.mark.parametrize("pair", [unlike_pair, bent_pair])
@pytest.mark.parametrize("noises", [(0.05, 0.1), (0.1, 0.05)])
def test_the_solution_with_random_terms_has_the_highest_restricted_likelihood(pair, noises):
    book = pair(noises=noises)
    (best, reserve), (second, other) = smooth_maxima(book)
    fit, text = said(gr.LogLinear(book, SMOOTH).fit)
    assert fit.reserve == pytest.approx(reserve, rel=1e-4)
    assert text.count(SEVERAL) == 1
    lead, *reserves = figures_in(text)
    assert lead == pytest.approx(best - second, abs=0.1)
    assert reserves == pytest.approx([reserve, other], rel=1e-3)


@pytest.mark.parametrize(
    ("book", "family"),
    [
        (unlike_pair(noises=(0.1, 0.05)), "odp"),
        (unlike_pair(noises=(0.1, 0.05)), "gamma"),
        (unlike_pair(), "normal"),
        (with_cell(0), "odp"),
        (with_cell(-5), "odp"),
    ],
)
def test_a_random_term_with_no_spread_leaves_the_choice_of_solution_as_it_is(book, family):
    _, fixed = said(gr.GLM(book, SHARED, family=family).fit)
    _, mixed = said(gr.GLM(book, f"{SHARED} + re(calendar, sd=0)", family=family).fit)
    assert figures_in(mixed) == pytest.approx(figures_in(fixed), rel=1e-3)


@pytest.mark.parametrize("model", [gr.GLM, gr.LogLinear])
def test_units_and_order_dont_choose_the_solution_with_random_terms(model):
    book = bent_pair(noises=(0.1, 0.05))
    fit, text = said(model(book, SMOOTH).fit)
    for unit in (1e-3, 1e3):
        other, other_text = said(model({"z": book["fast"] * unit, "a": book["slow"]}, SMOOTH).fit)
        assert other["z"].reserve == pytest.approx(fit["fast"].reserve * unit, rel=1e-5)
        assert other["a"].se == pytest.approx(fit["slow"].se, rel=1e-4)
        assert figures_in(other_text)[0] == figures_in(text)[0]


@pytest.mark.parametrize("model", [gr.GLM, gr.LogLinear])
@pytest.mark.parametrize(
    ("formula", "alone"),
    [
        (SMOOTH, "C(origin) + s(dev)"),
        ("re(segment) + (1|origin) + s(dev, prior=0.1)", "re(origin) + s(dev, prior=0.1)"),
        (f"{SHARED} + re(dev, by=C(segment), sd=0.01)", "C(origin) + C(dev)"),
    ],
)
def test_the_cure_with_random_terms_comes_near_the_separate_fits(model, formula, alone):
    book = unlike_pair()
    _, text = said(model(book, formula).fit)
    cured, text = said(model(book, re.search('own pattern, as in "(.*?)"', text)[1]).fit)
    assert not text
    for name, triangle in book.items():
        # The segments still share each term's standard deviation.
        separate = quiet(model(triangle, alone).fit)
        assert cured[name].reserve == pytest.approx(separate.reserve, rel=0.05)


@pytest.mark.parametrize("formula", [SMOOTH, f"{SHARED} + re(dev, by=C(segment))"])
def test_segments_that_agree_need_no_more_starts_with_random_terms(formula, monkeypatch):
    monkeypatch.setattr(mixed_solutions, "_new_solutions", lambda *args: pytest.fail("a start"))
    assert SEVERAL not in said(gr.GLM(LINES, formula).fit)[1]
