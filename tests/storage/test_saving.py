"""Saved results come back whole, run nothing, and open in every later release."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import glmreserve as gr
from glmreserve.model.base import Model
from tests.helpers import RIEGEL, TA, odp_square, quarterly, quiet, said, upper
from tests.storage.old_reviews import answers
from tests.storage.reviews import (
    AMOUNTS,
    FOLDER,
    FORMAT_3,
    FORMAT_3_MAKERS,
    INCURRED,
    MAKERS,
    MEDMAL_PAID,
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "review.json"


def again(fit, path):
    gr.save(fit, path)
    return gr.load(path)


def assert_same(loaded, fit):
    assert loaded.triangle == fit.triangle and loaded.triangle.notes == fit.triangle.notes
    assert str(loaded.summary()) == str(fit.summary()) and loaded.warnings == fit.warnings
    for name, table in fit.tables.items():
        pd.testing.assert_frame_equal(
            loaded.tables[name],
            pd.DataFrame(table),
            check_dtype=False,
            check_index_type=False,
            check_column_type=False,
        )
    ours, theirs = (quiet(x.present_value, 0.03) for x in (loaded, fit))
    assert_allclose([ours.mean, ours.se], [theirs.mean, theirs.se], rtol=1e-7)


def test_every_model_has_a_stored_file():
    things = [getattr(gr, name) for name in gr.__all__]
    models = {x.__name__ for x in things if isinstance(x, type) and issubclass(x, Model)}
    assert models - {"Method"} < set(MAKERS) == {x.stem for x in FOLDER.glob("*.json")}


def assert_has_the_figures_in(file, fit):
    """Compare the total and each origin with the file's own text, as any JSON reader gives it."""
    figures = json.loads(file.read_text())["results"][-1]["figures"]
    columns = ["reserve", "process_se", "parameter_se"]
    total = [figures[name] for name in columns]
    total = [float(x["value"]) if isinstance(x, dict) else x for x in total]
    expected = np.array([total, *figures["origins"]["values"]], dtype=float)
    found = [[fit.reserve, fit.total.process_se, fit.total.parameter_se]]
    found += fit.by_origin()[columns].to_numpy().tolist()
    assert_allclose(found, expected, rtol=1e-6, atol=1e-9 * abs(fit.reserve))


@pytest.mark.parametrize("name", MAKERS)
def test_a_stored_file_opens_and_refits_to_its_stored_figures(name):
    file = FOLDER / f"{name}.json"
    stored = gr.load(file)
    assert_has_the_figures_in(file, stored)
    assert_has_the_figures_in(file, quiet(stored.refit))
    assert stored.plot().has_data()


def test_the_stored_pooled_fit_is_the_more_likely_of_its_two_solutions():
    # Each segment can draw the shared pattern to itself. tests/methods/test_pooled.py finds both
    # maxima of the likelihood for these data, and the higher is the one that the file holds.
    refit = quiet(gr.load(FOLDER / "Pooled.json").refit)
    assert round(refit.reserve) == 26_947
    assert any("Another gives 190,262" in note for note in refit.warnings)


@pytest.mark.parametrize("name", FORMAT_3_MAKERS)
def test_a_file_of_format_3_answers_as_its_results_did(name):
    file = FORMAT_3 / f"{name}.json"
    stored = gr.load(file)
    expected = json.loads(file.with_suffix(".answers").read_text())
    assert_allclose(quiet(answers, stored), expected, rtol=1e-7)
    assert_has_the_figures_in(file, quiet(stored.refit))


def test_files_of_format_3_keep_shares_advice_and_categories():
    assert gr.load(FORMAT_3 / "share.json")._basis.shares.tolist() == [0.8] * 6
    notes = gr.load(FORMAT_3 / "advice.json")._notes
    assert {note.segment for note in notes if "spread" in note.advice} == {("🚗", 1), ("🏠", 2)}
    covariates = gr.load(FORMAT_3 / "categories.json").model.covariates
    assert list(covariates["era"].cat.categories) == ["old", "new"]
    assert covariates["band"].iloc[0] == pd.Interval(-1, 1)


@pytest.mark.parametrize("name", MAKERS)
def test_a_new_file_is_whole(name, path):
    fit = quiet(MAKERS[name])
    loaded = again(fit, path)
    assert_same(loaded, fit)
    assert not said(loaded.refit)[1] and pickle.loads(pickle.dumps(loaded)).reserve == fit.reserve
    assert_same(again(loaded, path), fit)


def test_views_labels_and_dicts(path):
    periods = pd.period_range("2021Q1", periods=8, freq="Q-MAR")
    fiscal = gr.Triangle(RIEGEL.cumulative.set_axis(periods))
    part = quiet(gr.ChainLadder(quarterly(), tail=1.05).fit)
    fits = {
        ("a", 1): quiet(part.bootstrap, 50, seed=1).earned(),
        2: gr.Mack(INCURRED).fit().unpaid(gr.Mack(AMOUNTS).fit()),
        "$": gr.Mack(fiscal, factors={1: None, 2: 1.3}).fit(),
    }
    loaded = again(fits, path)
    assert list(loaded) == list(fits)
    for name, fit in fits.items():
        assert_same(loaded[name], fit)
        assert loaded[name].refit().reserve == fit.reserve
    assert again(part, path).earned().reserve == pytest.approx(part.earned().reserve)
    assert loaded["$"].factors.equals(fits["$"].factors)
    assert_allclose(loaded["a", 1].samples, fits["a", 1].samples)


