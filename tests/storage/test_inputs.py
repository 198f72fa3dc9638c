"""Whatever a model was given comes back from its file, and an edit is never forgotten."""

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from glmreserve.storage import files
from tests.helpers import RIEGEL, TA, quarterly, quiet, said

YEARS = list(range(2001, 2011))
ERAS = ["old"] * 4 + ["mid"] * 3 + ["new"] * 3
ORDER = ["old", "new", "mid"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "review.json"


def by_origin(values):
    return pd.DataFrame({"x": values}, pd.Index(YEARS, name="origin"))


def from_polars():
    pl = pytest.importorskip("polars")
    return pl.DataFrame({"origin": YEARS, "x": pl.Series(ERAS, dtype=pl.Enum(ORDER))})


def from_arrow():
    pa = pytest.importorskip("pyarrow")
    codes = [ORDER.index(era) for era in ERAS]
    eras = pa.DictionaryArray.from_arrays(codes, ORDER, ordered=True)
    return pa.table({"origin": YEARS, "x": eras})


COVARIATES = {
    "categorical": lambda: by_origin(pd.Categorical(ERAS, ORDER)),
    "ordered, with one unused": lambda: by_origin(pd.Categorical(ERAS, [*ORDER, "next"], True)),
    "cut": lambda: by_origin(pd.cut(np.arange(10), [-1, 2, 5, 10])),
    "cut of floats": lambda: by_origin(pd.qcut(np.arange(10.0), 3)),
    "nullable integers": lambda: by_origin(pd.array(range(10), dtype="Int64")),
    "nullable flags": lambda: by_origin(pd.array([True] * 4 + [False] * 6, dtype="boolean")),
    "nullable text": lambda: by_origin(pd.array(ERAS, dtype="string")),
    "polars": from_polars,
    "arrow": from_arrow,
}


def assert_same_refit(fit, path):
    gr.save(fit, path)
    refit, text = said(gr.load(path).refit)
    assert not text
    pd.testing.assert_series_equal(refit.params, fit.params)


@pytest.mark.parametrize("name", COVARIATES)
def test_covariates_keep_their_levels(name, path):
    assert_same_refit(quiet(gr.GLM(TA, "x + C(dev)", covariates=COVARIATES[name]()).fit), path)


@pytest.mark.parametrize("name", COVARIATES)
def test_variables_keep_their_levels(name, path):
    table = COVARIATES[name]()
    column = "eras['x'].array" if isinstance(table, pd.DataFrame) else "np.asarray(eras['x'])"
    if "unused" in name:
        term = f"I({column}[origin.to_numpy() - 2001] > 'old')"
    elif "nullable" in name:  # which patsy can't read
        term = f"C({column}[origin.to_numpy() - 2001].tolist())"
    else:
        term = f"C({column}[origin.to_numpy() - 2001])"
    fit = quiet(gr.GLM(TA, f"{term} + dev", variables={"eras": table}).fit)
    assert_same_refit(fit, path)


def test_numpy_scalars_and_odd_names(path):
    tail = gr.Tail(np.float32(1.25))
    fits = {
        "🚗": gr.Mack(RIEGEL, last=np.int8(5), tail=tail).fit(),
        ("🏠", np.int64(1)): gr.Mack(RIEGEL, tail=np.float64(1.03)).fit(),
        pd.Interval(0, 5): gr.Mack(RIEGEL, alpha=np.float16(1)).fit(),
    }
    results = {"chosen": quiet(gr.select, fits), "book": gr.combine(fits, np.float32(0.5))}
    gr.save(results, path)
    loaded = gr.load(path)
    assert list(loaded["chosen"].fits) == list(loaded["book"].segments) == list(fits)
    for name, fit in results.items():
        assert loaded[name].refit().se == pytest.approx(fit.se, rel=1e-12)


def test_a_file_that_would_not_load_replaces_nothing(path, monkeypatch):
    path.write_text("last year's")
    monkeypatch.setattr(files, "triangle_record", lambda triangle: {})
    with pytest.raises(gr.ModelError, match="would not load"):
        gr.save(gr.Mack(TA).fit(), path)
    assert path.read_text() == "last year's"


USES = {
    "itself": lambda fit: fit,
    "view": lambda fit: fit * 0.5,
    "refit": lambda fit: fit.refit(),
    "selection": lambda fit: gr.select({"a": gr.Mack(RIEGEL).fit(), "b": fit}),
    "no weight": lambda fit: gr.select({"a": gr.Mack(RIEGEL).fit(), "b": fit}, {"a": 1, "b": 0}),
    "book": lambda fit: gr.combine({"a": gr.Mack(RIEGEL).fit(), "b": fit}),
    "pattern": lambda fit: gr.BornhuetterFerguson(RIEGEL, 0.75, pattern=fit).fit(),
}


@pytest.mark.parametrize("use", USES)
def test_an_edit_is_still_warned_of_after_saving_again(use, path, tmp_path):
    gr.save(gr.Mack(RIEGEL).fit(), path)
    path.write_text(path.read_text().replace('"title": "', '"title": "Our '))
    gr.save(quiet(USES[use], quiet(gr.load, path)), tmp_path / "again.json")
    loaded, text = said(gr.load, tmp_path / "again.json")
    assert text.count("review.json has been edited") == 1
    assert any("review.json has been edited" in note for note in loaded.warnings)


@pytest.mark.parametrize("in_a_book", [False, True])
def test_a_view_of_a_simulated_selection_refits_to_the_same_samples(in_a_book, tmp_path):
    paid = quarterly()
    fits = {"chain": quiet(gr.ChainLadder(paid).fit), "odp": quiet(gr.GLM(paid).fit)}
    results = quiet(gr.select, fits)
    if in_a_book:
        results = gr.combine({"selected": results, "chain": fits["chain"]}, 0.3)
    earned = quiet(results.bootstrap, 50, seed=1).earned()
    gr.save(earned, tmp_path / "review.json")
    np.testing.assert_allclose(gr.load(tmp_path / "review.json").refit().samples, earned.samples)
