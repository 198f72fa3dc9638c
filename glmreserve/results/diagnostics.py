"""The members of `Results` that judge a fit: residuals, checks and their plots."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve.errors import ModelError
from glmreserve.notes import segment_name
from glmreserve.plots import diagnostics
from glmreserve.regression.diagnosis.checks import residual_checks
from glmreserve.regression.diagnosis.residuals import Residuals
from glmreserve.results.core import Core
from glmreserve.results.summary import Table
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack
from glmreserve.validation import check_choice, check_number
from glmreserve.warn import quietly

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLACE = ["origin", "dev", "calendar", "origin_label", "dev_label"]
_KINDS = ("pearson", "deviance", "studentised", "leverage", "cooks_distance")


def _residual_table(found: Residuals, grid: Grid) -> pd.DataFrame:
    table = grid.table[_PLACE].iloc[found.rows * grid.shape[1] + found.cols]
    return table.assign(
        actual=found.actual,
        fitted=found.fitted,
        raw=found.actual - found.fitted,
        **{kind: getattr(found, kind) for kind in _KINDS},
    )


class Diagnostics(Core):
    """Written once, on the residuals that a method supplies."""

    def _views(self) -> "list[tuple[Hashable, Diagnostics]]":
        """Each segment's name and results, in a book."""
        with quietly():
            return [(name, cast(Diagnostics, self._segment(name))) for name in self.segments]

    def residuals(self) -> pd.DataFrame:
        """Residuals and influence of every cell in the regression.

        Returns
        -------
        DataFrame
            Indexed like `cells`, with a link ratio in its later cell. ``actual``, ``fitted`` and
            ``raw`` are on the scale of the regression. ``pearson`` and ``deviance`` leave out the
            dispersion, as in statsmodels; ``studentised`` allows for it and for the
            ``leverage``. ``influence`` is the change in the reserve if the cell left the
            regression. It is NaN, like ``studentised`` and ``cooks_distance``, where the cell
            alone determines a parameter. A method with several regressions names each row's in
            ``regression``, and a book each row's ``segment``.

        Examples
        --------
        >>> table = gr.GLM(gr.datasets.load("taylor_ashe")).fit().residuals()
        >>> table.loc[table.studentised.idxmax(), ["origin", "dev"]].tolist() == [2004, 4]
        True
        """
        if isinstance(stack := self._grid, Stack):
            own = ((name, fit.residuals()) for name, fit in self._views())
            table = pd.concat([x.set_axis(stack.places(name)[x.index]) for name, x in own])
            return table.assign(segment=stack.table["segment"].take(table.index).to_numpy())
        with np.errstate(all="ignore"):
            tables = [
                _residual_table(found, self._judged._grid).assign(
                    influence=found.influence() + 0.0, **({"regression": name} if name else {})
                )
                for name, found in self._judged._residuals().items()
            ]
        return pd.concat(tables)

    def check(self, level: float = 0.95) -> pd.DataFrame:
        """Test the assumptions of the fit.

        Parameters
        ----------
        level : float, default 0.95
            A test raises an alarm when its p-value is below ``1 - level``.

        Returns
        -------
        DataFrame
            One row per test: ``statistic``, its ``expected`` value and ``variance`` for Mack's
            tests, ``p_value``, ``alarm`` and ``advice``.

        Examples
        --------
        >>> checks = gr.ChainLadder(gr.datasets.load("raa")).fit().check()
        >>> checks.index[checks.alarm].tolist()
        ['intercept']
        """
        check_number("level (such as 0.95)", level, 0.5, 1, strict=True)
        if isinstance(self._grid, Stack):
            own = {segment_name(name): fit.check(level) for name, fit in self._views()}
            return Table(pd.concat(own, names=["segment"]))
        with np.errstate(all="ignore"):
            fit = self._judged
            checks = fit._checks()
            for name, found in fit._residuals().items():
                for test, result in residual_checks(found, fit._grid).items():
                    checks[f"{name}: {test}" if name else test] = result
        rows = []
        for c in checks.values():
            alarm = c.p_value < 1 - level
            advice = c.advice if alarm else f"No sign of {c.subject}."
            if np.isnan(c.p_value):
                advice = f"These data and this model leave nothing to test for {c.subject}."
            rows.append((c.statistic, c.expected, c.variance, c.p_value, alarm, advice))
        columns = ["statistic", "expected", "variance", "p_value", "alarm", "advice"]
        return Table(rows, pd.Index(list(checks), name="test"), columns)

    def plot_diagnostics(
        self, panel: str | None = None, ax: "Axes | None" = None, *, regression: object = None
    ) -> Any:
        """Draw the studentised residuals.

        The chain ladder adds the weighted residuals for three variance powers, and the regression
        of each column.

        Parameters
        ----------
        panel : {"origin", "dev", "calendar", "fitted", "qq", "heatmap"}, optional
            Draw only this one. All by default.
        ax : Axes, optional
            Where to draw a single panel.
        regression : str, optional
            Which one, for a method with several, or which segment of a book. The first by default.

        Returns
        -------
        Figure, or Axes for a single panel
        """
        check_choice("panel", panel, (None, *diagnostics.PANELS))
        if ax is not None and panel is None:
            raise ModelError('ax= takes a single panel. Name it, as in panel="calendar".')
        return self._residual_page(panel, ax, regression)

    def _residual_page(
        self,
        panel: str | None = None,
        ax: "Axes | None" = None,
        regression: Any = None,
        *,
        brief: bool = False,
    ) -> Any:
        if isinstance(self._grid, Stack):
            if regression is not None and regression not in self.segments:
                raise ModelError(
                    f"regression= must be a segment: {listed(self.segments, last='or')}."
                )
            name = self.segments[0] if regression is None else regression
            return cast(Diagnostics, self._segment(name))._residual_page(panel, ax, brief=brief)
        fit, grid = self._judged, self._judged._grid
        with np.errstate(all="ignore"):
            sets = fit._residuals()
            check_choice("regression", regression, [None, *filter(None, sets)])
            name = regression or next(iter(sets))
            table, found = _residual_table(sets[name], grid), sets[name]
            link_ratios = None if brief or panel else fit._link_ratio_tables()
        times, place = np.unique(grid.time[found.rows, found.cols], return_inverse=True)
        for column, codes, labels in (
            ("origin", found.rows, grid.origins),
            ("dev", found.cols, grid.devs[: grid.shape[1] - grid.tail]),
            ("calendar", place, [grid.timeline.period_name(time) for time in times.tolist()]),
        ):
            table[column] = pd.Categorical.from_codes(codes, labels)
        if panel is not None:
            return diagnostics.single(table, panel, found.response, ax)
        title = f"{self._title}: {name}" if name else self._heading
        if brief:
            return diagnostics.strip(table, title, found.response)
        return diagnostics.page(table, title, found.response, link_ratios)
