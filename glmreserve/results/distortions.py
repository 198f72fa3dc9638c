"""Warnings that a simulation doesn't show the fit's distribution as it is."""

import numpy as np

from glmreserve._text import listed, number
from glmreserve.forecast.simulated import Simulated
from glmreserve.notes import say, segment_name, sentences
from glmreserve.triangle.stack import Stack
from glmreserve.warn import assumption_warning, convergence_warning

_NOISE = 3  # Monte Carlo errors by which a simulated mean may miss the fitted one by chance
_MOST_BIAS = 0.1  # of the reserve, or of its error if that is larger
_MOST_FLOORING_BIAS = 0.02  # of the reserve: less is allowed, since an option cures it
_WILDEST_ONE_IN = 500  # replicates, which must not make up half of the variance
_LEAST_FOR_WILD = 100  # replicates, since among fewer the two largest often do so by chance


def distortions(forecast: Simulated) -> list[str]:
    """Warn of replicates that failed, of a bias in their mean, and of a few wild ones."""
    simulator = forecast.run.simulator
    notes = _failures(forecast) + _bias(forecast)
    if isinstance(forecast.grid, Stack) and simulator.refits and simulator.biased:
        notes += _biased_segments(forecast)
    return notes + _wild_replicates(forecast)


def _failures(forecast: Simulated) -> list[str]:
    if not forecast.failed:
        return []
    run = forecast.run
    return [
        convergence_warning(
            f"{forecast.failed:,} of {run.n:,} replicates {run.simulator.failure} and are left "
            "out. They tend to be the extreme ones, so the spread may be understated."
        )
    ]


def _bias(forecast: Simulated) -> list[str]:
    """Set the simulated mean against the fitted one, and name flooring if it may be the cause."""
    total = forecast.total
    fitted = forecast.fit.reserve
    beyond_noise = abs(total.mean - fitted) - _NOISE * total.mc_error()
    against = f"The simulated mean is {number(total.mean)} against {number(fitted)} fitted."
    if forecast.floored_share:
        floored = f"{forecast.floored_share:.2%} of the pseudo-increments were cut at zero."
        if not beyond_noise > _MOST_FLOORING_BIAS * abs(fitted):
            return [sentences(floored, against)]
        cure = say("Flooring biases upward: {residuals} needs none.", residuals="parametric")
        if isinstance(forecast.grid, Stack):
            cure = say("Flooring biases upward: rely on the fit's mean.")
        return [assumption_warning(floored, against, cure)]
    simulator = forecast.run.simulator
    is_far = beyond_noise > _MOST_BIAS * max(abs(fitted), total.se)
    if simulator.refits and simulator.biased and is_far:
        verdict = "The refit is biased on these data: rely on the fit's mean."
        return [convergence_warning(against, verdict)]
    return []


def _biased_segments(forecast: Simulated) -> list[str]:
    """Look at each segment of a book, since one's bias can hide in the total."""
    names = []
    for (name, cells), estimate in zip(
        forecast.stack.ahead.items(), forecast.by_segment, strict=True
    ):
        fitted = forecast.fit.mean[cells].sum()
        beyond_noise = abs(estimate.mean - fitted) - _NOISE * estimate.se / forecast.run.n**0.5
        if beyond_noise > _MOST_BIAS * max(abs(fitted), estimate.se):
            names.append(segment_name(name))
    if not names:
        return []
    text = f"The refit is biased in {listed(names, 3)}: rely on the fit's mean there."
    return [convergence_warning(text)]


def _wild_replicates(forecast: Simulated) -> list[str]:
    total = forecast.total
    if len(total.samples) < _LEAST_FOR_WILD or not total.se > 1e-9 * abs(total.mean):
        return []
    squares = (total.samples - total.mean) ** 2
    few = max(2, forecast.run.n // _WILDEST_ONE_IN)
    share = np.partition(squares, -few)[-few:].sum() / squares.sum()
    if not share > 0.5:
        return []
    return [
        convergence_warning(
            f"The wildest {few:,} of the replicates make up {share:.0%} of the variance, so the "
            "mean and the standard error are unreliable. Use the quantiles, or a simpler model."
        )
    ]
