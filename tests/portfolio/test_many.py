"""A portfolio's quick ways give what each segment gives alone."""

import os
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import lines, quiet

OPTIONS = [
    {"dev": "dev", "exposure": "premium"},
    {"dev": "dev", "cumulative": False},
    {"valuation": "year", "exposure": "premium", "as_of": "2018-12-31"},
    {"valuation": "year", "cumulative": False},
    {"dev": "dev", "year_end": 6, "exposure": pd.Series(1.0, range(2015, 2021))},
]


def rough_table(seed, count=14):
    """Zeros, recoveries, gaps, repeats and stray exposures, in shuffled rows."""
    rng, (rows, cols), parts = np.random.default_rng(seed), np.triu_indices(6), []
    for k in range(count):
        amounts = rng.choice([0, 0, -3, 5, 8, 20.5], 21) if k % 2 else rng.gamma(9, 9, 21)
        table = pd.DataFrame({"origin": 2015 + rows, "dev": cols - rows + 1, "year": 2015 + cols})
        table = table.assign(paid=amounts * (k != 3), premium=100.0 + rows * k, line=f"L{k}")
        table.loc[4, "premium"] += k == 5
        table.loc[2, "paid"] *= np.nan if k > 8 else 1
        parts.append(pd.concat([table, table.iloc[:1]]) if k == 6 else table)
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=seed)


def attempt(call):
    try:
        return quiet(call)
    except gr.ReservingError as error:
        return str(error)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.integers(0, 1000), st.sampled_from(OPTIONS), st.sampled_from([{}, {"alpha": 0, "last": 3}])
)
def test_a_batch_has_each_segments_own_figures_warnings_and_refusals(seed, options, choices):
    table, options = rough_table(seed), {"origin": "origin", "value": "paid", **options}
    book = quiet(gr.Portfolio.from_long, table, by="line", **options)
    cut, results = quiet(book.as_of, 2019), quiet(book.fit, partial(gr.Mack, **choices))
    for name, rows in table.groupby("line"):
        alone = attempt(partial(gr.Triangle.from_long, rows, **options))
        if isinstance(alone, str):
            assert book.errors[name] == alone
            continue
        assert book[name] == alone and book[name].notes == alone.notes and book[name].kind == "paid"
        assert cut[name] == alone.as_of(2019)
        fit, row = attempt(gr.Mack(alone, **choices).fit), results.loc[name]
        if isinstance(fit, str):
            assert row.error == fit
        else:
            assert row.warnings == " ".join(fit.warnings)
            figures = fit.reserve, fit.se, fit.next_period.se
            assert_allclose([row.reserve, row.se, row.next_se], figures, atol=1e-9)


def test_transactions_share_one_valuation():
    rng = np.random.default_rng(0)
    loss = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 1700, 3000), "D")
    paid = loss + pd.to_timedelta(rng.exponential(300, 3000).astype(int), "D")
    table = pd.DataFrame(
        {"loss": loss, "date": paid, "paid": 10.0, "line": rng.choice(list("ab"), 3000)}
    )
    table = table[(table.date < "2024-10") & ((table.line == "a") | (table.date < "2024-03"))]
    columns = {"origin": "loss", "valuation": "date", "value": "paid"}
    volumes = pd.Series(
        np.arange(10.0), pd.MultiIndex.from_product([list("ab"), range(2020, 2025)])
    )
    book = quiet(gr.Portfolio.from_transactions, table, by="line", exposure=volumes, **columns)
    for name, rows in table.groupby("line"):
        options = {"as_of": "2024-09-30", "exposure": volumes[name], **columns}
        assert book[name] == quiet(gr.Triangle.from_transactions, rows, **options)
    with pytest.raises(gr.DataError, match="2020, which is no segment"):
        gr.Portfolio.from_transactions(table, by="line", exposure={2020: 1.0}, **columns)


@pytest.mark.parametrize("own", [False, True])
def test_a_worker_that_dies_costs_only_its_own_segment(own):
    book = gr.Portfolio(lines(count=70, n=4))
    fatal = book["7"].latest.sum()

    def factory(tri):
        return os._exit(1) if tri.latest.sum() == fatal else gr.Mack(tri)

    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        table = quiet(book.fit, factory, **({"executor": pool} if own else {"n_jobs": 2}))
    assert table.index[table.error != ""].tolist() == ["7"] and "worker failed" in table.error["7"]
    assert_allclose(table.se.drop("7"), book.fit(gr.Mack).se.drop("7"))


def test_no_warning_filter_leaks_out_of_a_thread():
    def factory(tri):
        assert gr.GLM(tri).fit().regression.nobs
        return gr.Mack(tri)

    book = gr.Portfolio(lines(count=40, n=5))
    factory(book["motor"])
    before = list(warnings.filters)
    with ThreadPoolExecutor(8) as pool:
        assert (book.fit(factory, executor=pool).error == "").all()
        list(pool.map(factory, book.values()))
    assert [x for x in warnings.filters if x not in before and "statsmodels" in str(x)] == []
    assert ("ignore", None, Warning, None, 0) not in warnings.filters
