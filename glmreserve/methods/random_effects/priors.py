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
_SPREAD = 0.55  # the standard deviation of the logarithm of each
# Some books develop far more steadily than the usual, and must be able to show it.
_WIDE = {"incurred_level": 1.2, "incurred_period": 1.2}

# Before any data are seen, payments follow age**CURVE_RISE * exp(-CURVE_DECAY * age).
CURVE_RISE = 0.5
CURVE_DECAY = 0.6

# The standard deviations that are fixed, on yearly periods. These let the data move the curve
# away from the one in the offset.
_DECAY_SD = 0.2
_RISE_SD = 0.7
_FIRST_PERIOD_SD = 1  # and of the rise while the origin is still being exposed
_TREND_SD = 0.07  # of the growth from origin to origin, where no exposure accounts for it
_BEND_YEARS = 10  # however few years the columns span, the curve may bend as much as over so many
# These leave the early incurred increments, which are far from zero, almost free.
_FIRST_YEAR_SD = 20
_SECOND_YEAR_SD = 2

Priors = Mapping[str, float | tuple[float, float]]


def checked(priors: object, exposed: bool = True) -> dict[str, tuple[float, float]]:
    """Check the user's priors, and give every term's as a median and a spread.

    A term that the user doesn't name has its default, and one whose prior is zero is left out.
    """
    if not isinstance(priors, Mapping | None):
        raise ModelError('priors must be a dict by name, as in {"calendar": 0.05}.')
    given = dict(priors or {})
    unknown = [name for name in given if name not in MEDIANS]
    if unknown:
        raise ModelError(f"priors has no {listed(unknown)}. It takes {listed(MEDIANS, 20)}.")

    defaults = MEDIANS if exposed else MEDIANS | _UNEXPOSED
    pairs = {}
    for name, prior in (defaults | given).items():
        if np.ndim(prior) == 0:
            if prior == 0:
                continue
            prior = (prior, _WIDE.get(name, _SPREAD))
        pairs[name] = checked_prior(f"priors[{name!r}]", prior)
    return pairs


@dataclass(frozen=True, eq=False)
class Formulas:
    """The model's formulas, as text that `GLM` can read.

    The priors are scaled to the grain: a walk's steps shrink with the root of their length.
    """

    grid: Grid  #: without any tail
    priors: dict[str, tuple[float, float]]
    exposed: bool

    @property
    def _years(self) -> tuple[float, float]:
        """The lengths of an origin period and of a development period, in years."""
        return self.grid.origin_months / 12, self.grid.dev_months / 12

    @property
    def age(self) -> str:
        """The expression for a cell's age in years."""
        yearly = self.grid.timeline.ages(2).tolist() == [12, 24]
        return "dev" if yearly else "age_months / 12"

    def _with_priors(self, terms: list[tuple[str, str, float]]) -> list[str]:
        """Write each term with its prior, and leave out those that have none.

        A term is given by the name of its prior, its call, and the factor on that prior's median.
        """
        written = []
        for name, call, factor in terms:
            if name in self.priors:
                median, spread = self.priors[name]
                opened = call.removesuffix(")")
                written.append(f"{opened}, prior=({median * factor:.3g}, {spread:g}))")
        return written

    @property
    def offset(self) -> str:
        """The offset: any exposure, and the curve that is expected before any data are seen."""
        curve = f"{CURVE_RISE} * np.log({self.age}) - {CURVE_DECAY} * {self.age}"
        return f"np.log(exposure) + {curve}" if self.exposed else curve

    @property
    def dispersion(self) -> str:
        """The dispersion's formula: a slope in the age, which stays level in a tail."""
        last_age = self.grid.timeline.ages(self.grid.shape[1])[-1] / 12
        return f"np.minimum({self.age}, {last_age:g})"

    @property
    def paid(self) -> str:
        """The formula for the logarithm of the mean of a payment."""
        origin_years, dev_years = self._years
        origins, columns = self.grid.shape
        bend = max(dev_years, min(1.0, _BEND_YEARS / columns))
        log_age = f"np.log({self.age})"
        centred = f"(origin - {self.grid.timeline.first_origin + (origins - 1) / 2:g})"

        fixed = [
            f"re(1, by=dev, sd={_DECAY_SD * bend:.3g})",
            f"re(1, by={log_age}, sd={_RISE_SD})",
            f"re(1, by=dev == 1, sd={_FIRST_PERIOD_SD})",
        ]
        if origin_years > dev_years:
            while_exposed = f"np.log(np.minimum(dev, {origin_years / dev_years:g}))"
            fixed.append(f"re(1, by={while_exposed}, sd={_FIRST_PERIOD_SD})")
        if not self.exposed:
            fixed.append(f"re(1, by={centred}, sd={_TREND_SD * origin_years:.3g})")
        estimated = [
            ("curve", "s(dev)", bend**1.5),
            ("period", "re(dev)", 1.0),
            ("origin", "re(origin)", origin_years**-0.5),
            ("origin_walk", "rw(origin)", origin_years**0.5),
            ("calendar", "rw(calendar)", min(origin_years, dev_years) ** 0.5),
            ("speed", f"re(origin, by={log_age})", origin_years**-0.5),
            ("speed_trend", f"re(1, by={centred} * {log_age})", origin_years),
        ]
        return " + ".join([*fixed, *self._with_priors(estimated)])

    @property
    def incurred(self) -> str:
        """The formula for an incurred increment, in standard deviations of its column."""
        origin_years, dev_years = self._years
        ages = self.grid.timeline.ages(self.grid.shape[1])
        fixed = []
        if ages[1] <= 12:  # some step ends within the first year
            fixed.append(f"re(dev, by={self.age} <= 1, sd={_FIRST_YEAR_SD})")
        second_year_sd = _SECOND_YEAR_SD * dev_years**0.5
        fixed.append(f"re(dev, by=1 < {self.age} <= 2, sd={second_year_sd:.3g})")
        estimated = [
            ("incurred_level", "re(1)", dev_years**0.5),
            ("incurred_period", "re(dev)", dev_years**0.5),
            ("incurred_origin", "re(origin)", (dev_years / origin_years) ** 0.5),
            ("incurred_origin_walk", "rw(origin)", (dev_years * origin_years) ** 0.5),
            ("incurred_calendar", "re(calendar)", 1.0),
        ]
        return " + ".join([*fixed, *self._with_priors(estimated)])
