"""Figures that are given in another unit, or for other ages, than the triangle's."""

import numpy as np
import pytest

import glmreserve as gr
from tests.helpers import (
    INCURRED,
    MEDMAL_PAID,
    RIEGEL,
    TA,
    exact_payments,
    from_payments,
    quiet,
    said,
)
from tests.review.test_roll_forward import YEARLY, known

MONTHLY = [10.0] * 24


def book(first, last="2024-12", **options):
    payments, unpaid = exact_payments(first, last, MONTHLY)
    return from_payments(payments, **options), unpaid


def fit_of(first, last="2024-12", **options):
    return quiet(gr.ChainLadder(book(first, last, **options)[0]).fit)


@pytest.mark.parametrize("first", ["2024-04", "2023-07"])
def test_an_older_lines_quarters_are_not_taken_as_years(first):
    old, (new, unpaid) = fit_of("2019-01", grain="Q"), book(first, grain="Q")
    fit = gr.BornhuetterFerguson(new, prior=720, pattern=old.pattern).fit()
    assert fit.reserve == pytest.approx(unpaid)
    with pytest.raises(gr.DataError, match="give its fit"):
        gr.ChainLadder(new, factors=old.factors).fit()
    assert quiet(gr.ChainLadder(new, factors=old).fit).reserve == pytest.approx(unpaid)


def test_a_yearly_pattern_that_matches_the_quarters_labels_gets_a_warning():
    quarters, older = (known(date, grain="Q") for date in ("2018-06-30", "2024-12-31"))
    yearly, own = (
        gr.BornhuetterFerguson(quarters, prior=300, pattern=fit.pattern)
        for fit in (YEARLY, quiet(gr.ChainLadder(older).fit))
    )
    assert "looks like a yearly one" in said(yearly.fit)[1] and not own.fit().warnings


def test_values_for_other_ages_are_refused_with_the_fit_as_the_cure():
    june, later = fit_of("2019-01", "2024-06"), book("2019-01", "2024-09")[0]
    with pytest.raises(gr.ModelError, match="ages 6, 18.*pattern=fit"):
        gr.BornhuetterFerguson(later, prior=2880, pattern=june.pattern).fit()
    with pytest.raises(gr.ModelError, match="ages 6, 18.*factors=fit"):
        gr.ChainLadder(later, factors=june.factors).fit()


def test_a_tail_that_replaces_the_borrowed_development_gets_a_warning():
    old, new = fit_of("2019-01", grain="Q"), book("2024-01", grain="Q")[0]
    # After four quarters, 330 of a quarter's 720 is paid.
    assert f"{720 / 330:.4f} left" in said(gr.ChainLadder(new, factors=old, tail=1.05).fit)[1]
    tailed = gr.ChainLadder(TA, tail=1.05).fit()
    assert not gr.ChainLadder(TA, factors=tailed, tail=1.05).fit().warnings


@pytest.mark.parametrize(
    ("model", "text"),
    [
        (gr.ChainLadder(TA, tail=0.05), "give 1.05"),
        (gr.ChainLadder(TA, tail=5), "give 1.05"),
        (gr.ChainLadder(TA, tail=105), "give 1.05"),
        (gr.ChainLadder(TA, factors={8: 0.05}), "factor of 1.05"),
        (gr.ChainLadder(TA, factors={8: 105}), "factor of 1.05"),
        (gr.ChainLadder(TA, drop_high_low=5), "leaves out nothing"),
        (gr.BornhuetterFerguson(RIEGEL / 1000, 0.7), "one unit"),
        (gr.Benktander(RIEGEL * 1000, 0.7), "one unit"),
        (gr.ExpectedLoss(TA, prior=5e9), "one unit"),
    ],
)
def test_a_slip_of_scale_gets_a_warning(model, text):
    assert text in said(model.fit)[1]


def test_sound_figures_get_none():
    for model in (gr.ChainLadder(MEDMAL_PAID, tail=2), gr.ChainLadder(INCURRED, tail=0.95)):
        assert not model.fit().warnings
    assert "one unit" in said(gr.ChainLadder(INCURRED).fit().unpaid, MEDMAL_PAID / 1000)[1]


def test_anova_minds_only_the_proportions_of_weights():
    small, large = (gr.GLM(TA, x, weights="1 / dev").fit() for x in ("C(dev)", "C(dev) + origin"))
    table = gr.anova(small.update(weights="5 / dev"), large)
    assert np.allclose(table, gr.anova(small, large), equal_nan=True)
    assert "use cross_validate" in said(gr.anova, large, large.update(dispersion="dev"))[1]


def test_a_formula_that_expands_without_end_is_refused_at_once():
    formula = "(" + " + ".join(f"I(dev == {k})" for k in range(30)) + ") ** 30"
    with pytest.raises(gr.ModelError, match="more terms than the limit"):
        gr.GLM(TA, formula).fit()
