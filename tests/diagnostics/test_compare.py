import pickle

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.anova import anova_lm

import glmreserve as gr
from tests.helpers import (
    HIROTSU,
    HOERL,
    INCURRED,
    MEDMAL_PAID,
    RIEGEL,
    TA,
    edited,
    quiet,
)


def test_the_table_of_hirotsu_kondo_and_saito():
    fits = {f"mack {d}": gr.ChainLadder(HIROTSU, variance_power=d).fit() for d in range(4)}
    for law in ("poisson", "gamma"):
        fits[law] = gr.GLM(HIROTSU).fit().bootstrap(100_000, seed=1, process=law)
    fits["walk"] = gr.RandomWalk(
        HIROTSU, drift="free", volatility="free", parameter_risk=False
    ).fit()
    table = gr.compare(fits, method="chebyshev")
    figures = table[["low", "reserve", "high", "next_low", "next_period", "next_high"]]
    mack = [
        [210, 2567, 4923, 363, 1320, 2277],
        [-46, 2497, 5040, 209, 1311, 2413],
        [-383, 2430, 5243, 3, 1302, 2600],
        [-842, 2368, 5578, -268, 1292, 2853],
    ]
    simulated = [[1249, 2516, 4110, 663, 1324, 2183], [1291, 2523, 4205, 664, 1328, 2231]]
    np.testing.assert_allclose(figures[:4], mack, atol=1)
    np.testing.assert_allclose(figures[4:6], simulated, rtol=0.04)
    np.testing.assert_allclose(figures.loc["walk"], [280, 2443, 4606, 145, 1306, 2466], atol=1)
    assert table.interval.tolist() == ["chebyshev"] * 4 + ["percentile"] * 2 + ["chebyshev"]
    ax = pickle.loads(pickle.dumps(table)).plot("next_period")
    assert [x.get_text() for x in ax.get_yticklabels()] == list(fits)


def test_a_method_without_errors_has_no_interval():
    table = gr.compare({"<b>": gr.CapeCod(RIEGEL, decay=0.9).fit()})
    assert table.interval.item() == "none" and table.low.isna().all()
    assert "<b>" not in table._repr_html_()
    with pytest.raises(gr.ModelError, match="Call its .fit"):
        gr.compare({"mack": gr.ChainLadder(TA)})


def test_anova_of_log_linear_fits_is_that_of_statsmodels():
    fits = [gr.LogLinear(TA, text).fit() for text in (HOERL, "C(origin) + C(dev)")]
    ours, theirs = gr.anova(*fits[::-1]), anova_lm(*(fit.regression for fit in fits))
    np.testing.assert_allclose(ours[["deviance", "F", "p_value"]], theirs[["ssr", "F", "Pr(>F)"]])


def test_anova_uses_the_largest_fits_scale_whatever_the_unit():
    small, large = gr.GLM(TA, HOERL).fit(), gr.GLM(TA).fit()
    table = gr.anova({"hoerl": small, "factors": large})
    f = (small.regression.deviance - large.regression.deviance) / 7 / large.scale
    assert table.p_value["factors"] == pytest.approx(stats.f.sf(f, 7, 36))
    assert table.qaic["hoerl"] == pytest.approx(small.regression.deviance / large.scale + 24)
    other = gr.Triangle(TA.cumulative / 1e3)
    np.testing.assert_allclose(
        gr.anova(gr.GLM(other, HOERL).fit(), gr.GLM(other).fit()).qaic, table.qaic
    )


def test_anova_tests_only_what_it_can():
    hoerl = gr.GLM(TA, HOERL).fit()
    with pytest.warns(gr.ReservingWarning, match="no F test"):
        table = gr.anova(gr.GLM(TA, "C(dev)").fit(), hoerl)
    assert table.p_value.isna().all() and table.qaic.notna().all()
    for other, words in (
        (gr.GLM(TA, family="gamma"), "another family"),
        (gr.GLM(TA, exclude="calendar == 2005"), "other cells"),
        (gr.ChainLadder(TA), "Use compare"),
    ):
        with pytest.raises(gr.ModelError, match=words):
            gr.anova(hoerl, other.fit())


def test_anova_counts_the_parameter_of_a_column_of_zeros():
    tri = edited(TA, (slice(None), 9, 0.0))
    table = gr.anova([quiet(gr.GLM(tri, x).fit) for x in (HOERL, "C(origin) + C(dev)")])
    assert table.parameters.tolist() == [12, 19] and table.p_value.notna().sum() == 1


def test_fits_of_different_amounts_get_a_warning():
    with pytest.warns(gr.ReservingWarning, match="compare their ultimates"):
        gr.compare(
            {"paid": gr.ChainLadder(MEDMAL_PAID).fit(), "incurred": gr.ChainLadder(INCURRED).fit()}
        )
