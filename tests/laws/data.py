"""Lines of business that are drawn at random, in any grain and at any valuation."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

import glmreserve as gr

GRAINS = {12: "Y", 6: "H", 3: "Q", 1: "M"}
# Months in an origin period and in a development period, and the range of the number of origins.
SMALL = [(12, 12, 5, 9)] * 5 + [(3, 3, 5, 10), (6, 6, 5, 8), (1, 1, 6, 10), (12, 3, 3, 5)]
SMALL += [(3, 1, 4, 6), (12, 6, 4, 6)]
LARGE = [(12, 1, 8, 11), (3, 3, 24, 28), (1, 1, 24, 31), (12, 3, 12, 14)]  # past 260 future cells
QUIRKS = [None] * 6 + ["gap", "empty origin", "origin of zeros", "no exposure", "no kind"]
KINDS = {"paid": "paid", "incurred": "incurred", "reported": "count", "closed": "count"}


@dataclass(frozen=True)
class Variant:
    """Ways of giving the same work that can't matter. The default is the plain way."""

    unit: float = 1.0
    cape_cod_scale: float = 1.0  # of a Cape Cod's exposure
    reverse: bool = False  # the order of every dict
    prefix: str = ""  # before every name
    numpy: bool = False  # numbers
    library: str = "pandas"
    zone: str | None = None  # of the dates
    edit: bool = False  # what was passed in, afterwards


@dataclass(frozen=True)
class Line:
    """Payments, case reserves and counts from a known model, up to a valuation."""

    seed: int
    origin_months: int
    dev_months: int
    origins: int
    valuation: pd.Period
    year_end: int
    quirk: str | None
    premium_seed: int  # two lines that share it are parts of one, on one premium

    @classmethod
    def drawn(cls, rng, large=False, valuation=None):
        shapes = LARGE if large else SMALL
        origin_months, dev_months, fewest, most = shapes[rng.integers(len(shapes))]
        year_end = 12 if rng.random() < 0.8 else int(rng.choice([3, 6, 9]))
        if valuation is None:
            month = year_end if rng.random() < 0.45 else rng.integers(1, 13)
            valuation = pd.Period(f"2024-{month:02}", "M")
        seed = int(rng.integers(2**32))
        origins = int(rng.integers(fewest, most))
        quirk = QUIRKS[rng.integers(len(QUIRKS))]
        return cls(seed, origin_months, dev_months, origins, valuation, year_end, quirk, seed)

    def other_part(self):
        return replace(self, seed=self.seed + 1)

    @cached_property
    def premium(self):
        return np.random.default_rng(self.premium_seed).uniform(9e3, 12e3, self.origins)

    @cached_property
    def movements(self):
        """One row for each origin and valuation, with the change in each measure."""
        rng = np.random.default_rng(self.seed)
        run = (self.valuation.month - self.year_end - 1) % self.origin_months + 1
        mean_lag = self.origins * self.origin_months / 4
        tables = []
        for k, premium in enumerate(self.premium):
            age = run + (self.origins - 1 - k) * self.origin_months
            ages = np.arange(age, 0, -self.dev_months)[::-1]
            occurred = np.minimum(ages / self.origin_months, 1.0)
            share = occurred * -np.expm1(-ages / mean_lag)
            expected = 0.7 * premium * np.diff(share, prepend=0.0)
            paid = rng.gamma(np.maximum(expected / 8, 3), expected / np.maximum(expected / 8, 3))
            case = 0.5 * premium * (occurred - share) * rng.lognormal(0, 0.05, len(ages))
            reported = 1 + rng.poisson(900 * np.diff(np.sqrt(share * occurred), prepend=0.0))
            closed = np.ceil(np.cumsum(reported) * 0.9 * np.sqrt(share))
            start = self.valuation.ordinal - age + 1
            columns = {"start": start, "month": start + ages - 1, "paid": paid}
            columns["incurred"] = paid + np.diff(case, prepend=0.0)
            columns |= {"reported": reported * 1.0, "closed": np.diff(closed, prepend=0.0)}
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)


def _table(line, measure, variant):
    """Give the dated movements of a measure, in the variant's library."""
    movements = line.movements

    def dates(months, days):
        # Just after midnight in Auckland it is the day before in UTC, and so the month before.
        times = months.to_numpy().astype("datetime64[M]") + np.timedelta64(days * 1440 + 30, "m")
        return pd.Series(times.astype("datetime64[ns]")).dt.tz_localize(variant.zone)

    unit = 1.0 if KINDS[measure] == "count" else variant.unit
    table = pd.DataFrame(
        {
            "loss": dates(movements.start, 0),
            "booked": dates(movements.month, 26),
            "amount": movements[measure] * unit,
        }
    )
    if variant.library == "polars":
        import polars

        return polars.from_pandas(table)
    if variant.library == "arrow":
        import pyarrow

        return pyarrow.Table.from_pandas(table)
    return table


def _with_quirk(line, triangle):
    cumulative = triangle._grid.cumulative.copy()
    if min(cumulative.shape) < 2:  # as a short triangle is, when it is cut to a year before
        return triangle
    if line.quirk == "gap":
        cumulative[0, 1] = np.nan
    elif line.quirk == "empty origin":
        cumulative[1] = np.nan
    elif line.quirk == "origin of zeros":
        cumulative[1] *= 0.0
    else:
        return triangle
    return gr.Triangle._of(triangle._grid.holding(cumulative))


class Triangles:
    """A line's triangles by measure, built on first use, as they stood some `months` before."""

    def __init__(self, line, variant, months=0):
        self.line = line
        self.variant = variant
        self._as_of = (line.valuation - months).end_time.date()
        self._built = {}

    def __getitem__(self, measure):
        if measure not in self._built:
            self._built[measure] = self._build(measure)
        return self._built[measure]

    def _build(self, measure):
        if measure == "outstanding":
            return self["incurred"] - self["paid"]
        line = self.line
        table = _table(line, measure, self.variant)
        triangle = gr.Triangle.from_transactions(
            table,
            origin="loss",
            valuation="booked",
            value="amount",
            grain=GRAINS[line.origin_months],
            dev_grain=GRAINS[line.dev_months],
            as_of=self._as_of,
            year_end=line.year_end,
            kind=None if line.quirk == "no kind" and measure == "paid" else KINDS[measure],
        )
        if line.quirk != "no exposure":
            earned = triangle._grid.exposure_share
            premium = line.premium[: triangle.shape[0]] * earned * self.variant.unit
            triangle = gr.Triangle(triangle, exposure=premium)
            if self.variant.edit:
                premium[:] = 1.0
        if self.variant.edit and isinstance(table, pd.DataFrame):
            table["amount"] = 0.0
        return _with_quirk(line, triangle)
