"""Many named triangles, fitted in one call."""

import inspect
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import LabelValues, Seed, When
from glmreserve.errors import DataError, ModelError, ReservingError
from glmreserve.forecast.seeds import seed_number
from glmreserve.io import read
from glmreserve.io.filling import without_filling
from glmreserve.io.source import Source
from glmreserve.model.fitting import Bootstrap, ModelFactory, bootstrap_options
from glmreserve.notes import is_warning
from glmreserve.portfolio.factory import Factory
from glmreserve.portfolio.fits import Plan
from glmreserve.portfolio.parallel import Task, one_by_one, run_each
from glmreserve.portfolio.splitting import (
    attempt,
    exposure_by_segment,
    is_an_option,
    levels_of,
    likely_totals,
    name_notes,
    rows_by_columns,
    rows_by_name,
    with_kind,
    words_in,
)
from glmreserve.portfolio.table import PortfolioResults, results_table
from glmreserve.triangle.building.frames import long_frame
from glmreserve.triangle.building.many import LongTable, cut_alike
from glmreserve.triangle.building.options import Options
from glmreserve.triangle.building.transactions import Payments
from glmreserve.triangle.stack import segment_index
from glmreserve.triangle.triangle import Triangle
from glmreserve.triangle.vocabulary import says_kind
from glmreserve.warn import data_warning, issue, quietly, reading_doubt