def test_next_years_review_starts_from_the_file(path):
    chosen = quiet(MAKERS["Selection"])
    loaded, later = again(chosen, path), MEDMAL_PAID.drop_diagonals(2)
    after = gr.Mack(later).fit()
    assert loaded.reasons == {"1973": "One large claim"} and list(loaded.fits) == [
        "paid",
        "incurred",
    ]
    assert_allclose(*(x.actual_vs_expected(later).by_origin() for x in (loaded, chosen)), rtol=1e-7)
    assert_allclose(*(quiet(gr.roll_forward, x, after).by_origin() for x in (loaded, chosen)))
    mack = gr.Mack(TA).fit()
    assert gr.risk_margin(again(mack, path)).margin == gr.risk_margin(mack).margin
    with pytest.raises(gr.ModelError, match=r"Call refit\(\) first"):
        loaded.bootstrap()


@pytest.mark.parametrize("size", [24, 25, 31, 40])
def test_a_large_triangle_keeps_its_usual_sums(path, size):
    fit = gr.Mack(
        gr.Triangle(upper(odp_square(np.random.default_rng(0), size)), cumulative=False, grain="Q")
    ).fit()
    loaded = again(fit, path)
    assert_same(loaded, fit)
    with pytest.raises(gr.ModelError, match="refit"):
        loaded.estimate("dev == 20")


def test_loading_runs_nothing_and_a_refit_says_what_changed(path, tmp_path):
    gr.save(gr.GLM(TA, "C(origin) + C(dev)", exclude="dev == 3 & origin == 2003").fit(), path)
    whole, mark = path.read_text(), tmp_path / "ran"
    path.write_text(
        whole.replace("dev == 3 &", f"(open('{mark.as_posix()}', 'w').close() is None) &")
    )
    loaded, text = said(gr.load, path)
    quiet(gr.report, loaded, tmp_path / "page.html")
    quiet(gr.to_excel, loaded, tmp_path / "book.xlsx")
    assert "has been edited" in text and not mark.exists()
    path.write_text(whole.replace("dev == 3 &", "dev == 4 &"))
    assert "figures have changed" in said(quiet(gr.load, path).refit)[1]


def test_only_the_variables_in_use_are_kept(path):
    knots, dev = [3, 6], "a secret"  # noqa: F841

    def bend(x):
        return np.log(x)

    fit = gr.GLM(TA, "C(origin) + trend(dev, knots) + bend(dev)").fit()
    assert "can't hold bend" in said(gr.save, fit, path)[1] and "secret" not in path.read_text()
    knots = [2]  # noqa: F841
    with pytest.raises(gr.ModelError, match="variables="):
        gr.load(path).refit()
    assert gr.load(path).refit(variables={"bend": bend}).reserve == fit.reserve


def test_damaged_and_newer_files_are_refused(path):
    whole = (FOLDER / "ChainLadder.json").read_text()
    for text, words in (
        (whole[:2000], "damaged"),
        ("[" * 100_000, "damaged"),
        ('{"reserve": 1}', "not written by gr.save"),
        (whole.replace('"format_version": 1', '"format_version": 99'), "newer than this release"),
        (whole.replace('"fitted"', '"other"'), "damaged: it lacks 'fitted'"),
    ):
        path.write_text(text)
        with pytest.raises(gr.DataError, match=words):
            gr.load(path)
    with pytest.raises(gr.ModelError, match="not a fit"):
        gr.save({"a": TA}, path)
    assert path.read_text() == text


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.randoms(use_true_random=False), st.sampled_from([None, -1, "x", [], {}, 1e300]))
def test_any_change_is_refused_or_warned_of(tmp_path_factory, random, junk):
    document = json.loads((FOLDER / "Selection.json").read_text())
    node, key = document, random.choice(["triangles", "results", "saved"])
    while isinstance(node[key], list | dict) and node[key] and random.random() < 0.85:
        node = node[key]
        key = random.choice(list(node) if isinstance(node, dict) else range(len(node)))
    same, node[key] = node[key] == junk, junk
    (path := tmp_path_factory.mktemp("x") / "a.json").write_text(json.dumps(document))
    try:
        assert same or "has been edited" in said(gr.load, path)[1]
    except gr.DataError as error:
        assert "damaged" in str(error)


def test_loaded_results_with_a_simulated_range_are_compared_and_serve_as_patterns(path):
    fit = gr.ChainLadder(RIEGEL).fit().bootstrap(200, seed=1)
    loaded = again(fit, path)
    ours, theirs = (gr.compare({"x": x}).iloc[0] for x in (loaded, fit))
    assert (ours.low, ours.interval) == (theirs.low, "percentile") and ours.next_low > 0
    prior = gr.BornhuetterFerguson(RIEGEL, 0.75, pattern=loaded, prior_cv=0.1).fit()
    found, text = said(prior.bootstrap, 200, seed=1)
    assert found.se > 0 and "refit()" in text
    bare = again(gr.Benktander(RIEGEL, 0.75).fit(), path)
    assert "has no range" in said(gr.select, {"x": bare})[1]
    with pytest.raises(gr.ModelError, match=r"Pick one, as in \['x'\]"):
        gr.roll_forward({"x": loaded}, fit)


def test_fiscal_periods_survive_a_file(tmp_path):
    years = pd.period_range("2001-07-01", periods=10, freq=pd.offsets.YearEnd(month=6))
    tri = gr.Triangle(gr.datasets.load("raa").cumulative.set_axis(years))
    gr.save(gr.ExpectedLoss(tri, prior=pd.Series(3e4, years)).fit(), tmp_path / "fit.json")
    assert gr.load(tmp_path / "fit.json").refit().model.prior.index.equals(years)
