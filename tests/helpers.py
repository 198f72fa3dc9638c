"""Data and small tools that several test files use."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import glmreserve as gr

# Computed on the bundled triangles with R 4.2: glm, ChainLadder 0.2.21 and glrm 1.9.12.
R = json.loads((Path(__file__).parent / "data" / "r_reference.json").read_text())
R_TRIANGLES = [name for name in R if name != "riegel"]
HOERL = "C(origin) + dev + np.log(dev)"

TA = gr.datasets.load("taylor_ashe")
RAA = gr.datasets.load("raa")
HIROTSU = gr.datasets.load("hirotsu")
RIEGEL = gr.datasets.load("riegel")
PAID, REPORTED, CLOSED = (
    gr.datasets.load("berquist_auto", name) for name in ("paid", "reported_count", "closed_count")
)
MEDMAL_PAID, INCURRED, CASE = (
    gr.datasets.load("berquist_medmal", name) for name in ("paid", "incurred", "outstanding")
)


def quiet(call, *args, **kwargs):
    """Call with our own warnings silenced. Any other warning still fails the test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gr.ReservingWarning)
        return call(*args, **kwargs)


def edited(tri, *changes, cumulative=False):
    """A triangle with (origin, dev, value) changes; a slice changes all its known cells."""
    table = tri.cumulative if cumulative else tri.incremental
    known = table.notna()
    for origin, dev, value in changes:
        table.loc[origin, dev] = value
    return gr.Triangle(table.where(known), cumulative=cumulative, exposure=tri.exposure)


def upper(square, steps=1):
    """The part of a square that is known when its last origin has one period."""
    rows, cols = np.indices(square.shape)
    return np.where(cols <= (len(square) - 1 - rows) * steps, square, np.nan)


def odp_square(rng, n=10, m=None, scale=20.0, decay=0.3):
    """Increments from a known cross-classified model with variance scale * mean."""
    mean = np.outer(np.linspace(8e3, 12e3, n), np.exp(-decay * np.arange(m or n)))
    return rng.gamma(mean / scale, scale)


def odp_triangle(rng, n=10, **options):
    return gr.Triangle(upper(odp_square(rng, n, **options)), cumulative=False)


def quarterly():
    """Six annual origins by quarterly development, ages in months."""
    square = odp_square(np.random.default_rng(1), 6, 21, decay=0.15)
    table = pd.DataFrame(upper(square, 4), range(2015, 2021), range(3, 64, 3))
    return gr.Triangle(table, cumulative=False)


@st.composite
def triangles(draw, smallest=4):
    """Triangles and trapezoids of positive increments."""
    m = draw(st.integers(smallest, 8))
    n = m + draw(st.integers(0, 3))
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    square = odp_square(rng, n, m, scale=draw(st.sampled_from([5.0, 200.0])))
    return gr.Triangle(upper(square), cumulative=False, exposure=rng.uniform(4e4, 5e4, n))


def mack_triangle(rng, n=10, power=1.0, spread=0.5):
    """Cumulatives from Mack's model with normal errors, and origins of very different sizes."""
    square = np.zeros((n, n))
    square[:, 0] = 1e3 * np.exp(spread * rng.normal(size=n))
    for j in range(1, n):
        before = square[:, j - 1]
        noise = 60 * 0.7**j * (before / 1e3) ** (power / 2) * rng.normal(size=n)
        square[:, j] = before * (1 + 0.8 * 0.55**j) + noise
    return gr.Triangle(upper(square))


CASES = Path(__file__).parent / "data" / "cases"
ROWS = [[400, 900, 1150, 1250], [430, 1000, 1260], [390, 870], [470]]
# The chain ladder of ROWS, by hand.
_F = 2770 / 1220, 2410 / 1900, 1250 / 1150
ROWS_RESERVE = 1260 * _F[2] + 870 * _F[1] * _F[2] + 470 * _F[0] * _F[1] * _F[2] - 2600


def frame(rows, index=None, columns=None):
    width = max(map(len, rows))
    return pd.DataFrame([row + [np.nan] * (width - len(row)) for row in rows], index, columns)


def mack(tri, **options):
    return quiet(gr.ChainLadder(tri, **options).fit)


def said(call, *args, **kwargs):
    """What a call returns, and the text of all its warnings, which must be ours."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*args, **kwargs)
    assert all(issubclass(w.category, gr.ReservingWarning) for w in caught)
    return result, " ".join(str(w.message) for w in caught)


def exact_payments(first, last, pattern, growth=0.0):
    """Losses in every month, paid in an exact monthly pattern, and what is unpaid at `last`."""
    months = pd.period_range(first, last, freq="M")
    rows = [
        (month, month + lag, share * (1 + growth) ** (k // 12))
        for k, month in enumerate(months)
        for lag, share in enumerate(pattern)
    ]
    table = pd.DataFrame(rows, columns=["loss_date", "payment_date", "amount"])
    later = table.payment_date > months[-1]
    for name, day in (("loss_date", 4), ("payment_date", 19)):
        table[name] = table[name].dt.start_time + pd.Timedelta(days=day)
    return table[~later], table.amount[later].sum()


def from_payments(table, **options):
    keys = {"origin": "loss_date", "valuation": "payment_date", "value": "amount"}
    return quiet(gr.Triangle.from_transactions, table, **keys | options)


def lines(seed=0, count=3, n=10, correlation=0.0, scale=20.0):
    """Dated paid triangles of different sizes, whose noise in the same cell is correlated."""
    rng, found = np.random.default_rng(seed), {}
    shared = rng.standard_normal((n, n))
    for k, name in enumerate(["motor", "home", "liability", *range(3, count)][:count]):
        mean = (1 + k % 3) * np.outer(np.linspace(8e3, 12e3, n), np.exp(-3 * np.arange(n) / n))
        noise = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * rng.normal(size=(n, n))
        steps = upper(mean + np.sqrt(scale * (1 + k % 3) * mean) * noise)
        table = pd.DataFrame(steps, range(2025 - n, 2025), range(1, n + 1))
        found[str(name)] = gr.Triangle(table, cumulative=False, kind="paid", exposure=mean.sum(1))
    return found


def by_quarter(n=12, end="2024Q4", seed=3):
    origins = pd.period_range(end=end, periods=n, freq="Q")
    table = pd.DataFrame(upper(odp_square(np.random.default_rng(seed), n)), origins)
    return gr.Triangle(
        table.set_axis(range(3, 3 * n + 1, 3), axis=1), cumulative=False, kind="paid"
    )
