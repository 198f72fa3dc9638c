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
from glmreserve.validation import check_choice, check_number
from glmreserve.warn import assumption_warning, issue

Law = Literal["lognormal", "normal", "gamma", "chebyshev", "percentile"]
_LAWS = ("lognormal", "normal", "gamma")


def probabilities(q: ArrayLike) -> Array:
    """`q` as an array, after refusing values that aren't probabilities."""
    values = np.asarray(q, dtype=float)
    if not ((values > 0) & (values < 1)).all():
        raise ModelError(f"A probability must lie between 0 and 1, as in 0.995, and {q!r} doesn't.")
    return values


def unwrap(values: Any) -> Any:
    """A float for a single value, and the array otherwise."""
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
        if not self.se > 3 * self.mean > 0:
            return []
        return [
            assumption_warning(
                f"The standard error is {self.se / self.mean:,.0f} times the mean, so a lognormal "
                'law gives far too narrow an interval. Use a bootstrap. In Python, method="normal" '
                "is another way."
            )
        ]

    @property
    def _safe_method(self) -> Law | None:
        """The default law, or the normal one where the default is in doubt."""
        return "normal" if self._interval_warnings() else None

    def _law_parameters(self, method: str | None) -> tuple[str, float, float]:
        """A law's name and its two parameters."""
        check_choice("method", method or "lognormal", _LAWS)
        if method is None:
            issue(self._interval_warnings())
        if method == "normal" or not self.mean > 0 or not self.se > 1e-9 * self.mean:
            return "normal", self.mean, self.se
        cv2 = (self.se / self.mean) ** 2
        if method == "gamma":
            return "gamma", 1 / cv2, self.mean * cv2
        return "lognormal", math.log(self.mean) - math.log1p(cv2) / 2, math.sqrt(math.log1p(cv2))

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
        law, a, b = self._law_parameters(method)
        if law == "gamma":
            return unwrap(b * special.gammaincinv(a, probabilities(q)))
        normal = a + b * special.ndtri(probabilities(q))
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
        law, a, b = self._law_parameters(method)
        p = probabilities(q)
        z = special.ndtri(p)
        if law == "normal":
            return unwrap(a + b * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) / (1 - p))
        if law == "gamma":
            share = special.gammaincc(a + 1, special.gammaincinv(a, p))
        else:
            share = special.ndtr(b - z)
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
        law, a, b = self._law_parameters(method)
        amounts = np.asarray(x, dtype=float)
        if b == 0:
            return unwrap((amounts >= a) * 1.0)
        if law == "gamma":
            return unwrap(special.gammainc(a, np.maximum(amounts, 0) / b))
        if law == "lognormal":
            with np.errstate(divide="ignore"):
                amounts = np.log(np.maximum(amounts, 0))
        return unwrap(special.ndtr((amounts - a) / b))

    def _percentile(self, outcome: float, method: Law | None = None) -> float:
        """Where an outcome fell. One that the law holds with some probability counts half."""
        gap = 1e-9 * max(abs(outcome), 1e-290)
        return float(np.mean(self.cdf([outcome - gap, outcome + gap], method)))

    def __float__(self) -> float:
        return self.mean

    def __repr__(self) -> str:
        names = ("mean", "se", "process_se", "parameter_se")
        figures = ", ".join(f"{name}={number(getattr(self, name))}" for name in names)
        return f"{type(self).__name__}({figures})" + (f"\n{self.note}" if self.note else "")


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedEstimate(Estimate):
    """An `Estimate` from simulation. Its quantiles are those of its samples by default.

    Attributes
    ----------
    samples : ndarray
        One outcome per replicate, in the same order for every estimate of a run. Read-only.
    """

    samples: Array = field(kw_only=True)
    _effective: float = field(kw_only=True)  # independent samples that they are worth

    def _interval_warnings(self) -> list[str]:
        return []

    @classmethod
    def _of(cls, samples: Array, parameter_variance: float, effective: float) -> Self:
        samples.flags.writeable = False
        variance = float(samples.var(ddof=1))
        parameter = min(parameter_variance, variance)
        if variance - parameter < 1e-10 * variance:  # no process draws: the rest is rounding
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
        spread = np.sqrt(p * (1 - p) / n)
        ends = np.clip([p - 2 * spread, p + 2 * spread], 0, 1)
        low, high = np.quantile(self.samples, ends)
        error = spread * (high - low) / (ends[1] - ends[0])
        return unwrap(np.where(n * np.minimum(p, 1 - p) < 1, np.nan, error))
