"""Reading the columns that name the segment of each row."""

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.io.block import Block
from glmreserve.io.labels import text_of
from glmreserve.io.reading import Reading

# Merged cells leave most rows blank, so a few are enough to show which are meant.
_MOST_ROWS_LISTED = 3


def segment_keys(block: Block, rows: Array, columns: list[int], reading: Reading) -> pd.DataFrame:
    """Read the columns of `by`, with the rows' numbers in the file as the index."""
    keys = {}
    for name, column in zip(reading.by, columns, strict=True):
        codes, distinct = pd.factorize(block.body.cells[rows, column])
        texts = [text_of(cell) for cell in distinct]
        blank = np.array([not text for text in texts])[codes]
        # Merged cells and pivot tables leave such gaps. In Parquet one is a missing value.
        is_parquet = "format" in block.body.facts
        if blank.any() and not blank[0] and not is_parquet:
            last_filled = np.maximum.accumulate(np.where(blank, 0, np.arange(len(codes))))
            codes = codes[last_filled]
            lines = listed(block.body.lines[rows[blank]], _MOST_ROWS_LISTED)
            reading.warn(
                f"Column {name!r} is empty in row {lines}, and is read as repeating the name "
                "above. Fill it in to confirm that."
            )
        keys[name] = _segment_names(texts)[codes]
    return pd.DataFrame(keys, block.body.lines[rows])


def _segment_names(texts: list[str]) -> Array:
    """Turn texts into names: None for a blank, and numbers if all the rest are plain numbers."""
    convert = int if all(_is_plain_number(text) for text in texts if text) else str
    return np.array([convert(text) if text else None for text in texts], dtype=object)


def _is_plain_number(text: str) -> bool:
    """Tell whether a text is a whole number that loses nothing as one, as "007" would."""
    return text.isascii() and text.isdigit() and text == str(int(text))
