"""Zones and the order of categories are read alike from pandas, polars and Arrow."""

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from tests.helpers import TA

pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")
parquet = pytest.importorskip("pyarrow.parquet")


def dictionaries(frame):
    table = pa.table(frame)
    columns = dict(zip(table.column_names, table.columns, strict=True))
    for name in frame.select_dtypes("datetimetz"):
        columns[name] = columns[name].dictionary_encode()
    return pa.table(columns)


def by_name(table):
    return dict(zip(table.column_names, table.columns, strict=True))


FORMS = {
    "pandas": lambda frame: frame,
    "categorical": lambda frame: frame.astype({"loss": "category", "date": "category"}),
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": pa.table,
    "dictionary": dictionaries,
    "batch": lambda frame: dictionaries(frame).to_batches()[0],
    "arrow in pandas": lambda frame: dictionaries(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars columns": lambda frame: pl.from_pandas(frame).to_dict(),
    "arrow columns": lambda frame: by_name(dictionaries(frame)),
}
COLUMNS = {"origin": "loss", "valuation": "date", "value": "paid"}


@pytest.fixture(params=["Asia/Tokyo", "America/Los_Angeles"])
def payments(request):
    """Losses in a year's first hour and payments in its last, so that UTC moves one of them."""
    losses = ["2020-01-01 00:30", "2020-01-01 00:45", "2021-01-01 00:30"]
    dates = ["2020-12-31 23:30", "2021-12-31 23:30", "2021-12-31 23:45"]
    return pd.DataFrame(
        {
            "line": "motor",
            "loss": pd.DatetimeIndex(losses, tz=request.param),
            "date": pd.DatetimeIndex(dates, tz=request.param),
            "paid": [1.0, 2.0, 4.0],
        }
    )


def assert_in_local_time(triangle):
    assert [str(origin)[:4] for origin in triangle.incremental.index] == ["2020", "2021"]
    np.testing.assert_array_equal(triangle.incremental, [[1, 2], [4, np.nan]])


@pytest.mark.parametrize("form", FORMS)
def test_zoned_dates_are_read_in_their_own_zone(payments, form):
    data = FORMS[form](payments)
    assert_in_local_time(gr.Triangle.from_transactions(data, **COLUMNS))
    assert_in_local_time(gr.Triangle.from_long(data, cumulative=False, **COLUMNS))
    assert_in_local_time(gr.Portfolio.from_transactions(data, by="line", **COLUMNS)["motor"])
    book = gr.Portfolio.from_long(data, by="line", cumulative=False, **COLUMNS)
    assert_in_local_time(book["motor"])


@pytest.mark.parametrize("form", ["arrow", "dictionary", "polars"])
def test_zoned_dates_in_parquet_are_read_in_their_own_zone(payments, form, tmp_path):
    path = tmp_path / "payments.parquet"
    if form == "polars":
        pl.from_pandas(payments).write_parquet(path)
    else:
        parquet.write_table(FORMS[form](payments), path)
    assert_in_local_time(gr.read_triangle(path, layout="transactions", **COLUMNS))


def with_order(form, columns, name, order):
    if form == "polars":
        return pl.DataFrame(columns, schema_overrides={name: pl.Enum(order)})
    frame = pd.DataFrame(columns).astype({name: pd.CategoricalDtype(order, ordered=True)})
    if form == "arrow in pandas":
        return pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype)
    return pa.table(frame) if form == "arrow" else frame


@pytest.mark.parametrize("form", ["pandas", "polars", "arrow", "arrow in pandas"])
def test_categories_keep_their_order(form):
    columns = {"season": ["autumn", "summer", "summer"], "dev": [1, 1, 2], "paid": [4, 1, 3]}
    data = with_order(form, columns, "season", ["summer", "autumn"])
    triangle = gr.Triangle.from_long(data, origin="season", dev="dev", value="paid")
    assert list(triangle.latest.items()) == [("summer", 3), ("autumn", 4)]

    columns = {"dev": list(range(1, 11)), "stage": ["young"] * 4 + ["old"] * 6}
    covariates = with_order(form, columns, "stage", ["young", "old"])
    fit = gr.GLM(TA, "stage", covariates=covariates).fit()
    assert list(fit.params.index) == ["Intercept", "stage[T.old]"]
