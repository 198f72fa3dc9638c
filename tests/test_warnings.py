"""Each kind of warning can be filtered on its own, and one idea has one keyword."""

import warnings

import pytest

import glmreserve as gr
from tests.helpers import RIEGEL, TA, edited, quiet

RISING = "C(origin) + dev + I(dev**2) + np.log(dev)"
KINDS = {
    gr.DataWarning: gr.Mack(edited(TA, (2010, 1, 0.0))),
    gr.AssumptionWarning: gr.Mack(TA, exclude="dev == 24"),
    gr.ExtrapolationWarning: gr.GLM(TA, RISING, tail_periods=10),
    gr.ConvergenceWarning: gr.GeneralizedLossRatio(
        RIEGEL, epsilon_bounds=(0.001, 0.002), epsilon_start=0.0015
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_one_kind_is_filtered_and_stays_with_its_text(kind, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kind)  # any other is an error here
        fit = KINDS[kind].fit()
        gr.Portfolio({"a": fit.triangle}).fit(lambda _: KINDS[kind])
    gr.save(fit, tmp_path / "fit.json")
    for same in (
        fit,
        gr.load(tmp_path / "fit.json"),
        gr.combine({"a": fit}),
        quiet(gr.select, {"a": fit}),
    ):
        assert {x.category for x in same.warnings} == {kind}
    assert issubclass(kind, gr.ReservingWarning) and isinstance(fit.warnings[0], str)


def test_both_spellings_of_a_keyword_agree():
    fit = gr.GLM(TA, family="tweedie", power=1.3).fit()
    assert gr.GLM(TA, family="tweedie", variance_power=1.3).fit().se == fit.se
    assert fit.update(variance_power=1.6).power == 1.6
    assert fit.present_value(discount=0.03).mean == fit.present_value(rate=0.03).mean
    model = gr.RandomEffects(RIEGEL)
    assert model.fit(n=50, seed=1).se == model.fit(draws=50, seed=1).se


@pytest.mark.parametrize(
    "call",
    [
        lambda: gr.GLM(TA, "C(origin) + bs(dev, df=100_000)").fit(),
        lambda: gr.GLM(TA, "C(origin) + C(dev, levels=range(100_000))").fit(),
        lambda: gr.GLM(TA, "dev + C(origin):C(dev):C(calendar)").fit(),
        lambda: gr.ChangingSettlementRate(RIEGEL).fit(n=10**12),
    ],
)
def test_a_huge_size_is_refused_with_its_limit(call):
    with pytest.raises(gr.ModelError, match="limit|more than"):
        call()
