"""A growth curve at its best shapes: the levels, the scale and the information."""

import numpy as np

from glmreserve._types import Array
from glmreserve.methods.growth.curve import HIGHEST, LOWEST, Profile, Shape
from glmreserve.triangle.grid import Grid

_LEAST_EIGENVALUE = 1e-12  # of a matrix with a unit diagonal: a smaller one is 0 but for rounding
_LEAST_DIAGONAL = 1e-300  # keeps a parameter without information from being divided by zero


class CurveFit:
    """The estimates of a growth curve. The parameters are the logarithms of levels and shapes.

    Attributes
    ----------
    shape : Shape
        The curve at the end of each column of `grid`, with the tail.
    profile : Profile
        The likelihood of the triangle's own columns, whose peak is at `shapes`.
    used : array
        Whether each cell of `grid` is fitted.
    members : array
        Origin by level: what multiplies a level in each origin's ultimate.
    design : array
        For each fitted cell, the derivatives of the logarithm of its mean.
    root : array
        Times its transpose and the scale, this is the covariance of the parameters.
    """

    def __init__(
        self, grid: Grid, shape: Shape, profile: Profile, shapes: Array, used: Array, members: Array
    ) -> None:
        self.grid = grid
        self.shape = shape
        self.profile = profile
        self.shapes = shapes
        self.used = used
        self.members = members

        shares, first, second = (x[..., 0] for x in shape.shares(shapes))
        rows, cols = np.nonzero(used)
        actual = grid.incremental[used]
        self.shares = shares
        self.levels = actual @ (members[rows] != 0) / (shares[cols] @ members[rows])
        self.fitted = np.outer(members @ self.levels, shares)
        self._share_slopes = (first / shares).T
        self.design = self.log_slopes(rows, cols)

        mean = self.fitted[used]
        self.df = len(actual) - self.design.shape[1]
        self.scale = np.nan
        if self.df > 0:
            self.scale = float(((actual - mean) ** 2 / mean).sum() / self.df)

        # Clark's errors use the observed information, which holds only at a true peak.
        self.expected_information = self.design.T * mean @ self.design
        share_bends = second / shares - first[:, None] * first / shares**2
        observed = self.expected_information.copy()
        observed[-2:, -2:] -= share_bends[..., cols] @ (actual - mean)
        is_peak = self.is_inside_bounds and _is_positive_definite(observed)
        self.root = inverse_root(observed if is_peak else self.expected_information)

    @property
    def is_inside_bounds(self) -> bool:
        """Whether the search ended with neither shape on a bound."""
        return bool(((self.shapes > LOWEST) & (self.shapes < HIGHEST)).all())

    def log_slopes(self, rows: Array, cols: Array) -> Array:
        """Give the derivatives of the logarithms of some cells' means, cell by parameter."""
        return np.hstack([self.members[rows] != 0, self._share_slopes[cols]])

    def whitened_gradient(self) -> Array:
        """Give the derivatives of every cell's mean by parameters whose information is unit."""
        of_origins = (self.members != 0) @ self.root[:-2]
        of_periods = self._share_slopes @ self.root[-2:]
        gradient = of_origins[:, None] + of_periods
        gradient *= self.fitted[..., None]
        return gradient.reshape(self.fitted.size, -1)


def inverse_root(information: Array) -> Array:
    """Give a matrix that, times its transpose, is the inverse of an information matrix.

    A direction of which the data tell nothing is held fixed.
    """
    scaled, scales = _with_unit_diagonal(information)
    values, vectors = np.linalg.eigh(scaled)
    return scales[:, None] * vectors * np.where(values > _LEAST_EIGENVALUE, values, np.inf) ** -0.5


def _is_positive_definite(matrix: Array) -> bool:
    """Tell whether a matrix is finite, and has only eigenvalues that are clearly positive."""
    if not np.isfinite(matrix).all():
        return False
    scaled, _ = _with_unit_diagonal(matrix)
    return bool(np.linalg.eigvalsh(scaled)[0] > _LEAST_EIGENVALUE)


def _with_unit_diagonal(matrix: Array) -> tuple[Array, Array]:
    """Scale a matrix to a unit diagonal, since its entries differ so in size. Give the scales."""
    scales = (np.abs(np.diag(matrix)) + _LEAST_DIAGONAL) ** -0.5
    return matrix * scales * scales[:, None], scales
