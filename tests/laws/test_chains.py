"""A quick sample of the chains that `scripts/sweep_laws.py` draws, and proof that faults show."""

import numpy as np
import pandas as pd
import pytest

from glmreserve.forecast.cell_maps import CellMap
from glmreserve.forecast.stored import Stored
from glmreserve.results import loss_ratios
from glmreserve.results.results import Results
from glmreserve.review.selection import premium
from glmreserve.review.selection.results import SelectionRecord
from tests.laws import checks
from tests.laws.chains import Chain
from tests.laws.data import Line

SAMPLE = 30


@pytest.mark.parametrize("seed", range(SAMPLE))
def test_a_drawn_chain_keeps_the_laws(seed):
    counts = checks.check_chain(Chain.drawn(seed), checks.laws_in_turn(seed))
    assert counts["adds_up"] + counts["fits refused"] == 1


def plain_chain(*steps):
    """A chain ladder on six whole years, and then some steps."""
    line = Line(1, 12, 12, 6, pd.Period("2024-12", "M"), 12, None, 1)
    return Chain(0, line, line, "ChainLadder", "paid", {}, False, steps)


def views_lose_a_cell(patch):
    weights = CellMap.weights
    patch.setattr(CellMap, "weights", lambda self, w: weights(self, w) * (w.cumsum(axis=1) != 2))


def a_shared_premium_counts_twice(patch):
    patch.setattr(loss_ratios, "sharing_exposure", lambda basis: [])


def the_first_exposure_wins(patch):
    def among(fits):
        return premium.Premium(fits, list(fits)[:1], [])

    patch.setattr(premium.Premium, "among", among)


def a_selection_forgets_the_formula(patch):
    patch.delattr(SelectionRecord, "one_year_formula")


def a_file_loses_some_error(patch):
    variances = Stored.variances
    patch.setattr(Stored, "variances", lambda self, w: 0.99 * np.array(variances(self, w)))


def a_call_raises_a_raw_error(patch):
    patch.setattr(Results, "residuals", lambda self: [][0])


SHARED = "combine", ("other part", 0.0)
ON_LEVEL = "select", (("on-level cape cod",), False)


@pytest.mark.parametrize(
    ("fault", "steps", "law"),
    [
        (views_lose_a_cell, [("scaled", None)], checks.adds_up),
        (a_shared_premium_counts_twice, [SHARED], checks.adds_up),
        (the_first_exposure_wins, [ON_LEVEL], checks.what_cannot_matter_does_not),
        (a_selection_forgets_the_formula, [], checks.trivial_steps_change_nothing),
        (a_file_loses_some_error, [], checks.saving_changes_nothing),
        (a_call_raises_a_raw_error, [], checks.calls_answer_or_refuse_with_a_cure),
    ],
)
def test_the_laws_notice_code_that_is_broken_on_purpose(monkeypatch, fault, steps, law):
    chain = plain_chain(*steps)
    assert checks.check_chain(chain, [law])[law.__name__] == 1
    fault(monkeypatch)
    with pytest.raises(AssertionError, match=law.__name__):
        checks.check_chain(chain, [law])
