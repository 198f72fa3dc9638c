"""Fitting the segments of a portfolio, as one batch where their model allows."""

import pickle
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from glmreserve.errors import ReservingError, ReservingWarning
from glmreserve.forecast.estimate import Estimate
from glmreserve.forecast.seeds import seed_for
from glmreserve.model.base import Model
from glmreserve.model.fitting import fitted
from glmreserve.notes import is_doubt, is_warning, sentences
from glmreserve.portfolio.combined import within_memory
from glmreserve.portfolio.factory import Factory
from glmreserve.portfolio.parallel import Batch, one_by_one
from glmreserve.results.earning import without_earning
from glmreserve.results.results import Results
from glmreserve.results.views.earned import earned_total
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import gravest

_DEFAULT_REPLICATES = 10_000  # as in `Results.bootstrap`


class Segment(NamedTuple):
    """What is kept of a segment's fit, which is little enough to send between processes."""

    total: Estimate = Estimate(np.nan, np.nan, np.nan)
    latest: float = np.nan
    next_period: tuple[float, float] = (np.nan, np.nan)  #: its mean and its error
    warnings: str = ""  #: all of them, joined into one note
    error: str = ""  #: a note of the reason why it has no fit
    noun: str = ""  #: what its reserve is called
    earned: float | None = None  #: the earned reserve, where an origin isn't over
    is_doubted: bool = False  #: whether a warning is on how its data were read
    gravest: type[ReservingWarning] | None = None  #: the gravest category of its warnings
    #: Whether its only warning is that an origin isn't over, which each triangle gets once.
    only_runs: bool = False
    valuation: str = ""  #: its year and month, where they are known

    @classmethod
    def of(cls, fit: Results) -> "Segment":
        """Take what is kept from the whole results."""
        basis = fit._basis
        grid = basis.grid
        next_period = fit.next_period
        warnings = fit.warnings
        return cls(
            total=fit.total,
            latest=grid.latest_sum,
            next_period=(next_period.mean, next_period.se),
            warnings=sentences(*warnings) if warnings else "",
            noun=basis.noun,
            earned=earned_total(fit).mean if basis.part_earned else None,
            is_doubted=any(map(is_doubt, warnings)),
            gravest=gravest(warnings) if warnings else None,
            only_runs=basis.part_earned and _only_runs(fit),
            valuation=grid.valuation[: len("YYYY-MM")] if grid.timeline.dated else "",
        )


def _only_runs(fit: Results) -> bool:
    return not (is_warning(fit._basis.exposure_remark) or without_earning(fit.warnings))


class _Made(NamedTuple):
    """What a factory returned. It is wrapped, so that text can't pass for a reason for failing."""

    model: Any


def _make(_: Hashable, item: tuple[Factory, Triangle]) -> _Made:
    factory, triangle = item
    return _Made(factory(triangle))


def _fit_together(outcomes: list[_Made | str]) -> list[_Made | str]:
    """Fit as one batch the models that allow it, and put each one's fit or refusal in its place."""
    batches: dict[Any, dict[int, Model[Any]]] = {}
    for place, outcome in enumerate(outcomes):
        if isinstance(outcome, _Made) and isinstance(outcome.model, Model):
            batches.setdefault(outcome.model._batch_key, {})[place] = outcome.model
    outcomes = list(outcomes)
    for key, batch in batches.items():
        if key is None or len(batch) == 1:
            continue
        models = list(batch.values())
        try:
            with np.errstate(all="ignore"):
                fits = models[0]._fit_batch(models)
        except Exception:  # each is then fitted alone, and meets its own fault or none
            continue
        for (place, model), fit in zip(batch.items(), fits, strict=True):
            if isinstance(fit, ReservingError):
                outcomes[place] = model._refusal(fit)._note
            else:
                outcomes[place] = _Made(fit)
    return outcomes


def _fit_batch(
    keep: Callable[[Results], Any], options: dict[str, Any] | None, seed: int, batch: Batch
) -> list[Any]:
    """Give what `keep` takes from each segment's fit, or a note of the reason why it has none."""

    def finish(name: Hashable, outcome: _Made | str) -> Any:
        if isinstance(outcome, str):
            return outcome
        if options is None and isinstance(outcome.model, Results):
            return keep(outcome.model)
        return keep(fitted(outcome.model, options, seed_for(seed, name)))

    names = [name for name, _ in batch]
    outcomes = _fit_together(one_by_one(_make, batch))
    return one_by_one(finish, list(zip(names, outcomes, strict=True)))


@dataclass(frozen=True, eq=False)
class Plan:
    """All that it takes to fit each segment, or to fit it again in the same way."""

    items: Mapping[Any, tuple[Factory, Triangle]]
    options: dict[str, Any] | None  #: the keywords of any bootstrap
    seed: int

    @property
    def task(self) -> Callable[[Batch], list[Any]]:
        """The task that gives each `Segment` of a batch, or the reason why it failed."""
        return partial(_fit_batch, Segment.of, self.options, self.seed)

    def fits(self, names: list[Any]) -> list[Any]:
        """Give the whole results of each of some segments, or the reason why it failed."""
        batch = [(name, self.items[name]) for name in names]
        future_cells = sum(len(triangle._grid.due) for _, (_, triangle) in batch)
        replicates = (self.options or {}).get("n", _DEFAULT_REPLICATES)
        keep = partial(within_memory, cells=future_cells * replicates)
        return _fit_batch(keep, self.options, self.seed, batch)

    def __getstate__(self) -> dict[str, Any]:
        # The table must pickle even if a factory doesn't.
        try:
            pickle.dumps({factory for factory, _ in self.items.values()})
        except (pickle.PicklingError, TypeError, AttributeError):
            return {**vars(self), "items": {}}
        return vars(self)
