"""The methods on amounts with claim counts or case reserves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import CASE, CLOSED, INCURRED, MEDMAL_PAID, PAID, REPORTED, edited, quiet, said

ALL = slice(None)


def test_berquist_and_shermans_data():
    assert round(gr.PPCI(PAID, REPORTED).fit().reserve, 2) == 31_698.66
    assert round(gr.PPCF(PAID, CLOSED).fit().reserve, 2) == 31_627.84
    with pytest.warns(gr.ReservingWarning, match="Origin 1969.*15 open claims"):
        assert round(gr.PPCF(PAID, CLOSED, reported_counts=REPORTED).fit().reserve, 2) == 27_075.33
    assert round(gr.CaseDevelopment(MEDMAL_PAID, CASE, tail=0).fit().reserve) == 482_852_129
    assert round(gr.CaseDevelopment(MEDMAL_PAID, CASE).fit().reserve) == 757_836_736


def test_the_working_multiplies_out():
    fit = gr.PPCI(PAID, REPORTED).fit()
    assert_allclose(fit.tables["ultimates"].prod(axis=1), fit.by_origin().ultimate)
    assert_allclose(fit.tables["average_costs"] * fit.tables["counts"], fit.completed)
    assert_allclose(fit.regression["count_factors"].params, gr.Mack(REPORTED).fit().factors)


def test_incurred_amounts_with_paid():
    incurred = gr.PPCI(INCURRED, REPORTED).fit()
    fit = gr.PPCI(INCURRED, REPORTED, paid=MEDMAL_PAID).fit()
    assert_allclose(fit.by_origin().ultimate, incurred.by_origin().ultimate)
    assert fit.reserve == pytest.approx(incurred.reserve + CASE.latest.sum())


def test_exact_case_reserves_are_paid_in_full():
    case = gr.Triangle(PAID.cumulative.rsub(np.arange(2e4, 2.8e4, 1e3), axis=0))
    fit = gr.CaseDevelopment(PAID, case).fit()
    assert_allclose(fit.tables["ratios"]["sum"], 1)
    assert_allclose(fit.by_origin().reserve, case.latest)


def test_selections():
    fit = gr.PPCI(PAID, REPORTED, average_factors=[1] * 7, count_factors=[1.5] + [1] * 6).fit()
    assert fit.reserve == pytest.approx(0.5 * PAID.latest[1976])
    fit = quiet(
        gr.PPCF(PAID, CLOSED, reported_counts=REPORTED, costs=2, disposal_rates={8: 0.999}).fit
    )
    still_open = 0.999 * fit.tables["ultimates"].ultimate_count - CLOSED.latest
    assert fit.reserve == pytest.approx(2 * still_open.iloc[1:].sum())
    fit = gr.CaseDevelopment(MEDMAL_PAID, CASE, payment_ratios=0.4, carry_over_ratios=0.6).fit()
    assert fit.reserve == pytest.approx(CASE.latest.sum())


def test_negative_closures_get_a_warning():
    fit = quiet(gr.PPCF(PAID, CLOSED, reported_counts=REPORTED, disposal_rates={3: 0.5}).fit)
    assert "negative in origin 1975, development 3" in fit.warnings[0]


def test_zero_counts():
    counts = edited(REPORTED, (1972, 1, 0), cumulative=True)
    with pytest.raises(gr.ModelError, match="zero under a non-zero amount in origin 1972"):
        gr.PPCI(PAID, counts).fit()
    assert gr.PPCI(edited(PAID, (1972, 1, 0), cumulative=True), counts).fit().reserve > 0
    fit = quiet(gr.PPCI(edited(PAID, (1976, 1, 0)), edited(REPORTED, (1976, 1, 0))).fit)
    assert fit.by_origin().reserve[1976] == 0
    assert "origin 1976 is zero" in fit.warnings[0]
    with pytest.raises(gr.ModelError, match="development 8.*costs="):
        gr.PPCF(PAID, edited(CLOSED, (ALL, 8, 0)), reported_counts=REPORTED).fit()


def test_zero_and_negative_case_reserves():
    case = edited(CASE, (1970, 2, -5), (1973, 4, 0), cumulative=True)
    fit = quiet(gr.CaseDevelopment(MEDMAL_PAID, case).fit)
    assert "negative in origin 1970, development 2" in fit.warnings[0]
    assert "Origin 1973 has nothing outstanding" in fit.warnings[1]
    ratio = MEDMAL_PAID.incremental[3].sum() / case.cumulative[2].iloc[:6].sum()
    assert fit.tables["ratios"].payment_ratios["2-3"] == pytest.approx(ratio)
    with pytest.raises(gr.ModelError, match="origin 1970, development 7.*payment_ratios="):
        gr.CaseDevelopment(MEDMAL_PAID, edited(CASE, (1969, 7, 0), cumulative=True)).fit()


def test_triangles_that_differ():
    with pytest.raises(gr.DataError, match="origin labels: 1976 is in only one"):
        gr.PPCI(PAID, REPORTED.drop_diagonals(1))
    with pytest.raises(gr.DataError, match="origin 1973, development 4"):
        gr.PPCF(PAID, edited(CLOSED, (1973, 4, np.nan)))
    with pytest.raises(gr.DataError, match="outstanding must be a Triangle"):
        gr.CaseDevelopment(MEDMAL_PAID, CASE.cumulative)


def test_count_times_average_cost_is_as_uncertain_as_the_payments_are():
    for model in (gr.PPCI(PAID, REPORTED), gr.PPCF(PAID, CLOSED)):
        simulated = model.fit().bootstrap(4000, seed=1)
        assert simulated.se == pytest.approx(gr.Mack(PAID).fit().se, rel=0.1)


def test_where_all_that_is_not_paid_is_carried_over_the_total_is_certain():
    paid = MEDMAL_PAID.cumulative
    fit = gr.CaseDevelopment(MEDMAL_PAID, gr.Triangle(3e7 - paid)).fit()
    simulated = fit.bootstrap(500, seed=1)
    assert simulated.se < 1e-6 * fit.reserve < simulated.next_period.se


def test_case_reserves_of_rounding_dust_are_zero():
    dusty = edited(CASE, (1969, 7, 1e-9), cumulative=True)
    with pytest.raises(gr.ModelError, match="payment_ratios= and carry_over_ratios="):
        gr.CaseDevelopment(MEDMAL_PAID, dusty).fit()
    thin = edited(CASE, (1969, 7, 100.0), cumulative=True)
    assert "over twenty times" in said(gr.CaseDevelopment(MEDMAL_PAID, thin).fit)[1]


def test_warnings_record_their_cells_and_their_advice():
    fit = quiet(gr.PPCF(PAID, CLOSED, reported_counts=REPORTED, disposal_rates={3: 0.5}).fit)
    assert (1975, 3) in fit.warnings[0].cells
    assert fit.warnings[0].advice == {"disposal_rates": None}
    thin = edited(CASE, (1969, 7, 100.0), cumulative=True)
    warning = quiet(gr.CaseDevelopment(MEDMAL_PAID, thin).fit).warnings[0]
    assert warning.cells == tuple((origin, 7) for origin in range(1970, 1977))
    assert list(warning.advice) == ["payment_ratios", "carry_over_ratios"]


def test_a_refusal_records_each_option_that_it_advises():
    with pytest.raises(gr.ModelError) as refusal:
        gr.CaseDevelopment(MEDMAL_PAID, edited(CASE, (1969, 7, 0), cumulative=True)).fit()
    assert list(refusal.value._note.advice) == ["payment_ratios", "carry_over_ratios"]
