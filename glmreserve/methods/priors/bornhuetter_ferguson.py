"""The Bornhuetter-Ferguson method."""

from dataclasses import dataclass

from glmreserve.methods.priors.base import GivenPriorModel


@dataclass(frozen=True, eq=False, repr=False)
class BornhuetterFerguson(GivenPriorModel):
    """The reserve is the undeveloped share of a prior ultimate.

    Parameters
    ----------
    triangle : Triangle
        The data, with an exposure unless `prior` is given.
    loss_ratio : float, Series, dict or array, optional
        The prior ultimate per unit of exposure, such as 0.75: one figure, or one per origin.
    prior : Series, dict or array, optional
        The prior ultimates themselves, in place of `loss_ratio`, each for a whole origin period.
    pattern : Results, Series or array, optional
        Any fit, each period's share (summing to 1), or the shares developed so far. The chain
        ladder's by default. What lies past the triangle's last period is a tail. A yearly
        pattern is interpolated to the triangle's own ages.
    full_exposure : bool, default False
        True if an origin that isn't over has its whole period's exposure, and not that earned to
        date.
    prior_cv : float, default 0
        The coefficient of variation of each prior ultimate. At 0 the prior counts as exact.
    prior_correlation : float, optional
        Between two origins' errors in their priors: none by default, and near 1 where all share
        one loss ratio.

    Examples
    --------
    >>> tri = gr.datasets.load("riegel")
    >>> round(gr.BornhuetterFerguson(tri, loss_ratio=0.75).fit().reserve, 4)
    154.2319
    """

    _title = "Bornhuetter-Ferguson"

    @property
    def _has_error_formula(self) -> bool:
        return True
