"""The factors and the covariances of each step, fitted to all the lines together or apart."""

from typing import NamedTuple

import numpy as np

from glmreserve._types import Array
from glmreserve.regression.ratios import RatioFit

_ROUNDING = 1e-12  # of a line's largest response: a smaller spread is that of equal link ratios
_LEAST_EIGENVALUE = 1e-3  # of the correlations. Below it, their inverse would magnify noise


class Step(NamedTuple):
    """One step's estimates by line, or line by line. For all steps, each has a first axis more."""

    factor: Array
    weighting: Array  #: the covariance that weights the regression, from the separate factors
    process: Array  #: the covariance of the process per unit of amount, from the joint factors
    factor_covariance: Array


def _joint_step(before: Array, after: Array) -> Step | None:
    """Fit a step to amounts by origin and line, or give None if their covariance is singular."""
    origins, lines = before.shape
    x = np.sqrt(before)
    y = after / x
    separate_errors = y - x * after.sum(axis=0) / before.sum(axis=0)
    weighting = separate_errors.T @ separate_errors / (origins - 1)
    sigmas = np.sqrt(weighting.diagonal())
    if origins <= lines or (sigmas <= _ROUNDING * y.max(axis=0)).any():
        return None
    correlation = weighting / np.outer(sigmas, sigmas)
    if np.linalg.eigvalsh(correlation).min() < _LEAST_EIGENVALUE:
        return None

    precision = np.linalg.inv(correlation)
    scaled_x = x / sigmas
    scaled_y = y / sigmas
    factor_covariance = np.linalg.inv(precision * (scaled_x.T @ scaled_x))
    factor = factor_covariance @ (precision * (scaled_x.T @ scaled_y)).sum(axis=1)
    errors = y - x * factor
    return Step(factor, weighting, errors.T @ errors / (origins - 1), factor_covariance)


def fit_steps(amounts: Array, fit: RatioFit, variance: Array, wanted: Array) -> tuple[Step, Array]:
    """Fit the `wanted` steps jointly where that can be done, and mark those in which it was.

    `amounts` is line by origin by development. The other steps keep the estimates of the separate
    chain ladders, which are `fit` and `variance`.
    """
    factor_variance = fit.ratio_variance(variance)
    is_joint = np.zeros(len(wanted), dtype=bool)
    steps = []
    for j, known in enumerate(fit.regular[0].T):
        step = None
        if wanted[j]:
            step = _joint_step(amounts[:, known, j].T, amounts[:, known, j + 1].T)
        is_joint[j] = step is not None
        if step is None:
            process = np.diag(variance[:, j])
            step = Step(fit.ratio[:, j], process, process, np.diag(factor_variance[:, j]))
        steps.append(step)
    return Step(*(np.array(field) for field in zip(*steps, strict=True))), is_joint


def diagonals(covariances: Array) -> Array:
    """Take the variances out of each step's covariance matrix, step by line."""
    return np.diagonal(covariances, axis1=1, axis2=2)
