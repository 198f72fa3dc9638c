import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glmreserve as gr
from tests.helpers import (
    HIROTSU,
    RAA,
    TA,
    odp_square,
    quiet,
)

TRIANGLES = {("motor", 1): TA, ("motor", 2): HIROTSU, ("liability", 1): RAA}
LONG = pd.concat(
    tri.to_long().query("observed").assign(line=line, company=k)
    for (line, k), tri in TRIANGLES.items()
)[["line", "company", "origin", "dev", "cumulative"]]
COLUMNS = {"by": ["line", "company"], "origin": "origin", "dev": "dev", "value": "cumulative"}
BOOK = gr.Portfolio.from_long(LONG, **COLUMNS)
KNOTS = [3, 6]


def test_the_table_holds_each_fit():
    table = BOOK.fit(gr.ChainLadder)
    assert table.index.names == ["line", "company"] and table.index.tolist() == list(TRIANGLES)
    for name, tri in BOOK.items():
        fit = gr.ChainLadder(tri).fit()
        assert table.loc[name, ["reserve", "se", "next_period"]].tolist() == [
            fit.total.mean,
            fit.se,
            fit.next_period.mean,
        ]
    assert pickle.loads(pickle.dumps(table)).total().se == table.total().se
    assert type(table[["reserve"]]) is pd.DataFrame


def test_from_a_file():
    assert dict(gr.Portfolio.from_file(LONG.to_csv(index=False), by=["line", "company"])) == dict(
        BOOK
    )
    wide = pd.concat({"a": TA.cumulative, "b": RAA.cumulative}, names=["line"])
    for table in (wide, wide.fillna(0)):
        assert dict(gr.Portfolio.from_file(table.to_csv(), by="line")) == {"a": TA, "b": RAA}


def test_a_total_is_no_segment_and_merged_names_repeat():
    text = "LoB,AY,1,2\nM,2020,5,8\n,2021,6\nF,2020,1,2\n,2021,2\nTotal,2020,6,10\n,2021,8"
    with pytest.warns(gr.ReservingWarning) as caught:
        book = gr.Portfolio.from_file(text, by="LoB")
    assert len(caught) == 2 and [x.latest.sum() for x in book.values()] == [14, 4]
    assert "Total is taken for a sum" in str(quiet(book.fit, gr.ChainLadder).summary())
    with pytest.warns(gr.ReservingWarning, match="count twice"):
        gr.Portfolio.from_long(LONG.replace("liability", "All lines"), **COLUMNS)


def test_every_segments_transactions_run_to_the_end_of_the_file():
    text = (
        "LoB,Loss date,Payment date,Amount\nM,14/02/2021,28/12/2023,7\nF,01/05/2021,02/07/2022,50"
    )
    assert gr.Portfolio.from_file(text, by="LoB")["F"].cumulative.loc[2021].tolist() == [0, 50, 50]


def test_failures_are_listed_and_stop_nothing():
    with pytest.warns(gr.ReservingWarning, match="1 of 3 segments give no triangle"):
        book = gr.Portfolio.from_long(pd.concat([LONG, LONG.tail(1)]), **COLUMNS)
    with pytest.warns(gr.ReservingWarning, match="2 of 3 segments failed"):
        table = book.fit(lambda tri: gr.ChainLadder(tri) if tri == TA else 1 / 0)
    assert table.error.str[:17].tolist() == ["", "ZeroDivisionError", "These cells stand"]
    with pytest.warns(gr.ReservingWarning, match="leaves out the 2 that failed"):
        assert table.total().mean == gr.ChainLadder(TA).fit().reserve
    assert "ZeroDivisionError" in str(table.summary())
    with pytest.raises(gr.DataError, match="belongs to no segment"):
        gr.Portfolio.from_long(LONG.assign(line=LONG.line.where(LONG.dev > 1)), **COLUMNS)


def test_the_analytic_total():
    table = BOOK.fit(gr.ChainLadder)
    assert table.total().se == pytest.approx(np.linalg.norm(table.se))
    assert table.total(1).se == pytest.approx(table.se.sum())
    matrix = pd.DataFrame([[1, 0.5, -0.2], [0.5, 1, 0], [-0.2, 0, 1]], table.index, table.index)
    assert table.total(matrix.iloc[::-1]).se == pytest.approx(np.sqrt(table.se @ matrix @ table.se))
    assert table.total(matrix.to_numpy()).se == table.total(matrix).se
    for motor in ("motor", ["motor"], table.reserve != table.reserve.iloc[2]):
        assert table.total(segments=motor).mean == pytest.approx(table.reserve.iloc[:2].sum())
    for wrong in (-0.9, 25, matrix * 2, matrix.iloc[:2]):
        with pytest.raises(gr.ModelError, match="correlation"):
            table.total(wrong)


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_the_simulated_total(correlation):
    table = gr.Portfolio(dict.fromkeys("abc", TA)).fit(
        gr.GLM, bootstrap={"n": 5000, "process": "gamma"}, seed=1
    )
    total = table.total(correlation)
    assert total.mean == pytest.approx(table.reserve.sum()) and table.reserve.nunique() == 3
    assert total.se == pytest.approx(table.se.mean() * np.sqrt(3 + 6 * correlation), rel=0.03)


