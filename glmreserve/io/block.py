"""One table on a sheet, and the ways to pick out its columns."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.io.sheet import Sheet
from glmreserve.notes import Option, say
from glmreserve.triangle.vocabulary import role, words

#: A message that offers a choice of columns lists this many, which is all of any usual table.
MOST_COLUMNS_LISTED = 20
#: What a column holds is judged by this many rows, so that a long table stays quick to read.
SAMPLE_ROWS = 2000


def squeezed(name: Hashable) -> str:
    """Reduce a column's name to a form in which case and spacing don't count."""
    return words(str(name)).replace(" ", "") or str(name)


@dataclass(frozen=True, eq=False)
class Block:
    """A table's column names, and its rows down to the next table.

    A column is known by its place among the `names`, counted from 0.
    """

    names: list[str]
    body: Sheet
    title: str  #: the text that stands above the header
    periods: list[int]  #: the development columns, of which a long table has none
    line: int  #: the header's row in the file, or 0 if the table has no header

    def column(self, name: Hashable, option: str) -> int:
        """Find the column that the user names with an option, in any case and spacing."""
        matches = [k for k, header in enumerate(self.names) if header == str(name)]
        if not matches:
            wanted = squeezed(name)
            matches = [k for k, header in enumerate(self.names) if squeezed(header) == wanted]
        if len(matches) != 1:
            headers = listed(map(repr, filter(None, self.names)), MOST_COLUMNS_LISTED)
            raise DataError(
                say("{} must name one column, and {!r} doesn't.", Option(option), name),
                f"The columns are {headers}.",
            )
        return matches[0]

    def one_of(self, columns: Sequence[int], what: str, option: str) -> int | None:
        """Return the only one of some columns, or None. With several, ask the user to choose."""
        if len(columns) > 1:
            headers = listed((repr(self.names[k]) for k in columns), MOST_COLUMNS_LISTED)
            raise DataError(
                f"Several columns could hold {what}: {headers}.",
                say("Choose one with {}.", Option(option)),
            )
        return columns[0] if columns else None

    def with_role(self, *roles: str) -> list[int]:
        """List the columns whose headers give them one of these roles."""
        return [
            k for k, name in enumerate(self.names) if k not in self.periods and role(name) in roles
        ]

    def name_of(self, column: int) -> str:
        """Name a column by its header, or by its number if it has none."""
        return self.names[column] or f"no. {column + 1}"

    def raw_columns(self, rows: Array, columns: list[int]) -> pd.DataFrame:
        """Return some cells as they stand in the file, under their columns' names."""
        names = [self.name_of(k) for k in columns]
        return pd.DataFrame(self.body.cells[:, columns][rows], columns=names, dtype=object)

    def no_amounts(self) -> DataError:
        """Make the refusal of a table that has a header and no data."""
        return DataError(f"No amounts stand below the header in row {self.line}.")
