"""The Munich chain ladder and the paid-incurred chain, against their papers' own recursions."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import INCURRED, MEDMAL_PAID, edited, quiet, said, upper

MODELS = gr.MunichChainLadder, gr.PaidIncurredChain


def pair(seed=0, n=7):
    """Paid and incurred amounts that close in on one ultimate."""
    rng = np.random.default_rng(seed)
    left = 0.5 ** np.arange(n) * (np.arange(n) < n - 1)
    ultimates = rng.uniform(900, 1500, (n, 1))
    squares = (ultimates * np.exp(left * (k + 0.15 * rng.normal(size=(n, n)))) for k in (-1.2, 0))
    return [gr.Triangle(upper(x)) for x in squares]


def munich_by_loops(paid, incurred, last):
    """As Quarg and Mack write it, in ratios."""
    n = len(paid)
    sides = []
    for a, b in ((paid, incurred), (incurred, paid)):
        steps = []
        xs = []
        ys = []
        for j in range(n - 1):
            k = n - 1 - j
            f = a[:k, j + 1].sum() / a[:k, j].sum()
            q = np.nansum(b[:, j]) / np.nansum(a[:, j])
            links = a[:k, j + 1] / a[:k, j] - f
            ratios = b[:, j] / a[:, j] - q
            sigma = np.sqrt(a[:k, j] @ links**2 / (k - 1)) if k > 1 else last
            rho = np.sqrt(np.nansum(a[:, j] * ratios**2) / k)
            steps.append((f, q, sigma / rho))
            if k > 1:
                xs += list(ratios[:k] / rho * np.sqrt(a[:k, j]))
                ys += list(links / sigma * np.sqrt(a[:k, j]))
        sides.append((np.dot(xs, ys) / np.dot(xs, xs), steps))
    both = np.array([paid, incurred])
    for j in range(n - 1):
        for side, (slope, steps) in enumerate(sides):
            (f, q, lever) = steps[j]
            (a, b) = both[[side, 1 - side], n - 1 - j :, j]
            both[side, n - 1 - j :, j + 1] = a * (f + slope * lever * (b / a - q))
    return [slope for slope, _ in sides], both


def test_munich_is_quarg_and_macks_recursion():
    paid, incurred = pair()
    fit = quiet(gr.MunichChainLadder(paid, incurred, 0.1).fit)
    slopes, both = munich_by_loops(*(x.cumulative.to_numpy() for x in (paid, incurred)), 0.1)
    assert_allclose(fit.params.iloc[:2], slopes)
    assert_allclose([fit.completed, fit.incurred.completed], both)
    assert_allclose(fit.by_origin().incurred_ultimate, both[1, :, -1])
    assert fit.regression["paid lambda"].params.item() == pytest.approx(slopes[0])
    assert np.isnan(fit.se) and "ibnr" in fit.incurred.by_origin()


def test_the_incurred_side_stays_that_side_when_it_is_fitted_again():
    paid, incurred = pair()
    fit = quiet(gr.MunichChainLadder(paid, incurred).fit).incurred
    earlier = quiet(gr.MunichChainLadder(*(x.drop_diagonals(1) for x in (paid, incurred))).fit)
    expected = quiet(gr.stability, fit, 1).table.expected.item()
    assert expected == pytest.approx(earlier.incurred.next_period.mean)
    assert quiet(fit.update).reserve == fit.reserve
    simulated = quiet(fit.bootstrap, 2000, seed=1)
    assert abs(simulated.reserve - fit.reserve) < 0.1 * simulated.se


def test_proportional_triangles_give_the_chain_ladder():
    fit, text = said(
        gr.MunichChainLadder(MEDMAL_PAID, gr.Triangle(MEDMAL_PAID.cumulative * 1.1)).fit
    )
    assert fit.reserve == pytest.approx(gr.Mack(MEDMAL_PAID).fit().reserve)
    assert text.startswith("In the last development") and text.count("Use") == 0
    assert "no correction" in " ".join(fit.notes)
    assert fit.bootstrap(4000, seed=1).se == pytest.approx(gr.Mack(MEDMAL_PAID).fit().se, rel=0.1)


def conditioned(paid, incurred, last):
    """Give the future log payments' mean and covariance, by conditioning under a vague prior."""
    n = len(paid)
    logs = np.diff(np.log([paid, incurred]), axis=2)
    spread = np.pad(
        np.nanstd(logs[:, :, :-1], axis=1, ddof=1), ((0, 0), (0, 1)), constant_values=last
    )
    column = np.broadcast_to(np.arange(spread.size).reshape(2, 1, -1), logs.shape).ravel()
    cov = np.diag(spread.ravel()[column] ** 2) + 1e3 * (column == column[:, None])
    units = np.eye(logs.size).reshape(*logs.shape, -1)
    known = np.isfinite(logs)
    gaps = np.einsum("ij,ijk->ik", ~known[0], units[0] - units[1])[1:]
    latest = np.array([np.diag(x[:, ::-1]) for x in (paid, incurred)])
    design = np.vstack([units[known], gaps])
    seen = np.append(logs[known], np.log(latest[1] / latest[0])[1:])
    wanted = (units[0] * ~known[0, :, :, None]).cumsum(axis=1)[~known[0]]
    gain = np.linalg.solve(design @ cov @ design.T, design @ cov @ wanted.T).T
    start = np.log(np.repeat(latest[0], np.arange(n)))
    return start + gain @ seen, wanted @ cov @ wanted.T - gain @ design @ cov @ wanted.T


