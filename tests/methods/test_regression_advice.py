"""The regression methods' messages hold the keywords that they advise, and the cells they name."""

import numpy as np
import pytest

import glmreserve as gr
from tests.helpers import RAA, RIEGEL, TA, edited, quiet


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (
            lambda: gr.GLM(TA, family="poisson", dispersion="dev"),
            {"family": "odp", "dispersion": None},
        ),
        (lambda: gr.GLM(TA, power=1.5), {"family": "tweedie"}),
        (lambda: gr.LogLinear(RAA).fit(), {"exclude": "incremental <= 0"}),
        (
            lambda: gr.GLM(TA, "re(origin) + C(dev)").fit().bootstrap(10, residuals="hat"),
            {"residuals": None, "negative": None},
        ),
    ],
)
def test_a_refusal_holds_its_advice(call, advice):
    with pytest.raises(gr.ModelError) as caught:
        call()
    assert caught.value._note.advice == advice


def test_an_increment_without_a_logarithm_is_recorded():
    with pytest.raises(gr.ModelError) as caught:
        gr.LogLinear(RAA).fit()
    assert caught.value._note.cells == ((1982, 7),)


def test_the_advised_family_needs_no_warning():
    (note,) = quiet(gr.GLM(TA, family="poisson").fit).warnings
    assert not gr.GLM(TA, **note.advice).fit().warnings


def test_the_advised_kind_is_a_value():
    fit = quiet(gr.RandomEffects(edited(TA, (slice(None), 5, -2e6))).fit, seed=1, draws=100)
    assert {"kind": "incurred"} in [note.advice for note in fit.warnings]


def test_the_advised_level_is_the_largest_claims_over_the_largest_exposure():
    tri = gr.Triangle(RIEGEL.cumulative, exposure=RIEGEL.exposure / 1e6)
    fit = quiet(gr.ChangingSettlementRate(tri).fit, seed=1, draws=100)
    (level,) = [note.advice["level_mean"] for note in fit.warnings if "level_mean" in note.advice]
    assert level == pytest.approx(np.log(tri.cumulative.max().max() / tri.exposure.max()))
