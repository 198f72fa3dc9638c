"""Many named triangles, fitted in one call."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, Self

import pandas as pd

from glmreserve._text import listed
from glmreserve._types import LabelValues, Seed, When
from glmreserve.errors import DataError, ModelError
from glmreserve.forecast.seeds import seed_number
from glmreserve.io.source import Source
from glmreserve.model.fitting import Bootstrap, ModelFactory, bootstrap_options
from glmreserve.notes import is_warning
from glmreserve.portfolio import building
from glmreserve.portfolio.factory import Factory
from glmreserve.portfolio.fits import Plan
from glmreserve.portfolio.parallel import Task, one_by_one, run_each
from glmreserve.portfolio.splitting import levels_of
from glmreserve.portfolio.table import PortfolioResults, results_table
from glmreserve.triangle.building.many import cut_alike
from glmreserve.triangle.stack import segment_index
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import data_warning, issue, reading_doubt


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

    _notes: Sequence[str] = ()  #: on the portfolio as a whole

    def __init__(self, triangles: Mapping[Any, Triangle]) -> None:
        if (
            not isinstance(triangles, Mapping)
            or not triangles
            or not all(isinstance(triangle, Triangle) for triangle in triangles.values())
        ):
            raise DataError(
                'A portfolio needs triangles by name, as in {"motor": tri}. For a table, use '
                "Portfolio.from_long or Portfolio.from_file."
            )
        self._segments: building.Segments = dict(triangles)
        self._levels: list[Any] = []
        self._source: dict[str, str] = {}
        if isinstance(triangles, Portfolio):
            vars(self).update(vars(triangles))

    @classmethod
    def _of(cls, segments: building.Segments, levels: list[Any], source: dict[str, str]) -> Self:
        """Make a portfolio in which some segments may be refused, and warn of those."""
        portfolio = cls.__new__(cls)
        portfolio._segments = building.with_named_kinds(segments)
        portfolio._levels = levels
        portfolio._source = source
        errors = portfolio.errors
        if len(errors) == len(segments):
            raise DataError("No segment gives a triangle.", next(iter(errors.values())))
        if errors:
            refused = data_warning(
                f"{len(errors)} of {len(segments)} segments give no triangle: {listed(errors, 3)}.",
                "The reasons are in errors, and in every table of fits.",
            )
            issue([refused])
        return portfolio

    @classmethod
    def _from_built(cls, built: building.Built, by: object) -> Self:
        """Make a portfolio of segments that were just built, and issue the warnings on them."""
        portfolio = cls._of(built.segments, levels_of(by), built.source)
        portfolio._notes = built.notes
        issue([*built.shared_notes, *built.notes])
        issue(portfolio._doubts(built.shared_notes))
        return portfolio

    def _doubts(self, shared: Sequence[str]) -> list[str]:
        """Give one warning for all the segments that have any but the `shared` ones."""
        last_warnings = {}
        for name, triangle in self.items():
            for note in triangle._notes:
                if is_warning(note) and note not in shared:
                    last_warnings[name] = note
        if not last_warnings:
            return []
        name, note = next(iter(last_warnings.items()))
        counts = f"{len(last_warnings)} of {len(self._segments)}"
        return [reading_doubt(f"{counts} segments may be misread, such as {name}.", note)]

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
        return cls._from_built(building.from_long(df, by, options), by)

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
        return cls._from_built(building.from_transactions(df, by, columns, exposure, options), by)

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
        return cls._from_built(building.from_file(path, by, options), by)

    @property
    def errors(self) -> dict[Any, str]:
        """Why a segment gives no triangle, by its name."""
        return {name: reason for name, reason in self._segments.items() if isinstance(reason, str)}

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
        grids = {name: triangle._grid for name, triangle in self.items()}
        cut_grids = cut_alike(grids, lambda grid: grid.until(grid.time_of(valuation)))
        segments = dict(self._segments)
        for name, triangle in self.items():
            if name in cut_grids:
                segments[name] = Triangle._of(cut_grids[name], triangle._source)
            else:
                segments[name] = building.attempt(name, partial(triangle.as_of, valuation))
        portfolio = self._of(segments, self._levels, self._source)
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
        items = {name: (factories[name], triangle) for name, triangle in self.items()}
        plan = Plan(items, bootstrap_options(bootstrap), seed_number(seed))
        fits = run_each(plan.task, items, n_jobs, executor, progress, "Fitting")
        outcomes: dict[Any, Any] = self._segments | fits
        index = segment_index(list(self._segments), self._levels)
        return results_table(outcomes, index, plan, self._notes)

    def _factories(self, given: Any) -> dict[Any, Factory]:
        """Give each segment's factory, from one function for all or from one for each."""
        if not isinstance(given, Mapping):
            return dict.fromkeys(self, Factory(given))
        unmatched = [name for name in given if name not in self._segments]
        unmatched += [name for name in self if name not in given]
        if unmatched:
            raise ModelError(
                "Give a factory for each segment, and for no other name. "
                f"{listed(map(repr, unmatched), 3)} is in only one of the dict and the portfolio."
            )
        # Many segments may share a function, which is searched for its variables only once.
        functions = {id(function): function for function in given.values()}
        factories = {key: Factory(function) for key, function in functions.items()}
        return {name: factories[id(function)] for name, function in given.items()}

    def __getitem__(self, name: Hashable) -> Triangle:
        segment = self._segments[name]
        if isinstance(segment, str):
            raise KeyError(f"{name} gives no triangle. {segment}")
        return segment

    def __iter__(self) -> Iterator[Any]:
        return (name for name, segment in self._segments.items() if isinstance(segment, Triangle))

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
    """Run a task on each segment's triangles in `books`, and give the outcomes with their index.

    The outcome of a segment that has no triangle, or whose task fails, is a note of the reason.
    """
    items = {name: tuple(book[name] for book in books) for name in portfolio}
    outcomes = portfolio._segments | run(partial(one_by_one, task), items)
    return list(outcomes.values()), segment_index(list(outcomes), portfolio._levels)
