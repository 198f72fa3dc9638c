"""The calendar values and the dates of a triangle's cells."""

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from tests.helpers import TA, exact_payments, from_payments, mack, quarterly, quiet


def test_annual_origins_by_quarters():
    tri = quarterly()
    assert tri.to_long().calendar[:3].tolist() == [2015, 2015.25, 2015.5]
    numbered = gr.Triangle(tri.cumulative.set_axis(range(1, 22), axis=1))
    assert numbered.to_long().calendar.equals(tri.to_long().calendar)
    assert tri.drop_diagonals(1).cumulative.count(axis=1).tolist() == [20, 16, 12, 8, 4]
    assert tri.as_of(2019) == tri.as_of("2019Q4") == tri.as_of(2019.75) == tri.drop_diagonals(1)
    assert tri.as_of("2019-12-30") == tri.drop_diagonals(2)


def test_expressions_can_name_a_year_or_a_date_on_any_grain():
    tri = from_payments(exact_payments("2022-01", "2024-06", range(24, 0, -1))[0], grain="Q")
    fit = mack(tri)
    flows = fit.by_calendar(named=True).reserve
    assert flows.index[:3].tolist() == ["2024Q3", "2024Q4", "2025Q1"]
    assert fit.by_calendar().index[0] == 11 and "(2024Q3)" in str(fit.summary())
    for text in ("calendar_year == 2024", "calendar_date <= '2024-12-31'"):
        assert fit.estimate(text).mean == pytest.approx(flows.iloc[:2].sum())
    for text in ("origin_year == 2024", "origin_date >= '2024-01-01'"):
        assert fit.estimate(text).mean == pytest.approx(fit.by_origin().reserve.iloc[-2:].sum())
    dated = quiet(gr.GLM(tri, "C(dev) + I(calendar_date > '2023-06-30')").fit)
    assert dated.reserve == pytest.approx(
        quiet(gr.GLM(tri, "C(dev) + I(calendar > 6)").fit).reserve
    )


def test_the_users_own_names_come_before_the_new_columns():
    fit = gr.GLM(TA).fit()
    origin_year = 2009  # noqa: F841
    assert fit.estimate("origin >= origin_year").mean == fit.estimate("origin >= 2009").mean
    own = pd.DataFrame({"origin": range(2001, 2011), "calendar_year": np.arange(10.0) ** 2})
    ours = gr.GLM(TA, "C(dev) + calendar_year", covariates=own).fit()
    assert ours.reserve == pytest.approx(gr.GLM(TA, "C(dev) + I((origin - 2001)**2)").fit().reserve)
