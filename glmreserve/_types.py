"""Type aliases shared by every layer."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None
#: An expression over the long table, or one value per cell.
CellValues: TypeAlias = str | ArrayLike | pd.DataFrame
#: One number, a sequence in order, or a mapping or Series by label.
LabelValues: TypeAlias = ArrayLike | dict[Any, float] | pd.Series
