"""The bootstrap that is built without a model is the default chain ladder's."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import glmreserve as gr
from glmreserve.projection.bootstrap import plain_bootstrap
from glmreserve.warn import quietly

NAN = np.nan


@pytest.mark.parametrize("name", ["raa", "taylor_ashe"])
def test_it_draws_what_the_chain_ladder_draws(name):
    triangle = gr.datasets.load(name)
    fit = gr.ChainLadder(triangle).fit()
    chain, simulator = plain_bootstrap(triangle._grid)
    assert_array_equal(chain.factor, fit.factors)
    assert chain.fitted[chain.grid.future].sum() == fit.reserve
    with np.errstate(all="ignore"):
        ours = simulator.draw(np.random.default_rng(1), 50)
        theirs = fit._record.simulator().draw(np.random.default_rng(1), 50)
    assert_array_equal(ours.outcomes, theirs.outcomes)


@pytest.mark.parametrize(
    ("amounts", "cumulative", "words"),
    [
        ([[0, 0], [0, NAN]], True, "Every amount"),
        ([[1], [2]], True, "one development period"),
        ([[1, 2], [3, NAN]], True, "nothing to resample"),
        ([[0, 2, 3], [0, 4, NAN], [5, NAN, NAN]], True, "needs a factor"),
        ([[1, 2, 3], [NAN, 4, NAN], [5, NAN, NAN]], False, "is unknown"),
    ],
)
def test_it_refuses_what_the_chain_ladder_refuses(amounts, cumulative, words):
    with quietly():
        triangle = gr.Triangle(amounts, cumulative=cumulative)
        with pytest.raises(gr.ReservingError, match=words) as theirs:
            gr.ChainLadder(triangle).fit().bootstrap(10)
    with pytest.raises(type(theirs.value)) as ours:
        plain_bootstrap(triangle._grid)
    assert str(ours.value) == str(theirs.value)
