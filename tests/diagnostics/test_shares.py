"""Each analysis of a share of a fit gives that share of its figures, or says that it doesn't."""

import pandas as pd
import pytest

import glmreserve as gr

pytestmark = pytest.mark.filterwarnings("ignore::glmreserve.ReservingWarning")

SHARE = "before it is multiplied by a share"
PART = "before its earned or unpaid part is taken"


@pytest.fixture(scope="module")
def fit():
    return gr.ChainLadder(gr.datasets.load("taylor_ashe")).fit()


def says(result, words):
    return any(words in note for note in result.notes)


def test_stability_is_of_the_fit_before_the_share(fit):
    whole = gr.stability(fit, 1)
    assert not says(whole, "The test is of")
    result = gr.stability(fit * 0.8, 1)
    pd.testing.assert_frame_equal(result.table, whole.table)
    assert says(result, SHARE)
    assert not says(result, PART)
    assert says(gr.stability((fit * 0.8).bootstrap(50, seed=1), 1), SHARE)


def test_stability_names_each_view_that_it_leaves_out(fit):
    incurred = gr.Triangle(fit.triangle * 1.1, kind="incurred")
    unpaid = gr.ChainLadder(incurred).fit().unpaid(fit.triangle)
    result = gr.stability(unpaid, 1)
    assert says(result, PART)
    assert not says(result, SHARE)
    result = gr.stability(unpaid * 0.8, 1)
    assert says(result, PART)
    assert says(result, SHARE)


def test_cross_validation_is_of_the_fit_before_the_share(fit):
    result = gr.cross_validate({"gross": fit, "net": fit * 0.8}, 1)
    scores = result.scores()
    assert scores.crps["net"] == scores.crps["gross"]
    assert [note.split(":")[0] for note in result.notes if SHARE in note] == ["net"]


def test_compare_gives_the_share_of_every_figure_and_warns_of_it(fit):
    with pytest.warns(gr.AssumptionWarning, match="net are multiplied by a share"):
        table = gr.compare({"gross": fit, "net": fit * 0.8})
    figures = table.drop(columns="interval")
    assert figures.loc["net"].tolist() == pytest.approx((0.8 * figures.loc["gross"]).tolist())


@pytest.mark.filterwarnings("error")
def test_compare_is_silent_on_the_same_amounts(fit):
    of_less = gr.ChainLadder(fit.triangle * 0.8).fit()
    gr.compare({"mack": fit * 0.8, "odp": gr.GLM(fit.triangle).fit() * 0.8, "less": of_less})


def test_a_back_test_refuses_a_share(fit):
    with pytest.raises(gr.ModelError, match="the fit is of a share"):
        gr.backtest({"a": fit.triangle}, lambda tri: gr.ChainLadder(tri).fit() * 0.8, as_of=2008)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (gr.ChainLadder, {}),
        (gr.ChainLadder, {"method": "quantile"}),
        (gr.GLM, {}),
        (gr.GLM, {"one_year": "simulate"}),
    ],
)
def test_the_risk_margin_is_that_share_of_the_whole(fit, model, options):
    gross = model(fit.triangle).fit()
    whole = gr.risk_margin(gross, discount=0.03, **options)
    share = gr.risk_margin(gross * 0.8, discount=0.03, **options)
    assert share.margin == pytest.approx(0.8 * whole.margin)
    assert share.best_estimate == pytest.approx(0.8 * whole.best_estimate)
    assert share.confidence == pytest.approx(whole.confidence)


def test_a_book_allocates_that_share_of_its_margin(fit):
    book = gr.combine({"a": fit, "b": fit * 0.5}, 0.3)
    whole = gr.risk_margin(book).by_segment()
    pd.testing.assert_frame_equal(gr.risk_margin(book * 0.8).by_segment(), 0.8 * whole)
