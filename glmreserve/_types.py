"""Type aliases shared by every layer."""

import datetime as dt
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
#: Whatever numpy can start a generator from. None gives other draws each time.
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None
#: An expression over the long table, or one value per cell.
CellValues: TypeAlias = str | ArrayLike | pd.DataFrame
#: One number, a sequence in order, or a mapping or Series by label.
LabelValues: TypeAlias = ArrayLike | dict[Any, float] | pd.Series
#: A valuation: a year, text such as "2024Q3" or "2024-09-30", a date or a period.
When: TypeAlias = float | str | dt.date | np.datetime64 | pd.Period | None
