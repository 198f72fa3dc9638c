"""The bridge from one review's reserve to the next's."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve._text import capital, label, listed, number
from glmreserve._types import Array
from glmreserve.errors import ModelError, naming
from glmreserve.notes import about, segment_name
from glmreserve.plots import review
from glmreserve.results.basis import scaled_grid
from glmreserve.results.display import Table
from glmreserve.results.experience import parts_reached
from glmreserve.results.results import Results, named_fits
from glmreserve.results.summary import Summarised, Summary
from glmreserve.results.views.earned import whole_means
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.movement import Movement
from glmreserve.warn import assumption_warning, data_warning, issue, quietly

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STEPS = {
    "opening": "Opening",
    "expected_change": "Expected",
    "actual_vs_expected": "Expected less actual",
    "experience": "Experience",
    "assumptions": "Assumptions",
    "new_origins": "New origins",
    "closing": "Closing",
}


@dataclass(frozen=True, eq=False, repr=False)
class RollForward(Summarised):
    """How a reserve moved between two valuations. Made by `roll_forward`.

    Attributes
    ----------
    notes : tuple of str
        Remarks and warnings.
    """

    notes: tuple[str, ...]
    _table: pd.DataFrame
    _title: str

    def by_origin(self) -> pd.DataFrame:
        """The bridge of each origin. The columns before ``closing`` add up to it.

        Returns
        -------
        DataFrame
            ``opening``; ``expected_change``, which is less what the earlier fit expected to come;
            ``actual_vs_expected``, that amount less what came; ``experience``, the change in the
            ultimate under the earlier assumptions; ``assumptions``, the rest of that change;
            ``new_origins``, the claims that the opening figure didn't cover; and ``closing``.
        """
        return Table(self._table.copy())

    @property
    def total(self) -> pd.Series:
        """The same for all origins together."""
        return self._table.sum().rename("Total")

    def summary(self) -> Summary:
        """The bridge in total and by origin.

        Returns
        -------
        Summary
        """
        facts = {STEPS[str(name)]: number(value) for name, value in self.total.items()}
        table = pd.concat([self._table, self.total.to_frame().T]).rename_axis(
            self._table.index.name
        )
        return Summary(self._title, facts, {"By origin": table}, self.notes)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the bridge as a waterfall.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        return review.waterfall(self.total.rename(STEPS), self._title, ax)


def _expected(fit: Results, movement: Movement) -> tuple[Array, Array]:
    """Give by origin what a fit expected to come, and the share that would then be developed."""
    grid = fit._grid
    parts = parts_reached(fit, movement)
    expected = grid.filled(parts * whole_means(fit)).sum(axis=1)
    still_ahead = (1 - parts) * fit._forecast.pattern[grid.future_cells[1]]
    return expected, 1 - grid.filled(still_ahead).sum(axis=1)


def _later_data(after: Results) -> list[Grid]:
    """Give the later results' own triangle, and those of their model in the same units."""
    grids = [after.triangle._grid]
    grids += [scaled_grid(each._grid, after._basis.shares) for each in after.model._triangles()]
    return [grid for grid in grids if grid.kind != "count" or after._grid.kind == "count"]


def _experience(results: Results, share: Array, later: list[Grid], notes: list[str]) -> Array:
    """Give the change in each whole ultimate when a fit's own assumptions meet the later data.

    The later data, like the answer, are a `share` of the amounts that the fit's model was given.
    """
    fit = results._unviewed
    experience = np.zeros(len(share))
    if (blend := fit._record.blend()) is not None:
        factors = share / np.where(fit._basis.shares > 0, fit._basis.shares, 1.0)
        for part, weights in blend:
            if weights.any():
                experience += weights * _experience(part, factors * part._basis.share, later, notes)
        return experience
    kind = fit._grid.kind
    alike = [grid for grid in later if (grid.kind == "incurred") == (kind == "incurred")]
    if not alike:
        notes.append(
            data_warning(
                f"The later results have no {kind or 'paid'} triangle, so what the earlier fit of "
                "those amounts would now give counts under assumptions."
            )
        )
        return experience
    movement = Movement.of(scaled_grid(fit._grid, share), alike[0])
    expected, developed = _expected(fit, movement)
    surprise = movement.actual - share * expected
    return np.nan_to_num(fit._record.responsiveness().slope(developed) * surprise)


def _changed_shares(before: Results, after: Results, rows: Array) -> list[str]:
    """Warn where two reviews hold different shares of an origin. `rows` places the later's."""
    is_common = rows >= 0
    if np.allclose(before._basis.shares[rows[is_common]], after._basis.shares[is_common]):
        return []
    return [
        data_warning(
            "The two reviews were multiplied by different shares, so the change of share counts "
            "as payments and as experience. Multiply both by the same ones."
        )
    ]


