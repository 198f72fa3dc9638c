"""The parts of the report."""

from typing import Literal, get_args

#: The slow sections, which can be left out.
Section = Literal["stability", "residuals", "distributions"]
SECTIONS = get_args(Section)
