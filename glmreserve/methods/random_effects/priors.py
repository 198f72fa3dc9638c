"""The default model's priors, and the formulas that they give on a triangle's own grain."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from glmreserve._text import listed
from glmreserve.errors import ModelError
from glmreserve.formula.random_terms import checked_prior
from glmreserve.triangle.grid import Grid

#: The median of each term's standard deviation, on yearly periods.
MEDIANS = {
    "curve": 0.1,
    "period": 0.15,
    "origin": 0.05,
    "origin_walk": 0.08,
    "calendar": 0.1,
    "speed": 0.15,
    "speed_trend": 0.015,
    "incurred_level": 0.7,
    "incurred_period": 0.6,
    "incurred_origin": 0.25,
    "incurred_origin_walk": 0.15,
    "incurred_calendar": 0.25,
}
_UNEXPOSED = {"origin_walk": 0.2}  # without an exposure, the walk follows the volume too
_SPREAD = 0.55  # of the logarithm of each
# Some books develop far more steadily than the usual, and must be able to show it.
_WIDE = {"incurred_level": 1.2, "incurred_period": 1.2}
Priors = Mapping[str, float | tuple[float, float]]


def checked(priors: object, exposed: bool = True) -> dict[str, tuple[float, float]]:
    """Every prior as a median and a spread, without the terms that a zero removes."""
    if not isinstance(priors, Mapping | None):
        raise ModelError('priors must be a dict by name, as in {"calendar": 0.05}.')
    if unknown := [name for name in priors or {} if name not in MEDIANS]:
        raise ModelError(f"priors has no {listed(unknown)}. It takes {listed(MEDIANS, 20)}.")
    return {
        name: checked_prior(
            f"priors[{name!r}]", (x, _WIDE.get(name, _SPREAD)) if np.ndim(x) == 0 else x
        )
        for name, x in (MEDIANS | ({} if exposed else _UNEXPOSED) | dict(priors or {})).items()
        if np.ndim(x) or x != 0
    }


@dataclass(frozen=True, eq=False)
class Formulas:
    """Text that `GLM` can read. A walk's steps shrink with the root of their length."""

    grid: Grid  #: without any tail
    priors: dict[str, tuple[float, float]]
    exposed: bool

    @property
    def _years(self) -> tuple[float, float]:
        """The lengths of an origin period and of a development period."""
        return self.grid.origin_months / 12, self.grid.dev_months / 12

    @property
    def age(self) -> str:
        """In years."""
        yearly = self.grid.timeline.ages(2).tolist() == [12, 24]
        return "dev" if yearly else "age_months / 12"

    def _joined(self, terms: list[tuple[str, str, float]]) -> list[str]:
        return [
            f"{call[:-1]}, prior=({self.priors[name][0] * size:.3g}, {self.priors[name][1]:g}))"
            for name, call, size in terms
            if name in self.priors
        ]

    @property
    def offset(self) -> str:
        """The exposure, and the curve that is expected before any data are seen."""
        return "np.log(exposure) + " * self.exposed + f"0.5 * np.log({self.age}) - 0.6 * {self.age}"

    @property
    def dispersion(self) -> str:
        """A slope in the age, which stays level in a tail."""
        return f"np.minimum({self.age}, {self.grid.timeline.ages(self.grid.shape[1])[-1] / 12:g})"

    @property
    def paid(self) -> str:
        """The terms of the logarithm of the mean."""
        (origin, dev), (n, m) = self._years, self.grid.shape
        # However few years the columns span, the curve may bend as much as over ten.
        bend, log = max(dev, min(1.0, 10 / m)), f"np.log({self.age})"
        centred = f"(origin - {self.grid.timeline.first_origin + (n - 1) / 2:g})"
        shape = [f"dev, sd={0.2 * bend:.3g}", f"{log}, sd=0.7", "dev == 1, sd=1"]
        shape += [f"np.log(np.minimum(dev, {origin / dev:g})), sd=1"] * (origin > dev)
        shape += [f"{centred}, sd={0.07 * origin:.3g}"] * (not self.exposed)
        terms = [
            ("curve", "s(dev)", bend**1.5),
            ("period", "re(dev)", 1.0),
            ("origin", "re(origin)", origin**-0.5),
            ("origin_walk", "rw(origin)", origin**0.5),
            ("calendar", "rw(calendar)", min(origin, dev) ** 0.5),
            ("speed", f"re(origin, by={log})", origin**-0.5),
            ("speed_trend", f"re(1, by={centred} * {log})", origin),
        ]
        return " + ".join([*(f"re(1, by={x})" for x in shape), *self._joined(terms)])

    @property
    def incurred(self) -> str:
        """The terms of an increment, in standard deviations of its column."""
        origin, dev = self._years
        ages = self.grid.timeline.ages(self.grid.shape[1])
        early = [f"re(dev, by={self.age} <= 1, sd=20)"] * bool(ages[1] <= 12)
        early += [f"re(dev, by=1 < {self.age} <= 2, sd={2 * dev**0.5:.3g})"]
        terms = [
            ("incurred_level", "re(1)", dev**0.5),
            ("incurred_period", "re(dev)", dev**0.5),
            ("incurred_origin", "re(origin)", (dev / origin) ** 0.5),
            ("incurred_origin_walk", "rw(origin)", (dev * origin) ** 0.5),
            ("incurred_calendar", "re(calendar)", 1.0),
        ]
        return " + ".join([*early, *self._joined(terms)])