class Portfolio(Mapping[Any, Triangle]):
    """Triangles by name, as a read-only mapping.

    Parameters
    ----------
    triangles : mapping
        A `Triangle` for each name. Several levels of name are a tuple.

    Examples
    --------
    >>> book = gr.Portfolio({name: gr.datasets.load(name) for name in ("raa", "taylor_ashe")})
    >>> book.fit(gr.ChainLadder).reserve.round().tolist()
    [52135.0, 18680856.0]
    """

    _notes: Sequence[str] = ()

    def __init__(self, triangles: Mapping[Any, Triangle]) -> None:
        if (
            not isinstance(triangles, Mapping)
            or not triangles
            or not all(isinstance(x, Triangle) for x in triangles.values())
        ):
            raise DataError(
                'A portfolio needs triangles by name, as in {"motor": tri}. For a table, use '
                "Portfolio.from_long or Portfolio.from_file."
            )
        self._segments: dict[Any, Triangle | str] = dict(triangles)
        self._levels: list[Any] = []
        self._source: dict[str, str] = {}
        if isinstance(triangles, Portfolio):
            vars(self).update(vars(triangles))

    @classmethod
    def _of(
        cls, segments: dict[Any, Triangle | str], levels: list[Any], source: dict[str, str]
    ) -> Self:
        portfolio = cls.__new__(cls)
        if any(map(says_kind, words_in(segments))):
            segments = {name: with_kind(name, x) for name, x in segments.items()}
        portfolio._segments, portfolio._levels, portfolio._source = segments, levels, source
        errors = portfolio.errors
        if len(errors) == len(segments):
            raise DataError(f"No segment gives a triangle. {next(iter(errors.values()))}")
        if errors:
            text = (
                f"{len(errors)} of {len(segments)} segments give no triangle: {listed(errors, 3)}."
            )
            issue([data_warning(f"{text} The reasons are in errors, and in every table of fits.")])
        return portfolio

    @classmethod
    def from_long(
        cls, df: pd.DataFrame, *, by: Hashable | Sequence[Hashable], **options: Any
    ) -> Self:
        """Split a table with one row per cell into segments.

        Parameters
        ----------
        df : DataFrame
            The rows of all segments.
        by : column name or list of them
            What names a segment.
        **options
            The keywords of `Triangle.from_long`.

        Returns
        -------
        Portfolio
            A segment whose data are refused is kept in `errors`.
        """
        df = long_frame(df)
        groups, grids = rows_by_columns(df, by), {}
        inspect.signature(Triangle.from_long).bind(df, **options)
        with quietly():
            with suppress(ReservingError, KeyError):  # each segment then meets its own fault
                rest = df.drop(columns=[x for x in levels_of(by) if not is_an_option(x, options)])
                grids = LongTable(rest, options).grids(
                    groups, lambda rows: Triangle.from_long(rows, **options)._grid
                )
            segments = {
                name: Triangle._of(grids[name])
                if name in grids
                else attempt(partial(Triangle.from_long, df.take(rows), **options))
                for name, rows in groups.items()
            }
        return cls._of(segments, levels_of(by), {})._warned(name_notes(segments))

    @classmethod
    def from_transactions(
        cls,
        df: pd.DataFrame,
        *,
        by: Hashable | Sequence[Hashable],
        origin: Hashable | list[Hashable],
        valuation: Hashable | list[Hashable],
        value: Hashable,
        exposure: Mapping[Any, LabelValues] | pd.Series | None = None,
        **options: Any,
    ) -> Self:
        """Split single payments into segments, which all stand at the valuation of the whole table.

        Parameters
        ----------
        df : DataFrame
            One row per payment.
        by : column name or list of them
            What names a segment.
        origin, valuation, value
            As for `Triangle.from_transactions`.
        exposure : dict or Series, optional
            Each segment's figures by origin: under its name, or in a Series whose index has the
            segment's levels and then the origin.
        **options
            The other keywords of `Triangle.from_transactions`.

        Returns
        -------
        Portfolio
            A segment whose data are refused is kept in `errors`.
        """
        columns: dict[str, Any] = {"origin": origin, "valuation": valuation, "value": value}
        df = long_frame(df)
        given = inspect.signature(Triangle.from_transactions).bind(df, **columns, **options)
        groups, volumes = rows_by_columns(df, by), exposure_by_segment(exposure)
        if unknown := [name for name in volumes if name not in groups]:
            raise DataError(
                f"exposure names {listed(unknown, 3)}, which is no segment. Give each segment's "
                f"figures by origin under its name, such as {next(iter(groups))!r}."
            )
        given.apply_defaults()
        dates = {k: x for k, x in given.arguments.items() if k not in ("df", "exposure", *columns)}
        whole = Payments.of(df, Options(cumulative=False, **dates), **columns).dated()

        def segment(name: Hashable) -> Triangle:
            return Triangle._of(whole.taken(groups[name]).draft(volumes.get(name)).settled())

        segments = {name: attempt(partial(segment, name)) for name in groups}
        return cls._of(segments, levels_of(by), {})._warned(name_notes(segments), whole.notes)

    def _warned(self, notes: list[str], shared: Sequence[str] = ()) -> Self:
        """Issue the `notes` on the whole, those that all segments share, and one for the rest."""
        self._notes = notes
        issue([*shared, *notes])
        doubts = {
            name: own
            for name, x in self.items()
            if (own := [n for n in x._notes if is_warning(n) and n not in shared])
        }
        for name, own in list(doubts.items())[:1]:
            text = (
                f"{len(doubts)} of {len(self._segments)} segments may be misread, such as {name}."
            )
            issue([reading_doubt(f"{text} {own[-1]}")])
        return self

    @classmethod
    def from_file(cls, path: Source, *, by: str | Sequence[str], **options: Any) -> Self:
        """Read the segments of a wide table, a long one or transactions.

        Parameters
        ----------
        path : path, open file or str
            As for `read_triangle`.
        by : str or list of str
            The columns that name a segment.
        **options
            The keywords of `read_triangle`.

        Returns
        -------
        Portfolio
        """
        defaults = read.default_options()
        if unknown := options.keys() - defaults.keys():
            raise TypeError(f"from_file() takes no keyword {listed(sorted(unknown))}.")
        reading, parsed = read.parse(path, defaults | options, levels_of(by))
        groups, drafts = rows_by_name(parsed.keys), {}
        notes: list[str] = []
        if totals := likely_totals(groups):
            groups = {name: rows for name, rows in groups.items() if name not in totals}
            text = f"Segment {listed(totals, 3)} is taken for a sum of others, and is left out."
            notes.append(data_warning(f"{text} If it is a segment, rename it."))
        for name, rows in groups.items():
            with suppress(ReservingError):  # met again, and recorded, below
                drafts[name] = parsed.build(parsed.frame.take(rows))
        # Filling stands for the future only if it does so in every segment that has any amount.
        live = [x.grid for x in drafts.values() if np.nan_to_num(x.grid.incremental).any()]
        filled = all(without_filling(g, reading.cumulative) is not g for g in live)

        def segment(name: Hashable) -> Triangle:
            draft = drafts.get(name) or parsed.build(parsed.frame.take(groups[name]))
            return read.triangle_of(reading, read.finish(reading, parsed, draft, filled=filled))

        portfolio = cls._of(
            {x: attempt(partial(segment, x)) for x in groups}, levels_of(by), reading.facts
        )
        return portfolio._warned(notes + name_notes(groups), reading.notes)

    @property
    def errors(self) -> dict[Any, str]:
        """Why a segment gives no triangle, by its name."""
        return {name: x for name, x in self._segments.items() if isinstance(x, str)}

    @property
    def source(self) -> dict[str, str]:
        """How the file was read. Empty if built in Python."""
        return dict(self._source)

    def as_of(self, valuation: When) -> Self:
        """Every triangle as it stood at a valuation.

        Parameters
        ----------
        valuation : int, float, str or date
            As for `Triangle.as_of`.

        Returns
        -------
        Portfolio
        """
        grids = {name: x._grid for name, x in self.items()}
        grids = cut_alike(grids, lambda x: x.until(x.time_of(valuation)))
        cut = {
            name: Triangle._of(grids[name], x._source)
            if name in grids
            else attempt(partial(x.as_of, valuation))
            for name, x in self.items()
        }
        portfolio = self._of(self._segments | cut, self._levels, self._source)
        portfolio._notes = self._notes
        return portfolio

    def fit(
        self,
        model_factory: ModelFactory | Mapping[Any, ModelFactory],
        *,
        bootstrap: Bootstrap = None,
        seed: Seed = None,
        n_jobs: int = 1,
        executor: Executor | None = None,
        progress: bool = True,
    ) -> PortfolioResults:
        """Fit every segment. One that fails is listed with its reason, and stops no other.

        Parameters
        ----------
        model_factory : callable, or dict of them by segment
            Turns a triangle into a model or a fit: a model class, or a function or lambda.
        bootstrap : int or dict, optional
            Simulate each fit, with so many replicates or with these keywords.
        seed : int or Generator, optional
            Each segment's stream follows from this and its name, whatever the order and workers.
        n_jobs : int, default 1
            Number of processes, or -1 for one per core.
        executor : Executor, optional
            Any ``concurrent.futures`` executor, or a Dask client, in place of `n_jobs`.
        progress : bool, default True
            Show a bar once the run has taken two seconds.

        Returns
        -------
        DataFrame
            One row per segment, with its ``warnings`` and ``error``. It also has
            ``total(correlation)``, ``estimates``, ``summary()`` and ``to_excel()``, and goes into
            `combine`, `report` and `save`.
        """
        factories = self._factories(model_factory)
        items = {name: (factories[name], x) for name, x in self.items()}
        plan = Plan(items, bootstrap_options(bootstrap), seed_number(seed))
        outcomes: dict[Any, Any] = self._segments | run_each(
            plan.task, items, n_jobs, executor, progress, "Fitting"
        )
        return results_table(
            outcomes, segment_index(list(self._segments), self._levels), plan, self._notes
        )

    def _factories(self, given: Any) -> dict[Any, Factory]:
        if not isinstance(given, Mapping):
            return dict.fromkeys(self, Factory(given))
        if odd := [x for x in given if x not in self._segments] + [
            x for x in self if x not in given
        ]:
            raise ModelError(
                "Give a factory for each segment, and for no other name. "
                f"{listed(map(repr, odd), 3)} is in only one of the dict and the portfolio."
            )
        made = {key: Factory(x) for key, x in {id(x): x for x in given.values()}.items()}
        return {name: made[id(x)] for name, x in given.items()}

    def __getitem__(self, name: Hashable) -> Triangle:
        segment = self._segments[name]
        if isinstance(segment, str):
            raise KeyError(f"{name} gives no triangle. {segment}")
        return segment

    def __iter__(self) -> Iterator[Any]:
        return (name for name, x in self._segments.items() if isinstance(x, Triangle))

    def __len__(self) -> int:
        return len(self._segments) - len(self.errors)

    def __repr__(self) -> str:
        refused = f", and {len(self.errors)} refused" if self.errors else ""
        return f"<Portfolio of {len(self):,} triangles{refused}: {listed(self, 3)}>"


def each_segment(
    portfolio: Portfolio,
    task: Callable[[Any, tuple[Triangle, ...]], Any],
    books: Sequence[Mapping[Any, Triangle]],
    run: Callable[[Task, Mapping[Any, Any]], dict[Any, Any]],
) -> tuple[list[Any], pd.Index]:
    """Each segment's outcome of a task on its triangles in `books`, or its reason for failing."""
    items = {name: tuple(book[name] for book in books) for name in portfolio}
    outcomes = portfolio._segments | run(partial(one_by_one, task), items)
    return list(outcomes.values()), segment_index(list(outcomes), portfolio._levels)