def _of_books(before: Results, after: Results) -> RollForward:
    """The sum of each segment's bridge."""
    if odd := set(before.segments) ^ set(after.segments):
        names = listed(sorted(map(segment_name, odd)), 3)
        raise ModelError(f"Only one of the reviews has segment {names}. Give both the same ones.")
    each = {}
    for name in after.segments:
        with quietly(), naming(segment_name(name)):
            each[segment_name(name)] = roll_forward(before[name], after[name])
    table = pd.concat({name: x.by_origin() for name, x in each.items()})
    # Origins on different grains can't be added by their labels.
    level = int(before._forecast.stack.has_one_grain and after._forecast.stack.has_one_grain)
    table = table.groupby(level=level, sort=False).sum().rename_axis(["segment", "origin"][level])
    issue(notes := [about(name, x) for name, bridge in each.items() for x in bridge.notes])
    return RollForward(tuple(notes), table, _title(before, after))


def _title(before: Results, after: Results) -> str:
    start, end = (x._grid.valuation for x in (before, after))
    return f"{capital(before._basis.noun)} from {start} to {end}"


def roll_forward(before: Results, after: Results) -> RollForward:
    """Explain the change in a reserve between two valuations.

    Parameters
    ----------
    before, after : Results
        The earlier and the later fit or selection, of the same kind of amounts. The earlier may
        come from `load`. The later may stand at a quarter-end, and have a finer grain. Either
        may be an earned view.

    Returns
    -------
    RollForward
        With ``by_origin()``, ``total``, ``summary()`` and ``plot()``.

    Examples
    --------
    >>> tri = gr.datasets.load("taylor_ashe")
    >>> bridge = gr.roll_forward(gr.ChainLadder(tri.as_of(2009)).fit(), gr.ChainLadder(tri).fit())
    >>> bridge.total[["opening", "new_origins", "closing"]].round().tolist()
    [16663812.0, 4625811.0, 18680856.0]
    """
    named_fits({"before": before, "after": after})
    if before.segments or after.segments:
        return _of_books(before, after)
    old, new = before._grid, after._grid
    with np.errstate(all="ignore"):
        movement = Movement.of(old, new)
        notes, rows = list(movement.notes), movement.rows
        expected = _expected(before, movement)[0]
        experience = _experience(before, before._basis.shares, _later_data(after), notes)
    notes += _changed_shares(before, after, rows)
    opening, reserves = (
        fit._grid.filled(fit._forecast.mean).sum(axis=1) for fit in (before, after)
    )
    closing = np.bincount(rows[rows >= 0], reserves[rows >= 0], len(opening))
    actual = np.nan_to_num(movement.actual)
    # Where the two cover different months of an origin, that is no change of assumptions.
    then = old.counted(before._basis.is_earned)
    now = new.counted(after._basis.is_earned) * new.origin_months / old.origin_months
    now = np.bincount(rows[rows >= 0], now[rows >= 0], len(opening))
    gained = np.where((old.unearned > 0) & (now > 0), 1 - then / np.where(now > 0, now, 1), 0.0)
    occurred = np.nan_to_num(gained * (old.latest + actual + closing))
    change, experience = closing - opening + actual - occurred, experience * then
    columns = [
        opening,
        -expected,
        expected - actual,
        experience,
        change - experience,
        occurred,
        closing,
    ]
    added = np.outer(reserves[rows < 0], [0, 0, 0, 0, 0, 1, 1])
    index = pd.Index([*old.origins, *new.origins[rows < 0]], name="origin")
    if index.map(label).has_duplicates:
        raise ModelError("The two reviews use one label for different origins. Give them dates.")
    table = pd.DataFrame(np.vstack([np.column_stack(columns), added]) + 0.0, index, list(STEPS))
    if before._basis.part_earned and (gained < -1e-9).any():
        notes.append(
            assumption_warning(
                "The opening figure covers claims yet to occur that the closing one doesn't, and "
                "new_origins takes them out. To start from the earned one, pass before.earned()."
            )
        )
    elif (gained > 1e-9).any():
        notes.append("new_origins includes the months of an open origin that have passed since.")
    if after._basis.part_earned:
        notes.append(
            "The closing figure covers claims yet to occur. To leave them out, pass both results "
            "with earned()."
        )
    issue(notes)
    return RollForward(tuple(dict.fromkeys(notes)), table, _title(before, after))
