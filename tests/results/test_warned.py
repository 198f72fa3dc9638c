"""That an origin isn't over is a warning once for each triangle, and a note of every fit."""

import warnings

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from tests.helpers import odp_square, upper

RUNNING = "has run 6 of its 12 months"


def half_year(seed, last_premium=0.5):
    """Paid and incurred amounts at June."""
    square = odp_square(np.random.default_rng(seed), 7, decay=0.7).cumsum(axis=1)
    ultimates = np.linspace(8e3, 12e3, 7) * np.exp(-0.7 * np.arange(7)).sum()
    premium = np.r_[np.ones(6), last_premium] * (ultimates / 0.7 + seed)
    amounts = {"paid": square, "incurred": (square + square[:, -1:]) / 2}
    return [
        gr.Triangle(
            pd.DataFrame(upper(values), range(2018, 2025), range(6, 79, 12)),
            exposure=premium,
            kind=kind,
        )
        for kind, values in amounts.items()
    ]


@pytest.fixture
def caught():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def test_a_close_of_three_lines_warns_once_for_each(caught):
    selections = {}
    for seed in range(3):
        paid, incurred = half_year(seed)
        chain = gr.ChainLadder(paid).fit()
        fits = {
            "paid": chain,
            "incurred": gr.ChainLadder(incurred).fit().unpaid(chain),
            "prior": gr.BornhuetterFerguson(paid, 0.7).fit(),
            "on-level": gr.CapeCod(gr.Triangle(paid, exposure=1.1 * paid.exposure)).fit() * 1.0,
        }
        selections[seed] = gr.select(fits)
        for fit in (*fits.values(), selections[seed], chain * 0.8, chain.bootstrap(50, seed=1)):
            assert any(RUNNING in note for note in fit.warnings)
    gr.combine(selections).earned()
    assert sum(RUNNING in str(each.message) for each in caught) == 3
    assert len(caught) <= 5, [str(each.message) for each in caught]


def test_an_exposure_that_looks_wrong_is_warned_of_by_the_first_fit_that_uses_it(caught):
    paid, _ = half_year(1, last_premium=1.0)
    gr.ChainLadder(paid).fit()
    gr.CapeCod(paid).fit()
    gr.BornhuetterFerguson(paid, 0.7).fit()
    assert ["looks like a whole period's" in str(each.message) for each in caught] == [False, True]


def test_a_fit_that_issues_nothing_does_not_use_up_the_warning(caught):
    paid, _ = half_year(1)
    gr.cross_validate({"mack": gr.ChainLadder(paid)}, 1)
    caught.clear()
    gr.ChainLadder(paid).fit()
    assert [RUNNING in str(each.message) for each in caught] == [True]


def test_a_portfolio_warns_at_its_first_fit(caught):
    book = gr.Portfolio({seed: half_year(seed)[0] for seed in range(3)})
    tables = [book.fit(gr.ChainLadder, progress=False), book.fit(gr.CapeCod, progress=False)]
    assert len(caught) == 1
    assert all(table["warnings"].str.contains(RUNNING).all() for table in tables)
