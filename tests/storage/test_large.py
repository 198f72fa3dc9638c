"""Results with too many future cells to store one by one give the same answers once loaded."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import odp_square, quiet, said, upper
from tests.pins import cases
from tests.storage.claims import monthly_claims
from tests.storage.old_reviews import DECEMBER, MARCH, answers, selection, unpaid


def again(fit, folder):
    gr.save(fit, folder / "review.json")
    return gr.load(folder / "review.json")


def paid_fit(seed=0, **options):
    return gr.Mack(monthly_claims(MARCH, seed=seed)[0], **options).fit()


def pooled():
    paid = {seed: monthly_claims(MARCH, years=6, seed=seed)[0] for seed in (0, 1)}
    return gr.GLM(paid, "C(segment):C(origin) + np.log(dev) + dev").fit()


def later_paid(fit, valuation):
    if not fit.segments:
        return monthly_claims(valuation)[0]
    years = fit[0].triangle.shape[0]
    return {seed: monthly_claims(valuation, years, seed)[0] for seed in fit.segments}


def assert_same_experience(loaded, fit, later):
    ours, theirs = (quiet(x.actual_vs_expected, later) for x in (loaded, fit))
    columns = ["expected", "se"]
    assert_allclose(ours.by_origin()[columns], theirs.by_origin()[columns], 1e-6, 1e-9 * fit.se)
    assert ours.se == pytest.approx(theirs.se, rel=1e-6)


CASES = {
    "unpaid": lambda: unpaid(MARCH),
    "selection": lambda: selection(MARCH, "incurred"),
    "bootstrap": lambda: unpaid(MARCH).bootstrap(50, seed=1),
    "tail of columns": lambda: paid_fit(tail=gr.Tail(until=110)),
    "earned": lambda: paid_fit().earned(),
    "combined": lambda: gr.combine({0: unpaid(MARCH), 1: paid_fit(1)}, 0.5),
    "pooled": pooled,
}


@pytest.mark.parametrize("name", CASES)
def test_monthly_ages_at_march(name, tmp_path):
    fit = quiet(CASES[name])
    loaded = again(fit, tmp_path)
    assert str(loaded.summary()) == str(fit.summary())
    ours, theirs = (np.array(quiet(answers, x)) for x in (loaded, fit))
    # The unearned part of a loaded simulation is timed on its own means, and not on its fit's.
    assert_allclose(ours[:, 0], theirs[:, 0], rtol=1e-4 if name == "bootstrap" else 1e-9)
    assert_allclose(ours[:, 1], theirs[:, 1], rtol=1e-6)
    ours, theirs = (x.earned().by_calendar()["se"] for x in (loaded, fit))
    assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9 * fit.se)
    valuations = ["2023-06-30", DECEMBER]
    if name != "bootstrap":  # part of a tail needs the split of the error, which is approximate
        valuations.append("2024-12-31")
    for valuation in valuations:
        assert_same_experience(loaded, fit, later_paid(fit, valuation))


def test_loaded_fits_can_be_selected_and_that_can_be_saved(tmp_path):
    paid, incurred = monthly_claims(MARCH)
    fits = {
        "paid": quiet(gr.Mack(paid, tail=gr.Tail(until=110)).fit),
        "incurred": quiet(gr.Mack(incurred).fit),
    }
    loaded = again(fits, tmp_path)
    for spread in fits:
        ours, theirs = (quiet(gr.select, x, spread=spread) for x in (loaded, fits))
        expected = quiet(answers, theirs)
        assert_allclose(quiet(answers, again(ours, tmp_path)), expected, rtol=1e-6)


def test_a_view_of_a_loaded_book_keeps_its_correlation_when_it_is_saved(tmp_path):
    fits = {seed: quiet(unpaid, MARCH, years=2, seed=seed) for seed in (0, 1)}
    book = gr.combine(fits, 0.5)
    viewed = again(book, tmp_path).earned()
    assert_allclose(viewed.pattern, book.earned().pattern)
    assert_allclose(*(x.predict()[["se", "low", "high"]] for x in (viewed, book.earned())))
    loaded = again(viewed, tmp_path)
    assert_allclose(quiet(answers, loaded), quiet(answers, book.earned()), rtol=1e-7)


def test_a_loaded_simulation_has_the_whole_error_of_any_sum(tmp_path):
    fit = quiet(gr.ChangingSettlementRate(cases.PAID).fit, n=cases.REPLICATES, seed=1)
    ours, theirs = (np.array(quiet(answers, x))[:, 1] for x in (again(fit, tmp_path), fit))
    assert_allclose(ours, theirs, rtol=1e-7)


def test_sixty_quarters_take_a_few_megabytes(tmp_path):
    square = odp_square(np.random.default_rng(0), 60)
    fit = quiet(gr.Mack(gr.Triangle(upper(square), cumulative=False, grain="Q")).fit)
    loaded = again(fit, tmp_path)
    assert (tmp_path / "review.json").stat().st_size < 3e6
    assert loaded.present_value(0.03).se == pytest.approx(fit.present_value(0.03).se, rel=1e-7)


def test_a_table_has_nan_and_a_warning_for_an_error_that_is_not_stored(tmp_path):
    fit = quiet(paid_fit)
    shares = pd.Series(np.linspace(1.0, 0.5, 8), fit.by_origin().index)
    kept, expected = (quiet(lambda x: x * shares, x) for x in (again(fit, tmp_path), fit))
    table, text = said(kept.by_calendar)
    assert "refit()" in text and table["se"].isna().any()
    assert_allclose(table["reserve"], expected.by_calendar()["reserve"])
    assert str(quiet(kept.summary)) == str(expected.summary())
    loaded = quiet(again, kept, tmp_path)
    assert loaded.se == pytest.approx(expected.se)
    assert np.isnan(quiet(loaded.present_value, 0.03).se)
