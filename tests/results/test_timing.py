"""The error in when an unpaid amount is paid."""

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from glmreserve.forecast import runs

pytestmark = pytest.mark.filterwarnings("ignore::glmreserve.ReservingWarning")
YEARS = 8


def triangle(amounts, kind, months=12):
    ages = months * np.arange(1, amounts.shape[1] + 1)
    origins = pd.period_range("2010", periods=len(amounts), freq="Y")
    return gr.Triangle(pd.DataFrame(amounts, origins, ages), cumulative=True, kind=kind)


def book(seed, months_later=12, slowness=12):
    """Paid and incurred triangles of simulated claims, and the paid one some months later."""
    rng = np.random.default_rng(seed)
    count = rng.poisson(300 * YEARS)
    occurred = rng.uniform(0, 12 * YEARS, count)
    reported = occurred + rng.exponential(3, count)
    settled = reported + rng.gamma(1.5, slowness, count)
    size = rng.lognormal(8, 0.8, count)
    estimate = size * rng.lognormal(-0.05, 0.3, count)
    origin = (occurred // 12).astype(int)

    def cut(movements, kind, now=12 * YEARS, months=12):
        amounts = np.zeros((YEARS, now // months))
        for when, amount in movements:
            known = when < now
            column = ((when - 12 * origin) // months).astype(int)
            np.add.at(amounts, (origin[known], column[known]), amount[known])
        ends = 12 * np.arange(YEARS)[:, None] + months * np.arange(1, amounts.shape[1] + 1)
        return triangle(np.where(ends <= now, amounts.cumsum(axis=1), np.nan), kind, months)

    payments = [(settled, size)]
    return (
        cut(payments, "paid"),
        cut([(reported, estimate), (settled, size - estimate)], "incurred"),
        cut(payments, "paid", 12 * YEARS + months_later, months_later),
    )


def led_by_incurred(paid, incurred):
    fits = {"paid": gr.ChainLadder(paid).fit(), "incurred": gr.ChainLadder(incurred).fit()}
    return gr.select(fits, {"paid": 0.05, "incurred": 0.95})


def unpaid_of(paid, incurred):
    return gr.ChainLadder(incurred).fit().unpaid(paid)


@pytest.mark.parametrize(("make", "months"), [(unpaid_of, 12), (led_by_incurred, 3)])
def test_about_a_tenth_of_ordinary_periods_fall_outside_the_90_percent_interval(make, months):
    totals = []
    origins = []
    for seed in range(40):
        paid, incurred, later = book(seed, months)
        result = make(paid, incurred).actual_vs_expected(later)
        totals.append(result.percentile)
        origins += result.by_origin().percentile.iloc[-4:].tolist()
    # Four totals are expected, with a standard deviation of 1.9.
    assert (np.abs(np.array(totals) - 0.5) > 0.45).sum() <= 9
    assert 0.03 < (np.abs(np.array(origins) - 0.5) > 0.45).mean() < 0.18


def test_a_known_ultimate_leaves_the_binomial_error_of_the_payments():
    # Each origin has 1,000 claims of 50, and each open claim is paid in a year with chance 0.6.
    rng = np.random.default_rng(0)
    n = 30
    delays = rng.geometric(0.6, (n, 1000))
    amounts = 50.0 * (delays[:, :, None] <= np.arange(1, 5)).sum(axis=1)
    future = np.arange(n)[:, None] + np.arange(4) >= n
    paid = triangle(np.where(future, np.nan, amounts), "paid")
    incurred = triangle(np.where(future, np.nan, 50_000.0), "incurred")
    unpaid = unpaid_of(paid, incurred)
    open_claims = (50_000 - paid.latest.iloc[-3:]).sum() / 50
    assert unpaid.se == 0
    expected = 50 * np.sqrt(open_claims * 0.6 * 0.4)
    assert unpaid.next_period.process_se == pytest.approx(expected, rel=0.2)


def test_the_total_and_each_origin_keep_the_errors_and_the_samples_of_the_ultimate():
    paid, incurred, _ = book(0)
    fit = gr.ChainLadder(incurred).fit()
    unpaid = fit.unpaid(paid)
    np.testing.assert_allclose(unpaid.by_origin().se, fit.by_origin().se, rtol=1e-12)
    case = (incurred.latest - paid.latest).sum()
    np.testing.assert_allclose(
        unpaid.bootstrap(200, seed=1).samples, fit.bootstrap(200, seed=1).samples + case
    )


@pytest.mark.parametrize("kept_cells", [0, runs._KEPT_CELLS])
def test_the_order_of_the_bootstrap_and_the_view_does_not_matter(kept_cells, monkeypatch):
    monkeypatch.setattr(runs, "_KEPT_CELLS", kept_cells)
    paid, incurred, _ = book(0)
    fit = gr.ChainLadder(incurred).fit()
    first = (fit.unpaid(paid) * 0.5).bootstrap(3000, seed=1)
    second = fit.bootstrap(3000, seed=1).unpaid(paid) * 0.5
    np.testing.assert_allclose(first.next_period.samples, second.next_period.samples)
    pd.testing.assert_frame_equal(first.by_calendar(), second.by_calendar())


def test_the_draws_have_the_variances_of_the_formula_and_add_up_to_zero_in_each_origin():
    forecast = unpaid_of(*book(0)[:2])._forecast
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(5, len(forecast.mean)))
    rows = forecast.grid.future_cells[0]
    drawn = forecast.noise.draw(rng, 40_000)
    for errors, variances in zip(drawn, forecast.noise.variances(weights), strict=True):
        np.testing.assert_allclose(((weights @ errors) ** 2).mean(axis=1), variances, rtol=0.05)
        np.testing.assert_allclose((rows == np.arange(YEARS)[:, None]) @ errors, 0, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_errors_scale_with_the_unit(unit):
    paid, incurred, _ = book(0)
    scaled = unpaid_of(paid * unit, incurred * unit).by_calendar().se
    np.testing.assert_allclose(scaled / unit, unpaid_of(paid, incurred).by_calendar().se, rtol=1e-6)


@pytest.mark.parametrize("make", [unpaid_of, led_by_incurred])
def test_loaded_results_give_the_same_comparison_at_a_quarter_end(make, tmp_path):
    paid, incurred, later = book(0, 3)
    results = make(paid, incurred)
    gr.save(results, tmp_path / "unpaid.json")
    pd.testing.assert_frame_equal(
        gr.load(tmp_path / "unpaid.json").actual_vs_expected(later).by_origin(),
        results.actual_vs_expected(later).by_origin(),
    )


def test_a_book_of_independent_lines_adds_their_variances():
    lines = {name: book(seed, 3) for seed, name in enumerate("ab")}
    fits = {name: gr.ChainLadder(line[1]).fit() for name, line in lines.items()}
    whole = gr.combine(fits, correlation=0).unpaid({name: lines[name][0] for name in lines})
    alone = [unpaid_of(*line[:2]).actual_vs_expected(line[2]).se for line in lines.values()]
    together = whole.actual_vs_expected({name: line[2] for name, line in lines.items()})
    assert together.se == pytest.approx(np.hypot(*alone))


@pytest.mark.parametrize("fault", ["gap", "zeros", "recoveries", "overpaid", "empty column"])
def test_awkward_payments_give_finite_errors(fault):
    paid, incurred, _ = book(0)
    amounts = np.array(paid._grid.cumulative)
    if fault == "gap":
        amounts[1:3, 2] = np.nan
    elif fault == "zeros":
        amounts[:, :2] *= 0
    elif fault == "recoveries":
        amounts[:, 4:] *= 0.8
    elif fault == "overpaid":
        amounts *= 1.3
    else:
        amounts[:-3, 3] = amounts[:-3, 2]
    unpaid = unpaid_of(triangle(amounts, "paid"), incurred)
    for results in (unpaid, unpaid.bootstrap(100, seed=1)):
        assert np.isfinite(results.by_calendar().se).all()


def test_a_note_says_when_the_payments_are_too_few():
    paid = triangle(np.array([[4.0, 9.0], [5.0, np.nan]]), "paid")
    incurred = triangle(np.array([[8.0, 10.0], [9.0, np.nan]]), "incurred")
    assert any("too few to show how their timing" in x for x in unpaid_of(paid, incurred).notes)


def test_a_paid_range_allows_for_incurred_amounts_beyond_its_pattern():
    percentiles = []
    for seed in range(20):
        paid, incurred, later = book(seed, slowness=45)
        fits = {"paid": gr.ChainLadder(paid).fit(), "incurred": gr.ChainLadder(incurred).fit()}
        selection = gr.select(fits, spread="paid")
        assert selection.se == pytest.approx(fits["paid"].se)
        percentiles.append(selection.actual_vs_expected(later).percentile)
    # Two are expected, with a standard deviation of 1.3. The paid range alone misses nearly all.
    assert (np.abs(np.array(percentiles) - 0.5) > 0.45).sum() <= 6
