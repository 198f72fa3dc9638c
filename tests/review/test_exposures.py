"""Fits of the same claims that carry different exposures, and parts of a line that share one."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from tests.helpers import odp_square, quiet, said, upper

PREMIUM = np.linspace(4e4, 5e4, 6)
ON_LEVEL = PREMIUM * np.linspace(1.4, 1.0, 6)


def line(seed=1, exposure=PREMIUM, ages=range(12, 73, 12)):
    table = pd.DataFrame(upper(odp_square(np.random.default_rng(seed), 6)), range(2019, 2025), ages)
    return gr.Triangle(table, cumulative=False, exposure=exposure, kind="paid")


def cape_cod(triangle, exposure, **options):
    return quiet(gr.CapeCod(gr.Triangle(triangle, exposure=exposure), **options).fit)


def loss_ratios_over(fit, premium):
    table = fit.by_origin()
    np.testing.assert_allclose(table["loss_ratio"], table["ultimate"] / premium)


@pytest.mark.parametrize("booked", [PREMIUM, None])
def test_the_scale_of_a_cape_cods_exposure_leaves_the_one_year_error(booked):
    paid = line(exposure=booked)
    chain = gr.ChainLadder(paid).fit()

    def one_year_error(scale):
        selection = gr.select({"chain": chain, "cape cod": cape_cod(paid, PREMIUM * scale)})
        return selection.one_year("simulate", n=500, seed=1, progress=False).total.se

    assert one_year_error(1.0001) == pytest.approx(one_year_error(1.0), rel=1e-9)


def test_a_pattern_from_the_same_amounts_keeps_its_error_whatever_its_exposure():
    paid = line()
    pattern = gr.ChainLadder(line(exposure=None)).fit()
    given = gr.BornhuetterFerguson(paid, 0.7, pattern=pattern).fit()
    assert given.se == pytest.approx(gr.BornhuetterFerguson(paid, 0.7).fit().se)


@pytest.mark.parametrize("names", [*permutations(["chain", "cod"]), *permutations(["bf", "cod"])])
def test_the_loss_ratio_is_over_the_booked_premium_in_any_order(names):
    paid = line()
    fits = {
        "chain": gr.ChainLadder(paid).fit(),
        "bf": gr.BornhuetterFerguson(paid, 0.7).fit(),
        "cod": cape_cod(paid, ON_LEVEL),
    }
    selection = quiet(gr.select, {name: fits[name] for name in names})
    loss_ratios_over(selection, PREMIUM)
    np.testing.assert_allclose(selection.triangle.exposure, PREMIUM)
    assert any("different exposures" in note for note in selection.notes)


def test_a_whole_years_premium_stays_whole_beside_an_on_level_one():
    paid = line(ages=range(6, 67, 12))
    chain = quiet(gr.ChainLadder(paid).fit)
    fits = {"chain": chain, "cod": cape_cod(paid, ON_LEVEL, full_exposure=True)}
    loss_ratios_over(quiet(gr.select, fits), PREMIUM)


def test_without_a_sign_of_the_booked_premium_there_is_no_loss_ratio_until_one_is_given():
    paid = line()
    fits = {"plain": cape_cod(paid, PREMIUM), "on-level": cape_cod(paid, ON_LEVEL)}
    selection, text = said(gr.select, fits)
    assert "has no loss ratio" in text
    assert "loss_ratio" not in selection.by_origin()
    weights = {"plain": 0.5, "on-level": 0.5, "chain": 0.0}
    cured = quiet(gr.select, fits | {"chain": gr.ChainLadder(paid).fit()}, weights)
    assert cured.reserve == pytest.approx(selection.reserve)
    loss_ratios_over(cured, PREMIUM)


def test_fits_with_one_reserve_give_the_wider_range_in_any_order():
    fits = {"chain": gr.ChainLadder(line()).fit(), "odp": gr.GLM(line()).fit()}
    widest = max(fit.se for fit in fits.values())
    for order in permutations(fits.items()):
        assert gr.select(dict(order)).se == pytest.approx(widest)


def test_parts_of_a_line_count_its_premium_once():
    triangles = {"attritional": line(1), "large": line(2), "other": line(3, 2 * PREMIUM)}
    book = gr.combine({name: gr.ChainLadder(x).fit() for name, x in triangles.items()})
    loss_ratios_over(book, 3 * PREMIUM)
    loss_ratios_over(book * 0.8, 0.8 * 3 * PREMIUM)
    segments = book.by_segment()
    premiums = PREMIUM.sum() * np.array([1, 1, 2])
    np.testing.assert_allclose(segments["loss_ratio"], segments["ultimate"] / premiums)
    assert any(note.startswith("attritional and large have the same") for note in book.notes)


def test_one_model_of_the_parts_counts_the_premium_once():
    parts = {"attritional": line(1), "large": line(2)}
    loss_ratios_over(quiet(gr.GLM(parts, "C(segment):C(origin) + C(dev)").fit), PREMIUM)


def test_a_part_that_is_ceded_in_part_still_shares_the_premium():
    attritional, large = (gr.ChainLadder(line(seed)).fit() for seed in (1, 2))
    loss_ratios_over(gr.combine({"large": large * 0.7, "attritional": attritional}), PREMIUM)


@pytest.mark.parametrize("share", [0.5, 0.7])
def test_shares_of_the_same_claims_add_up_to_its_premium(share):
    fit = gr.ChainLadder(line()).fit()
    loss_ratios_over(gr.combine({"kept": fit * share, "ceded": fit * (1 - share)}), PREMIUM)


def test_a_range_that_is_empty_for_an_origin_without_claims_is_warned_of():
    table = line().cumulative
    table.loc[2024, 12] = 0.0
    paid = gr.Triangle(table, exposure=PREMIUM)
    fits = {"chain": quiet(gr.ChainLadder(paid).fit)}
    fits["prior"] = quiet(gr.BornhuetterFerguson(paid, 0.7).fit)
    assert "forecasts nothing for origin 2024" in said(gr.select, fits, spread="chain")[1]
    cured, text = said(gr.select, fits, spread="prior")
    assert "forecasts nothing" not in text
    assert cured.by_origin().se[2024] > 0


def test_a_selection_shares_its_booked_premium_though_only_its_incurred_fit_has_that():
    paid = line(1)
    incurred = gr.Triangle(paid * 1.01, kind="incurred")
    fits = {"incurred": gr.ChainLadder(incurred).fit(), "cod": cape_cod(paid, ON_LEVEL)}
    parts = {"attritional": quiet(gr.select, fits), "large": gr.ChainLadder(line(2)).fit()}
    loss_ratios_over(gr.combine(parts), PREMIUM)
