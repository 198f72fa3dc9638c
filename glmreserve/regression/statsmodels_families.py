"""The statsmodels family for each variance power, also on data that its law can't produce."""

from typing import Any

import numpy as np
from statsmodels.genmod import families

from glmreserve._types import Array
from glmreserve.regression.families import in_support, unit_deviance

_NAMED_FAMILIES = {0.0: families.Gaussian, 1.0: families.Poisson, 2.0: families.Gamma}


class Log(families.links.Log):
    """The log link without statsmodels' floor of 2e-16 on the mean, which depends on the unit."""

    def deriv(self, p: Array) -> Array:
        """Give the derivative of the logarithm at the means `p`."""
        return 1 / np.maximum(p, np.finfo(float).tiny ** 0.25)  # its square must stay finite


class Quasi(families.Tweedie):
    """A family that lets statsmodels solve the quasi-likelihood equations on any amounts."""

    def deviance(
        self,
        endog: Array,
        mu: Array,
        var_weights: Array | float = 1.0,
        freq_weights: Array | float = 1.0,
        scale: float = 1.0,
    ) -> float:
        """Sum the deviances of the cells, as `unit_deviance` defines them."""
        deviances = unit_deviance(endog, mu, self.var_power)
        return np.sum(deviances * freq_weights * var_weights / scale)

    def resid_dev(
        self, endog: Array, mu: Array, var_weights: Array | float = 1.0, scale: float = 1.0
    ) -> Array:
        """Give the deviance residuals, with zero where a cell's deviance is negative."""
        deviances = unit_deviance(endog, mu, self.var_power) * var_weights / scale
        return np.sign(endog - mu) * np.sqrt(np.maximum(deviances, 0.0))

    def loglike_obs(self, endog: Array, *args: Any, **kwargs: Any) -> Array:
        """Give NaN, since no likelihood exists for such data."""
        return np.full(len(endog), np.nan)


def statsmodels_family(y: Array, power: float) -> Any:
    """Choose statsmodels' usual family where it accepts the data, and `Quasi` elsewhere."""
    if not in_support(y, power).all():
        return Quasi(Log(), var_power=power)
    if power in _NAMED_FAMILIES:
        return _NAMED_FAMILIES[power](Log())
    return families.Tweedie(Log(), var_power=power)
