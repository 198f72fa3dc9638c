import numpy as np
import pytest

import glmreserve as gr
from tests.helpers import (
    CASE,
    CLOSED,
    HIROTSU,
    MEDMAL_PAID,
    PAID,
    REPORTED,
    RIEGEL,
    TA,
    quiet,
)


def test_it_is_the_fit_on_the_earlier_triangle():
    result = gr.stability(gr.ChainLadder(TA), diagonals=2)
    then, now = gr.ChainLadder(TA.drop_diagonals(2)).fit(), gr.ChainLadder(TA).fit()
    row, forecast = result.table.loc[2], then.estimate("calendar <= 2010")
    paid = now.cells.query(
        "origin <= 2008 and dev <= 8 and 2008 < calendar <= 2010"
    ).incremental.sum()
    assert (row.expected, row.se, row.actual) == pytest.approx((forecast.mean, forecast.se, paid))
    assert row.percentile == pytest.approx(forecast.cdf(paid))
    assert row.run_off == pytest.approx((then.completed[8] - now.completed[8]).sum())
    assert result.by_origin.loc[2].run_off.sum() == pytest.approx(row.run_off)
    assert result.by_calendar.loc[2].actual.sum() == pytest.approx(paid)
    assert len(result.plot().axes) == 2


def _shocked(tri):
    grid = tri.cumulative
    last = grid.notna() & grid.shift(-1, axis=1).isna()
    return gr.Triangle(grid.where(~last, grid * 1.02), exposure=tri.exposure)


@pytest.mark.parametrize(
    "build",
    [
        lambda cut: gr.GLM(
            cut(TA), "C(origin) + cr(dev, df=4)", family="tweedie", power="estimate"
        ),
        lambda cut: gr.ChainLadder(
            cut(TA), tail="exponential", weights=np.arange(1, 101).reshape(10, 10)
        ),
        lambda cut: gr.BornhuetterFerguson(cut(RIEGEL), 0.75, pattern=gr.GLM(cut(RIEGEL)).fit()),
        lambda cut: gr.CapeCod(cut(RIEGEL)),
        lambda cut: gr.Additive(cut(RIEGEL), weights="optimal"),
        lambda cut: gr.PPCF(cut(PAID), cut(CLOSED), reported_counts=cut(REPORTED)),
        lambda cut: gr.PPCI(cut(PAID), cut(REPORTED), paid=cut(PAID)),
        lambda cut: gr.CaseDevelopment(cut(MEDMAL_PAID), cut(CASE)),
    ],
)
def test_nothing_leaks_from_a_removed_diagonal(build):
    plain, shocked = (quiet(gr.stability, build(cut), 1).table for cut in (lambda t: t, _shocked))
    columns = ["expected", "se", "reserve"]
    np.testing.assert_allclose(plain[columns], shocked[columns], rtol=1e-12)
    assert plain.actual[1] < shocked.actual[1]


@pytest.mark.parametrize("whole", [TA, RIEGEL], ids=["years", "counts"])
def test_a_pattern_from_later_data_is_cut_at_the_same_date(whole):
    tri = whole.drop_diagonals(1)
    prior = tri.latest.max()
    late, same = (
        gr.stability(gr.BornhuetterFerguson(tri, prior=prior, pattern=gr.GLM(t).fit()), 1)
        for t in (whole, tri)
    )
    assert late.table.expected[1] == same.table.expected[1]
    assert any("given in prior" in note for note in late.notes)


def test_percentiles_from_a_bootstrap():
    analytic = gr.stability(gr.GLM(TA), 1).table
    simulated = gr.stability(gr.GLM(TA).fit().bootstrap(5000, seed=1), 1).table
    assert simulated.equals(gr.stability(gr.GLM(TA), 1, bootstrap=5000).table)
    assert simulated.percentile[1] == pytest.approx(analytic.percentile[1], abs=0.03)


def test_a_refused_refit_is_listed():
    with pytest.warns(gr.ReservingWarning) as caught:
        table = gr.stability(gr.ChainLadder(HIROTSU), 9).table
    assert any("was refused" in str(w.message) for w in caught)
    assert table.error[1] == "" and "Nothing is left" in table.error[9]
