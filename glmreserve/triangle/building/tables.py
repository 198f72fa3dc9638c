"""Wide tables and long tables to a grid."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import label, listed, number
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.triangle.building import frames
from glmreserve.triangle.building.options import Options
from glmreserve.triangle.building.provisional import ProvisionalGrid, grid_of, timeline_of
from glmreserve.triangle.building.snapshots import carried
from glmreserve.triangle.building.valuations import Valued, valued
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.time.axes import Axis, dev_axis, origin_axis
from glmreserve.triangle.time.periods import (
    is_period,
    parse_periods,
    period_label,
    spacing,
    whole_numbers,
)
from glmreserve.triangle.vocabulary import mentions, names_claims, role, says_kind, says_months
from glmreserve.warn import reading_doubt


def _by_age(origins: Axis, devs: Axis, cols: Array) -> Valued:
    return Valued(origins, replace(devs, positions=devs.positions[cols]), np.ones(len(cols), bool))


def from_wide(data: Any, exposure: Any, options: Options) -> ProvisionalGrid:
    """From one row per origin, with columns headed by ages or valuations."""
    frame, own_exposure = frames.wide_frame(data)
    if frame.size == 0:
        raise DataError(frames.EMPTY)
    for labels, what in ((frame.index, "origin"), (frame.columns, "development")):
        if labels.to_flat_index().hasnans:
            raise DataError(f"One {what} label is missing. Give each row and column a label.")
        if labels.has_duplicates:
            twice = listed(labels[labels.duplicated()].unique())
            raise DataError(f"The {what} label {twice} stands twice. Remove or sum the repeats.")
    names, columns = list(frame.index), list(frame.columns)
    roles = {role(x) for x in columns}
    if "origin" in roles and roles & {"dev", "valuation", "payment"}:
        raise DataError(
            f"The columns {listed(columns)} are those of a long table. Use Triangle.from_long, or "
            "Triangle.from_transactions for payments."
        )
    devs = None if all(is_period(x) for x in columns) else dev_axis(columns, in_order=True)
    given = names if devs is not None else _in_full(names, columns)
    if devs is None and not any(map(is_period, given)) and parse_periods(given) is None:
        raise DataError(
            f"The table looks transposed: its columns are {listed(columns, 3)} and its rows "
            f"{listed(names, 3)}. Origins go in rows: pass transpose=True for a file, or turn the "
            "table."
        )
    origins = _origins(given, frame.index.name, devs, options, in_order=True)
    values, bad = frames.amounts(frame.to_numpy())
    if bad.any():
        i, j = np.argwhere(bad)[0]
        where = f"Origin {label(names[i])}, development {columns[j]}"
        raise frames.not_a_number(where, frame.iat[i, j])
    volumes, exposure = None, own_exposure if exposure is None else exposure
    if exposure is not None:
        volumes = np.full(len(origins.labels), np.nan)
        volumes[origins.positions] = by_label(exposure, frame.index, "exposure", "origin")
    i, j = np.indices(values.shape).reshape(2, -1)
    rows, values = origins.positions[i], values.ravel()
    if devs is None:
        # Spreadsheets often hold zeros for valuations before an origin began.
        cells = valued(origins, rows, columns, j, np.nan_to_num(values) != 0, options)
    else:
        cells = _by_age(origins, devs, j)
    return _drafted(cells, rows[cells.kept], values[cells.kept], volumes, options, devs is not None)


def _origins(
    names: list[Any], header: Hashable, devs: Axis | None, options: Options, **how: bool
) -> Axis:
    likely = says_months(header or "") or (devs.months if devs else None)
    return origin_axis(
        names, options.origin_months, dayfirst=options.dayfirst, likely=likely, **how
    )


def _in_full(origins: list[Any], valuations: list[Any]) -> list[Any]:
    """Origins 21, 22, ... as years, where the first valuation is in such a year."""
    numbers = whole_numbers(origins)
    if numbers is None or not 1 < numbers.min() <= numbers.max() < 100:
        return origins
    dates = parse_periods(valuations, dayfirst=True) or parse_periods(valuations, dayfirst=False)
    year = 0 if dates is None else int(dates.month.min()) // 12
    contiguous = np.ptp(numbers) < 2 * len(numbers)
    fits = dates is not None and contiguous and year % 100 - numbers.min() in (0, 1)
    return (numbers + year // 100 * 100).tolist() if fits else origins


def _by_period(codes: Array, names: list[Any], options: Options) -> tuple[Array, list[Any]]:
    """Dates of single losses as the periods that they fall in. Other labels stay as they are."""
    dates = parse_periods(names, options.dayfirst, one_a_month=False)
    if dates is None or dates.day is None:
        return codes, names
    regular = np.ptp(dates.day) == 0 or (dates.day >= 28).all()
    if regular and len(set(dates.month)) == len(names) and (spacing(dates.month) or 1) > 1:
        return codes, names
    length, year_end = options.origin_months or 12, options.last_month or 12
    starts, place = np.unique(dates.month - (dates.month - year_end) % length, return_inverse=True)
    return place[codes], [period_label(start, length) for start in starts]


def from_long(
    df: pd.DataFrame,
    options: Options,
    *,
    origin: Hashable,
    value: Hashable,
    dev: Hashable,
    valuation: object,
    exposure: Any,
    claim: Hashable = None,
) -> ProvisionalGrid:
    """From one row per cell, or per claim and valuation."""
    if (dev is None) == (valuation is None):
        raise DataError("Give one of dev= (a column of ages) and valuation= (dates or years).")
    options = replace(options, kind=options.kind or says_kind(value))
    codes, names = frames.labels_in(df, origin, "origin")
    values = frames.numbers_in(df, value, "value")
    cols, labels = frames.labels_in(
        df, valuation if dev is None else dev, "dev" if dev is not None else "valuation"
    )
    if claim is None:  # a column of claims that repeat, as they do in snapshots
        found = [x for x in df.columns if names_claims(x) and x not in (value, dev, exposure)]
        claim = next((x for x in found if df[x].duplicated().any() and not df[x].hasnans), None)
    if claim is not None:
        codes, names = _by_period(codes, names, options)
    devs = None
    if dev is not None:
        if all(is_period(age) for age in labels):
            raise DataError(
                f"Column {dev!r} holds dates or years ({listed(labels, 3)}), not ages. "
                f"Pass valuation={dev!r} in place of dev=."
            )
        devs = dev_axis(labels, in_order=False)
    names = names if devs is not None else _in_full(names, labels)
    ordered = isinstance(origin, Hashable) and getattr(df[origin].dtype, "ordered", False)
    origins = _origins(names, str(origin), devs, options, in_order=bool(ordered))
    rows = origins.positions[codes]
    if devs is None:
        cells = valued(origins, rows, labels, cols, np.nan_to_num(values) != 0, options)
    else:
        cells = _by_age(origins, devs, cols)
    rows, values, volumes = rows[cells.kept], values[cells.kept], None
    if isinstance(exposure, dict | pd.Series):
        volumes = by_label(exposure, origins.labels, "exposure", "origin")
    elif exposure is not None:
        column = frames.numbers_in(df, exposure, "exposure")[cells.kept]
        volumes = _exposure(column, rows, cells, options.duplicates)
    claims = None
    if claim is not None:
        ids, claim_names = frames.labels_in(df, claim, "claim")
        claims = ids[cells.kept], claim_names
    # Case reserves aren't carried forward: a claim that has dropped out has none.
    stock = options.kind is None and mentions(value, "outstanding")
    return _drafted(cells, rows, values, volumes, options, devs is not None, claims, not stock)


def _exposure(values: Array, rows: Array, cells: Valued, duplicates: str) -> Array:
    """One exposure per origin, from a column that repeats it. It may grow while it is earned."""
    origins, devs, given = cells.origins, cells.devs, ~np.isnan(values)
    width = len(devs.labels)
    places, known = rows[given] * width + devs.positions[given], values[given]
    if duplicates == "sum":
        places, where = np.unique(places, return_inverse=True)
        known = np.bincount(where, known)
    order = np.argsort(places, kind="stable")
    (rows, cols), known = np.divmod(places[order], width), known[order]
    volumes = np.full(len(origins.labels), np.nan)
    volumes[rows] = known
    ages = (devs.first_age or 12) + cols * (devs.months or 12)
    earning = (ages < (origins.months or 12)) & (known < volumes[rows])
    earning &= np.append(np.diff(places[order]) > 0, True)
    if (differs := ~np.isclose(volumes[rows], known, rtol=1e-9, atol=0) & ~earning).any():
        k = int(np.argmax(differs))
        raise DataError(
            f"Origin {label(origins.labels[rows[k]])} has more than one exposure "
            f"({number(known[k])} and {number(volumes[rows[k]])}). Give one figure per origin."
        )
    return volumes


def _drafted(
    cells: Valued,
    rows: Array,
    values: Array,
    exposure: Array | None,
    options: Options,
    by_age: bool,
    claims: tuple[Array, list[Any]] | None = None,
    carry: bool = True,
) -> ProvisionalGrid:
    """Put each value in its cell."""
    origins, devs, known = cells.origins, cells.devs, ~np.isnan(values)
    if not known.any():
        raise DataError("The table holds no amounts. A triangle needs at least one.")
    cols, notes = devs.positions, list(cells.notes)
    n, m = len(origins.labels), int(cols[known].max()) + 1
    places = rows[known] * m + cols[known]
    counts = np.bincount(places, minlength=n * m).reshape(n, m)
    given = np.where(counts > 0, np.bincount(places, values[known], n * m).reshape(n, m), np.nan)
    timeline = timeline_of(origins, devs, counts > 0, options, dated=not by_age)
    timeline = replace(timeline, closes=cells.closes)
    grid = grid_of(origins, devs, given, exposure, timeline, options)
    if claims is not None:
        grid, snapshots = _with_snapshots(grid, options)
        given = np.pad(np.nan_to_num(given), ((0, 0), (0, grid.shape[1] - m)))
        if options.cumulative and carry:
            own = claims[0][known], claims[1]
            parts = rows[known], cols[known], values[known]
            given, remarks = carried(own, *parts, snapshots, options.duplicates)
            notes += remarks
        if not known.all():
            blank = listed([claims[1][k] for k in np.unique(claims[0][~known])], 3)
            notes.append(
                reading_doubt(
                    f"Claim {blank} has a row with no amount, and counts as absent there."
                )
            )
        given, devs = np.where(snapshots, given, np.nan), replace(devs, labels=grid.devs)
        grid = grid_of(origins, devs, given, exposure, timeline, options)
    elif options.duplicates == "error" and (counts > 1).any():
        raise DataError(
            f"These cells stand more than once: {grid.name_cells(counts > 1)}. Remove the "
            'repeats, or pass duplicates="sum" to add them up.'
        )
    elif (
        options.cumulative
        and carry
        and (fewer := (np.diff(counts, axis=1) < 0) & (counts[:, 1:] > 0)).any()
    ):
        notes.append(
            reading_doubt(
                f"Fewer rows are added up after {grid.name_cells(fewer, 2)}, so amounts to date "
                "drop out of the sum. If those are closed claims, name their column with claim=, "
                "which carries them forward."
            )
        )
    if not (by_age or options.cumulative) and grid.uneven:
        grid = _accumulated(grid)
    lost = ~known & (cols >= grid.shape[1])
    blanks = tuple((i, j, devs.labels[j]) for i, j in zip(rows[lost], cols[lost], strict=True))
    told = devs.first_age is not None and devs.months == timeline.dev_months
    grid, of_claims = grid.noting(*notes), claims is not None
    return ProvisionalGrid(
        grid, options, origins.naming, by_age, told, cells.restate, blanks, of_claims
    )


def _accumulated(grid: Grid) -> Grid:
    """Increments by valuation run from the valuation before, however long ago that was."""
    reach = grid.valued[0] - int(np.diff(grid.valued).max())
    between = ~np.isin(grid.time, grid.valued) & (grid.time > reach) & (grid.time < grid.now)
    sums = np.where(between, 0.0, grid.incremental).cumsum(axis=1)
    return grid.holding(np.where(between, np.nan, sums))


def _with_snapshots(grid: Grid, options: Options) -> tuple[Grid, Array]:
    """The grid out to the last snapshot for every origin, and the cells of all snapshots."""
    step, times = grid.dev_months, grid.valued
    if options.valuation is not None and grid.timeline.dated:
        more = options.valuation.closing.month - grid.timeline.month(grid.now)
        times = [*times, *range(grid.now + step, grid.now + more + 1, step)]
    grid = grid.extended(max(0, times[-1] // step + 1 - grid.shape[1]))
    return grid, np.isin(grid.time, times)
