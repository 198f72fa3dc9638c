import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import glmreserve as gr
from tests.helpers import HOERL, PAID, RAA, REPORTED, RIEGEL, TA, said, upper

FORMULAS = [
    "dev + np.log(dev)",
    "dev + np.log(dev) + calendar",
    "dev + calendar",
    "C(origin) + C(dev)",
]


def test_each_diagonal_is_forecast_from_the_data_before_it():
    result = gr.cross_validate({"mack": gr.ChainLadder(TA), "hoerl": gr.GLM(TA, HOERL).fit()}, 2)
    table = result.table.query("model == 'mack' and period == '2009'")
    then = gr.ChainLadder(TA.as_of(2008)).fit().predict().query("calendar == 2009")
    assert_allclose(table[["fitted", "se", "low", "high"]], then[["fitted", "se", "low", "high"]])
    assert table.actual.tolist() == [TA.incremental.loc[y, 2010 - y] for y in range(2002, 2009)]
    # The closed form for Student's t (Jordan, Krueger and Lerch 2019).
    table = table[table.dev <= 6]  # it has none on one degree of freedom
    z, df = (table.actual - table.fitted) / table.se, 8 - table.dev
    spread = 2 * df**0.5 / (df - 1) * special.beta(0.5, df - 0.5) / special.beta(0.5, df / 2) ** 2
    exact = z * (2 * stats.t.cdf(z, df) - 1) + 2 * stats.t.pdf(z, df) * (df + z**2) / (df - 1)
    assert_allclose(table.crps, table.se * (exact - spread), rtol=2e-3)
    scores = result.scores()
    assert scores.cells.tolist() == [15, 15] and scores.crps_se.min() == 0
    assert "Best score" in str(result) and len(result.plot().axes) == 2


def test_the_true_formula_is_usually_picked():
    rng, picks = np.random.default_rng(0), []
    origin, dev = np.indices((12, 12)) + 1
    mean = np.exp(8 - 0.5 * dev + 1.2 * np.log(dev) + 0.06 * (origin + dev))
    for _ in range(20):
        tri = gr.Triangle(upper(rng.gamma(mean / 40, 40)), cumulative=False)
        scores = gr.cross_validate({text: gr.GLM(tri, text) for text in FORMULAS}).scores()
        picks.append(scores.crps.idxmin())
    assert picks.count(FORMULAS[1]) >= 15


def test_any_mix_of_models():
    models = {
        "prior": gr.BornhuetterFerguson(RIEGEL, 0.75),
        "simulated": gr.GLM(RIEGEL).fit().bootstrap(200, seed=1),
        "additive": gr.Additive(RIEGEL),
    }
    scores = gr.cross_validate(models, 2).scores()
    assert scores.notna().all(axis=None) and scores.cells.nunique() == 1
    counts = gr.cross_validate({"ppci": gr.PPCI(PAID, REPORTED), "mack": gr.ChainLadder(PAID)}, 1)
    assert counts.scores().crps.iloc[0] == pytest.approx(counts.scores().crps.iloc[1], rel=0.2)


def test_refusals():
    result, text = said(gr.cross_validate, {"logs": gr.LogLinear(RAA), "odp": gr.GLM(RAA)}, 2)
    assert result.scores().cells.tolist() == [0, 15] and "logs can't be fitted" in text
    with pytest.raises(gr.ModelError, match="another triangle"):
        gr.cross_validate({"a": gr.GLM(TA), "b": gr.GLM(RAA)})
