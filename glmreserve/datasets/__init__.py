"""Published triangles that come with the package."""

from glmreserve.datasets._catalogue import available, load

__all__ = ["available", "load"]
