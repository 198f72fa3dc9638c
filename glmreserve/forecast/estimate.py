"""One weighted sum of future cells, with its prediction error."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from glmreserve._lazy import special
from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.notes import in_python
from glmreserve.validation import check_choice, check_number
from glmreserve.warn import assumption_warning, issue

Law = Literal["lognormal", "normal", "gamma", "chebyshev", "percentile"]
_LAWS = ("lognormal", "normal", "gamma")
_LARGEST_LOGNORMAL_CV = 3  # past this, a lognormal law has most of its mass next to zero
_LEAST_SKEWED_CV = 1e-9  # below this a skewed law is all but normal, and ill-conditioned
_TIE = 1e-9  # an outcome within this share of a value is taken as equal to it
_LEAST_SIZE = 1e-290  # gives an outcome of zero a margin for ties that doesn't underflow
_ROUNDING_SHARE = 1e-10  # a process variance below this share of the whole is only rounding


def probabilities(q: ArrayLike) -> Array:
    """Make an array of `q`, and refuse values that aren't probabilities."""
    values = np.asarray(q, dtype=float)
    if not ((values > 0) & (values < 1)).all():
        raise ModelError(f"A probability must lie between 0 and 1, as in 0.995, and {q!r} doesn't.")
    return values


def unwrap(values: Any) -> Any:
    """Turn a single value into a float, and leave an array as it is."""
    return float(values) if np.ndim(values) == 0 else values


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A forecast with its prediction error.

    Intervals and quantiles come from a law with this mean and standard error: ``"lognormal"``
    (the default), ``"normal"`` or ``"gamma"``. Where the mean is not positive the law is normal,
    and where it is tiny beside the error the default warns.
    Every figure but the mean is NaN where the method has no error model.

    Attributes
    ----------
    mean : float
        The point estimate.
    process_se, parameter_se : float
        Errors from future randomness and from estimation. Their squares add up to that of `se`.
    note : str
        Any assumption that the figure rests on, such as the timing of payments.
    """

    mean: float
    process_se: float
    parameter_se: float
    note: str = ""

    @property
    def se(self) -> float:
        """The root of the mean squared error of prediction."""
        return math.hypot(self.process_se, self.parameter_se)

    def _interval_warnings(self) -> list[str]:
        """Warn where the default law crowds against zero, and so understates the spread."""
        if not self.se > _LARGEST_LOGNORMAL_CV * self.mean > 0:
            return []
        return [
            assumption_warning(
                f"The standard error is {self.se / self.mean:,.0f} times the mean, so a lognormal "
                "law gives far too narrow an interval. Use a bootstrap.",
                in_python('method="normal" is another way.'),
            )
        ]

    @property
    def _safe_method(self) -> Law | None:
        """The `method` that gives no warning: None for the default law, or else the normal."""
        return "normal" if self._interval_warnings() else None

    def _law_parameters(self, method: str | None) -> tuple[str, float, float]:
        """Choose the law for a `method`, and give its name and its two parameters.

        These are the mean and the standard deviation of the normal law, the same of the logarithm
        for the lognormal, and the shape and the scale of the gamma. Its shape is its mean in
        units of its scale, so callers name the first of each pair `centre`.
        """
        check_choice("method", method or "lognormal", _LAWS)
        if method is None:
            issue(self._interval_warnings())
        if method == "normal" or not self.mean > 0 or not self.se > _LEAST_SKEWED_CV * self.mean:
            return "normal", self.mean, self.se
        squared_cv = (self.se / self.mean) ** 2
        if method == "gamma":
            return "gamma", 1 / squared_cv, self.mean * squared_cv
        log_variance = math.log1p(squared_cv)
        return "lognormal", math.log(self.mean) - log_variance / 2, math.sqrt(log_variance)

    def interval(self, level: float = 0.95, method: Law | None = None) -> tuple[float, float]:
        """A two-sided prediction interval.

        Parameters
        ----------
        level : float, default 0.95
            The probability that it covers the outcome.
        method : {"lognormal", "normal", "gamma", "chebyshev", "percentile"}, optional
            ``"chebyshev"`` holds for any law. ``"percentile"`` is for simulated estimates, and
            is their default.

        Returns
        -------
        tuple of float
        """
        check_number("level", level, 0, 1, strict=True)
        if method == "chebyshev":
            half = self.se / math.sqrt(1 - level)
            return self.mean - half, self.mean + half
        if method not in (None, "percentile"):
            check_choice("method", method, (*_LAWS, "chebyshev"))
        low, high = self.quantile([(1 - level) / 2, (1 + level) / 2], method)
        return float(low), float(high)

    def quantile(self, q: ArrayLike, method: Law | None = None) -> Any:
        """The value that the outcome stays below with probability `q`: the value at risk.

        Parameters
        ----------
        q : float or array
            Between 0 and 1.
        method : str, optional
            As for `interval`, but not ``"chebyshev"``, which names no law.

        Returns
        -------
        float or array
        """
        law, centre, scale = self._law_parameters(method)
        p = probabilities(q)
        if law == "gamma":
            return unwrap(scale * special.gammaincinv(centre, p))
        normal = centre + scale * special.ndtri(p)
        return unwrap(normal if law == "normal" else np.exp(normal))

    def tvar(self, q: ArrayLike, method: Law | None = None) -> Any:
        """The mean outcome beyond the `q` quantile: the tail value at risk.

        Parameters
        ----------
        q, method
            As for `quantile`.

        Returns
        -------
        float or array
        """
        law, centre, scale = self._law_parameters(method)
        p = probabilities(q)
        z = special.ndtri(p)
        if law == "normal":
            return unwrap(centre + scale * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) / (1 - p))
        # The share of the mean that comes from outcomes beyond the quantile.
        if law == "gamma":
            share = special.gammaincc(centre + 1, special.gammaincinv(centre, p))
        else:
            share = special.ndtr(scale - z)
        return unwrap(self.mean * share / (1 - p))

    def cdf(self, x: ArrayLike, method: Law | None = None) -> Any:
        """The probability that the outcome is at most `x`.

        Parameters
        ----------
        x : float or array
            An amount.
        method : str, optional
            As for `quantile`.

        Returns
        -------
        float or array
        """
        law, centre, scale = self._law_parameters(method)
        amounts = np.asarray(x, dtype=float)
        if scale == 0:
            return unwrap(np.where(amounts >= centre, 1.0, 0.0))
        if law == "gamma":
            return unwrap(special.gammainc(centre, np.maximum(amounts, 0) / scale))
        if law == "lognormal":
            with np.errstate(divide="ignore"):
                amounts = np.log(np.maximum(amounts, 0))
        return unwrap(special.ndtr((amounts - centre) / scale))

    def _percentile(self, outcome: float, method: Law | None = None) -> float:
        """Give the probability of less than an outcome, plus half that of the outcome itself."""
        gap = _TIE * max(abs(outcome), _LEAST_SIZE)
        return float(np.mean(self.cdf([outcome - gap, outcome + gap], method)))

    def __float__(self) -> float:
        return self.mean

    def __repr__(self) -> str:
        names = ("mean", "se", "process_se", "parameter_se")
        figures = ", ".join(f"{name}={number(getattr(self, name))}" for name in names)
        text = f"{type(self).__name__}({figures})"
        return f"{text}\n{self.note}" if self.note else text


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedEstimate(Estimate):
    """An `Estimate` from simulation. Its quantiles are those of its samples by default.

    Attributes
    ----------
    samples : ndarray
        One outcome per replicate, in the same order for every estimate of a run. Read-only.
    """

    samples: Array = field(kw_only=True)
    _effective: float = field(kw_only=True)  # how many independent samples they are worth

    def _interval_warnings(self) -> list[str]:
        """Give none, since the default intervals come from the samples and not from a law."""
        return []

    @classmethod
    def _of(cls, samples: Array, parameter_variance: float, effective: float) -> Self:
        """Summarise samples, given the part of their variance that comes from estimation."""
        samples.flags.writeable = False
        variance = float(samples.var(ddof=1))
        parameter = min(parameter_variance, variance)
        if variance - parameter < _ROUNDING_SHARE * variance:  # no process error was drawn
            parameter = variance
        process = math.sqrt(variance - parameter)
        return cls(
            float(samples.mean()),
            process,
            math.sqrt(parameter),
            samples=samples,
            _effective=effective,
        )

    def quantile(self, q: ArrayLike, method: Law | None = None) -> Any:
        """The value at risk. See `Estimate.quantile`."""
        if method not in (None, "percentile"):
            return super().quantile(q, method)
        return unwrap(np.quantile(self.samples, probabilities(q)))

    def tvar(self, q: ArrayLike, method: Law | None = None) -> Any:
        """The tail value at risk. See `Estimate.tvar`."""
        if method not in (None, "percentile"):
            return super().tvar(q, method)
        p = probabilities(q)
        limits = np.quantile(self.samples, p, method="inverted_cdf")
        excess = [np.maximum(self.samples - limit, 0).mean() for limit in np.ravel(limits)]
        return unwrap(limits + np.reshape(excess, p.shape) / (1 - p))

    def cdf(self, x: ArrayLike, method: Law | None = None) -> Any:
        """The probability that the outcome is at most `x`. See `Estimate.cdf`."""
        if method not in (None, "percentile"):
            return super().cdf(x, method)
        amounts = np.asarray(x, dtype=float)
        below = np.searchsorted(np.sort(self.samples), amounts, side="right")
        return unwrap(np.where(np.isnan(amounts), np.nan, below / len(self.samples)))

    def mc_error(self, q: ArrayLike | None = None) -> Any:
        """The Monte Carlo standard error of the mean, or of a quantile.

        Parameters
        ----------
        q : float or array, optional
            The quantile. The mean by default.

        Returns
        -------
        float or array
            NaN for a quantile with no sample beyond it.
        """
        n = self._effective
        if q is None:
            return self.se / math.sqrt(n)
        p = probabilities(q)
        # The error of the share of samples below the quantile, times the quantiles' slope there.
        spread = np.sqrt(p * (1 - p) / n)
        ends = np.clip([p - 2 * spread, p + 2 * spread], 0, 1)
        low, high = np.quantile(self.samples, ends)
        error = spread * (high - low) / (ends[1] - ends[0])
        beyond = n * np.minimum(p, 1 - p)
        return unwrap(np.where(beyond < 1, np.nan, error))
