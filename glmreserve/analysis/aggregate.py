"""The sum of several estimates under a correlation."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError, check_number
from glmreserve.results.estimate import Estimate, SimulatedEstimate


def _matrix(correlation: pd.DataFrame, names: list[Any]) -> Array:
    if lacking := [x for x in names if x not in correlation.index or x not in correlation.columns]:
        raise ModelError(f"correlation has no row or no column for {listed(lacking)}. Add them.")
    matrix = correlation.loc[names, names].to_numpy(dtype=float)
    proper = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
    if not proper or np.linalg.eigvalsh(matrix).min() < -1e-9:
        raise ModelError(
            "correlation must be symmetric, with ones on its diagonal and no negative eigenvalue: "
            "no set of segments has these correlations."
        )
    return matrix


def _mixed(values: Array, correlation: float | Array) -> Array:
    """The symmetric root of the correlation matrix, times `values`. It ignores their order."""
    if isinstance(correlation, np.ndarray):
        sizes, vectors = np.linalg.eigh(correlation)
        return (vectors * np.sqrt(np.maximum(sizes, 0))) @ (vectors.T @ values)
    own, shared = np.sqrt(np.maximum([1 - correlation, 1 + (len(values) - 1) * correlation], 0))
    return own * values + (shared - own) * values.mean(axis=0)


def total_of(
    estimates: Mapping[Any, Estimate], correlation: float | pd.DataFrame, seed: int
) -> Estimate:
    """Analytic, or by a Gaussian copula on the samples where every estimate has them."""
    names = sorted(estimates, key=str)
    parts = [estimates[name] for name in names]
    given: float | Array
    if isinstance(correlation, pd.DataFrame):
        given, note = _matrix(correlation, names), "The segments have the given correlations."
    else:
        least = -1 / max(len(names) - 1, 1)
        check_number("correlation (or a DataFrame by segment)", correlation, least, 1)
        given, note = float(correlation), f"Each pair of segments has correlation {correlation:g}."
        note = note if correlation else "The segments are taken as independent."
    errors = np.array([e.se for e in parts])
    share = sum(e.parameter_se**2 for e in parts) / ((errors**2).sum() or 1)
    simulated = [e for e in parts if isinstance(e, SimulatedEstimate)]
    if len(simulated) < len(parts):
        se = float(np.linalg.norm(_mixed(errors, given)))
        split = np.sqrt(np.maximum([1 - share, share], 0)).tolist()
        return Estimate(sum(e.mean for e in parts), se * split[0], se * split[1], note)
    n = max(len(e.samples) for e in simulated)
    scores = _mixed(np.random.default_rng(seed).standard_normal((len(parts), n)), given)
    samples = np.zeros(n)
    for estimate, row in zip(simulated, scores, strict=True):
        # One that lost some replicates is stretched to the common length.
        places = (2 * np.arange(n) + 1) * len(estimate.samples) // (2 * n)
        samples[np.argsort(row)] += np.sort(estimate.samples)[places]
    effective = min(e._effective for e in simulated)
    total = SimulatedEstimate._of(samples, share * samples.var(ddof=1), effective)
    return replace(total, note=f"{note} Their samples are joined by a Gaussian copula.")