def test_the_paid_incurred_chain_is_the_conditional_normal_of_every_cell():
    paid, incurred = pair(n=6)
    fit = quiet(gr.PaidIncurredChain(paid, incurred, 0.02).fit)
    centre, cov = conditioned(*(x.cumulative.to_numpy() for x in (paid, incurred)), 0.02)
    means = np.exp(centre + np.diag(cov) / 2)
    cells = fit.cells.query("future")
    assert_allclose(fit.completed.to_numpy()[paid.cumulative.isna()], means, rtol=1e-5)
    for expression, picks in (("dev >= 1", cells.dev == 6), ("calendar == 7", cells.calendar == 7)):
        sizes = means * picks.to_numpy()
        expected = np.sqrt(sizes @ np.expm1(cov) @ sizes)
        assert fit.estimate(expression).se == pytest.approx(expected, rel=1e-4)
    simulated = fit.bootstrap(20_000, seed=1)
    assert simulated.total.process_se == pytest.approx(fit.total.process_se, rel=0.03)
    assert fit.se < simulated.se < 1.3 * fit.se  # it doesn't take the variances as known
    assert_allclose(fit.regression.params, fit.params, atol=1e-10)


@given(st.sampled_from(MODELS), st.integers(0, 99), st.sampled_from([1e-4, 1e7]))
def test_the_unit_does_not_matter(model, seed, unit):
    ours, theirs = (quiet(model(*(x * k for x in pair(seed))).fit) for k in (1, unit))
    assert_allclose([theirs.reserve, theirs.se], [ours.reserve * unit, ours.se * unit], rtol=1e-7)


@pytest.mark.parametrize("model", MODELS)
def test_awkward_data_are_named(model):
    with pytest.raises(gr.DataError, match="paid one isn't in origin 1976, development 1"):
        model(edited(MEDMAL_PAID, (1976, 1, 0.0)), INCURRED).fit()
    with pytest.raises(gr.DataError, match="paid, incurred"):
        model(INCURRED, MEDMAL_PAID)
    words = "Lambda is -0.11" if model is gr.MunichChainLadder else "differ by 48.6% in origin 1969"
    assert words in said(model(MEDMAL_PAID, INCURRED).fit)[1]


def test_an_overshoot_is_flagged():
    paid, incurred = pair()
    ratio = (incurred.cumulative / paid.cumulative).iloc[0, 5]
    close = edited(incurred, (2, 6, paid.cumulative.iloc[1, 5] * ratio * 1.0001), cumulative=True)
    assert "In step 6-7" in said(gr.MunichChainLadder(paid, close, 0.1).fit)[1]


@pytest.mark.parametrize("model", MODELS)
def test_what_is_still_open_at_the_end_is_flagged(model):
    paid, incurred = pair()
    assert "In the last development" in said(model(paid, incurred * 1.3).fit)[1]


def test_macks_sigma_is_not_taken_for_that_of_a_logarithm():
    assert "not Mack's sigma" in said(gr.PaidIncurredChain(*pair(), last_sigma=1.5).fit)[1]


@pytest.mark.parametrize("model", [gr.RandomEffects, gr.MunichChainLadder, gr.PaidIncurredChain])
def test_a_warning_from_reading_either_triangle_is_not_issued_again(model):
    claims = Path(__file__).parents[2] / "notebooks/data/simulated_claims.csv"
    read = [
        said(gr.read_triangle, claims, value=x, as_of="2024-12-31") for x in ("paid", "incurred")
    ]
    assert all("are left out" in text for _, text in read)
    fit, text = said(model(*(tri for tri, _ in read)).fit)
    assert "are left out" not in text and "are left out" in fit.warnings[0]


@pytest.mark.parametrize("cells", [2, 3])
@pytest.mark.parametrize("book", range(3))
def test_munichs_noise_is_what_its_own_lambda_leaves_unexplained(book, cells):
    """A line through a column's own few residuals would leave too little."""
    paid, incurred = pair(book)
    a, b = (x.cumulative.to_numpy() for x in (paid, incurred))
    slope = munich_by_loops(a, b, 0.1)[0][0]
    j = len(a) - 1 - cells
    before = a[: cells + 1, j]

    def residuals(x, y):
        errors = (y - x * y.sum() / x.sum()) / np.sqrt(x)
        return (errors / np.sqrt(1 - x / x.sum()))[:cells], errors @ errors / (len(x) - 1)

    y, variance = residuals(before[:-1], a[:cells, j + 1])
    x, _ = residuals(before, b[: cells + 1, j])
    left = y / np.linalg.norm(y) - slope * x / np.linalg.norm(x)
    simulated = quiet(
        quiet(gr.MunichChainLadder(paid, incurred, 0.1).fit).bootstrap, 20_000, seed=1
    )
    next_cell = simulated.estimate(f"(origin == {cells + 1}) * (dev == {j + 2})")
    expected = np.sqrt(variance * before[-1] * (left @ left))
    assert next_cell.process_se == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(
    ("model", "simulate", "words"),
    [
        (gr.MunichChainLadder, True, "sigma and rho are taken as known"),
        (gr.PaidIncurredChain, False, "variances are taken as known"),
        (gr.PaidIncurredChain, True, "taken as independent"),
    ],
)
def test_results_say_what_their_error_leaves_out(model, simulate, words, tmp_path):
    fit = quiet(model(*pair()).fit)
    if simulate:
        fit = quiet(fit.bootstrap, 200, seed=1)
    gr.save(fit, tmp_path / "fit.json")
    for results in (fit, gr.load(tmp_path / "fit.json")):
        assert words in results.summary().facts["95% interval"]
        assert sum("too low" in note for note in results.notes) == 1
        assert not any("too low" in warning for warning in results.warnings)
    assert "prior" not in str(quiet(gr.compare, {"a": fit, "b": fit}))