def _dask():
    from dask.distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        yield client.get_executor()


# Dask leaves sockets to the garbage collector.
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize("workers", ["reversed", "n_jobs", "threads", "processes", "dask"])
def test_seeds_depend_on_neither_order_nor_workers(workers):
    def run(book=BOOK, **options):
        table = quiet(
            book.fit,
            lambda tri: gr.GLM(tri, "C(origin) + cr(dev, knots=KNOTS)"),
            bootstrap=200,
            seed=7,
            **options,
        )
        assert not table.error.any()
        return table.total(0.3).samples

    if workers == "reversed":
        samples = run(gr.Portfolio(dict(reversed(list(BOOK.items())))))
    elif workers == "n_jobs":
        samples = run(n_jobs=2)
    else:
        pools = {
            "threads": lambda: ThreadPoolExecutor(2),
            "processes": lambda: ProcessPoolExecutor(2, get_context("spawn")),
            "dask": contextmanager(_dask),
        }
        with pools[workers]() as pool:
            samples = run(executor=pool)
    np.testing.assert_array_equal(samples, run())


@pytest.fixture(scope="module")
def squares():
    rng = np.random.default_rng(0)
    return {("ab"[k % 2], k): gr.Triangle(odp_square(rng), cumulative=False) for k in range(150)}


def test_a_true_model_passes_its_backtest_and_a_false_one_fails(squares):
    true = gr.backtest(squares, gr.GLM, as_of=10)
    assert true.ks == pytest.approx(stats.kstest(true.table.percentile, "uniform").statistic)
    assert true.ks < stats.kstwo.ppf(0.999, 150) and abs(true.coverage().coverage[0.9] - 0.9) < 0.08
    false = quiet(gr.backtest, squares, lambda tri: gr.GLM(tri, family="poisson"), as_of=10)
    assert false.scores().outside_90["all"] > 0.5
    assert false.scores().relative_crps["all"] > true.scores().relative_crps["all"]
    assert true.scores("segment_1").segments.tolist() == [75, 75, 150]
    assert len(true.plot().lines[-1].get_xdata()) == 150 and "Coverage" in str(true)


@pytest.mark.parametrize("on", ["reserve", "ultimate"])
def test_a_segments_scores(squares, on):
    tri = squares["a", 0]
    row = gr.backtest({"x": tri}, gr.ChainLadder, as_of=10, on=on).table.iloc[0]
    fit = gr.ChainLadder(tri.as_of(10)).fit()
    assert (row.expected, row.actual) == pytest.approx((fit.reserve, tri.latest.sum() - row.latest))
    shift = row.latest * (on == "ultimate")
    mean, outcome = fit.reserve + shift, row.actual + shift
    s = np.sqrt(np.log1p((fit.se / mean) ** 2))
    z, cdf = (np.log(outcome / mean) + s**2 / 2) / s, stats.norm.cdf
    assert row.percentile == pytest.approx(cdf(z))
    crps = outcome * (2 * cdf(z) - 1) - 2 * mean * (cdf(z - s) + cdf(s / 2**0.5) - 1)
    assert row.crps == pytest.approx(crps, rel=1e-3)


def test_refusals_and_dormant_segments_are_counted(squares):
    book = {
        "good": squares["a", 0],
        "zero": gr.Triangle(np.zeros((10, 10))),
        "flat": gr.Triangle(np.ones((10, 10))),
    }
    result = quiet(gr.backtest, book, gr.ChainLadder, as_of=10)
    assert result.scores().loc["all", ["segments", "refused", "scored"]].tolist() == [3, 1, 1]
    assert "Every amount" in str(result)
    with pytest.raises(gr.ModelError, match="Nothing is known after 19"):
        gr.backtest({"x": squares["a", 0]}, gr.ChainLadder, as_of=19)


def test_the_summary_keeps_a_doubt_about_its_interval():
    tri = gr.Triangle([[100, 112, 108, 107], [120, 121, 119], [90, 99], [135]])
    assert "far too narrow" in str(gr.Portfolio({"a": tri}).fit(gr.ChainLadder).summary())
