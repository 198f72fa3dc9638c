"""Non-life claims reserving in which every method is a regression."""

from importlib.metadata import version as _version

from glmreserve import datasets
from glmreserve.errors import DataError, ModelError, ReservingError, ReservingWarning
from glmreserve.io.reader import read_triangle
from glmreserve.models.chain_ladder.model import ChainLadder
from glmreserve.models.glm.model import GLM
from glmreserve.results.base import Results
from glmreserve.results.estimate import Estimate, SimulatedEstimate
from glmreserve.results.simulated import SimulatedResults
from glmreserve.triangle.triangle import Triangle

Mack = ChainLadder
__version__ = _version("glmreserve")

__all__ = [
    "GLM",
    "ChainLadder",
    "DataError",
    "Estimate",
    "Mack",
    "ModelError",
    "ReservingError",
    "ReservingWarning",
    "Results",
    "SimulatedEstimate",
    "SimulatedResults",
    "Triangle",
    "datasets",
    "read_triangle",
]
