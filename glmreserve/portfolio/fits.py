"""Fitting the segments of a portfolio, as one batch where their model allows."""

import pickle
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from glmreserve.errors import ReservingError
from glmreserve.forecast.estimate import Estimate
from glmreserve.forecast.seeds import seed_for
from glmreserve.model.base import Model
from glmreserve.model.fitting import fitted
from glmreserve.notes import is_doubt, is_warning
from glmreserve.portfolio.combined import within_memory
from glmreserve.portfolio.factory import Factory
from glmreserve.portfolio.parallel import Batch, one_by_one
from glmreserve.results.results import Results
from glmreserve.results.views.earned import earned_total
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import gravest, warning


class Segment(NamedTuple):
    """What is kept of a fit, which is little enough to send between processes."""

    total: Estimate = Estimate(np.nan, np.nan, np.nan)
    latest: float = np.nan
    next_period: tuple[float, float] = (np.nan, np.nan)
    warnings: str = ""
    error: str = ""
    noun: str = ""
    earned: float | None = None  #: where an origin isn't over
    doubted: bool = False  #: whether a warning is on how its data were read
    gravest: str = ""  #: an empty warning of the gravest kind that it gave
    valuation: str = ""  #: its month, where it is known

    @classmethod
    def of(cls, fit: Results) -> "Segment":
        """From the whole results."""
        ahead, grid = fit.next_period, fit._grid
        earned = earned_total(fit).mean if fit._basis.part_earned else None
        said = [note for note in fit._notes if is_warning(note)]
        doubted, month = (
            any(is_doubt(x) for x in said),
            grid.valuation[:7] * grid.timeline.dated,
        )
        figures = fit.total, fit._grid.latest_sum, (ahead.mean, ahead.se)
        return cls(
            *figures,
            " ".join(said),
            "",
            fit._basis.noun,
            earned,
            doubted,
            warning(gravest(said)) if said else "",
            month,
        )


def _together(models: list[Any]) -> list[Any]:
    """The same list, with results or the reason for a refusal wherever a batch gives them."""
    sets: dict[Any, list[int]] = {}
    for k, model in enumerate(models):
        if isinstance(model, Model):
            sets.setdefault(model._batch_key, []).append(k)
    found = list(models)
    for key, places in sets.items():
        if key is None or len(places) == 1:
            continue
        own = [models[k] for k in places]
        try:
            with np.errstate(all="ignore"):
                fits = own[0]._fit_batch(own)
        except Exception:  # each then meets its own fault, or none
            continue
        for k, model, fit in zip(places, own, fits, strict=True):
            found[k] = _Failed(model._refusal(fit)) if isinstance(fit, ReservingError) else fit
    return found


class _Failed(str):
    """The reason, apart from a text that a factory returns by mistake."""


def _fit_batch(
    keep: Callable[[Results], Any], options: dict[str, Any] | None, seed: int, batch: Batch
) -> list[Any]:
    made = one_by_one(lambda _, item: [item[0](item[1])], batch)
    models = _together([_Failed(x) if isinstance(x, str) else x[0] for x in made])

    def kept(name: Hashable, model: Any) -> Any:
        if isinstance(model, _Failed):
            return str(model)
        done = options is None and isinstance(model, Results)
        return keep(model if done else fitted(model, options, seed_for(seed, name)))

    return one_by_one(kept, [(name, x) for (name, _), x in zip(batch, models, strict=True)])


@dataclass(frozen=True, eq=False)
class Plan:
    """All that it takes to fit each segment, or to fit it again in the same way."""

    items: Mapping[Any, tuple[Factory, Triangle]]
    options: dict[str, Any] | None
    seed: int

    @property
    def task(self) -> Callable[[Batch], list[Any]]:
        """Gives each `Segment` of a batch, or the reason why it failed."""
        return partial(_fit_batch, Segment.of, self.options, self.seed)

    def fits(self, names: list[Any]) -> list[Any]:
        """The whole results of some segments, or the reason."""
        cells = sum(len(self.items[name][1]._grid.due) for name in names)
        keep = partial(within_memory, cells=cells * (self.options or {}).get("n", 10_000))
        return _fit_batch(keep, self.options, self.seed, [(x, self.items[x]) for x in names])

    def __getstate__(self) -> dict[str, Any]:
        # The table must pickle even if a factory doesn't.
        try:
            pickle.dumps({factory for factory, _ in self.items.values()})
        except (pickle.PicklingError, TypeError, AttributeError):
            return {**vars(self), "items": {}}
        return vars(self)
