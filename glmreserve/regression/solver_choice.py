"""Which fits statsmodels makes, and which are left to our own solver.

A GLM or a log-linear model of ordinary size is fitted by statsmodels. Our solver serves alone
where statsmodels would be too slow: on large designs, and wherever many fits are made at once.
Random terms are ours too, since statsmodels has no such fit.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from glmreserve.formula.matrices import is_sparse
from glmreserve.regression.problem import Problem

#: Fitted cells times coefficients, which admits the default formula up to 46 by 46. statsmodels
#: decomposes the dense design several times, and on larger ones that would be most of the fit.
LARGEST_DESIGN = 100_000

_OWN_SOLVER = ContextVar("own_solver", default=False)


@contextmanager
def own_solver() -> Iterator[None]:
    """Leave statsmodels out of the fits in this block, for work that makes many of them.

    The choice holds in this thread alone, so each worker must enter the block itself.
    """
    token = _OWN_SOLVER.set(True)
    try:
        yield
    finally:
        _OWN_SOLVER.reset(token)


def is_for_statsmodels(problem: Problem) -> bool:
    """Tell whether statsmodels is to make the fit that the forecast uses."""
    if _OWN_SOLVER.get() or problem.penalised.any() or is_sparse(problem.design):
        return False
    return int(problem.used.sum()) * problem.design.shape[1] <= LARGEST_DESIGN
