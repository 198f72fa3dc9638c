"""All that ``analysis``, ``storage`` and ``app`` may know of the layers below them.

None of it is promised to users. It names what stands behind underscores there, so that the public
classes can stay small.
"""

from typing import overload

from glmreserve.forecast.estimate import Estimate
from glmreserve.inner.fit import InnerFit
from glmreserve.inner.others import InnerEstimate, InnerModel, InnerTriangle
from glmreserve.model.base import Model
from glmreserve.results.base import Results
from glmreserve.triangle.triangle import Triangle

__all__ = ["inner"]


@overload
def inner(thing: Results) -> InnerFit: ...
@overload
def inner(thing: Model[Results]) -> InnerModel: ...
@overload
def inner(thing: Triangle) -> InnerTriangle: ...
@overload
def inner(thing: Estimate) -> InnerEstimate: ...
def inner(
    thing: Results | Model[Results] | Triangle | Estimate,
) -> InnerFit | InnerModel | InnerTriangle | InnerEstimate:
    """The inside of results, a model, a triangle or an estimate."""
    if isinstance(thing, Results):
        return InnerFit(thing)
    if isinstance(thing, Triangle):
        return InnerTriangle(thing)
    return InnerEstimate(thing) if isinstance(thing, Estimate) else InnerModel(thing)
