"""The bundled files, and where each was published."""

from importlib import resources

import pandas as pd

from glmreserve.errors import DataError
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_choice

_BERQUIST = "Berquist and Sherman (1977)"
# Name: source, description, and the measures with the default first.
_DATASETS = {
    "taylor_ashe": (
        "Taylor and Ashe (1983), as used by Mack (1993)",
        "The usual test triangle",
        ("amount",),
    ),
    "raa": (
        "Reinsurance Association of America, as used by Mack (1994)",
        "Volatile, with a negative increment",
        ("amount",),
    ),
    "mortgage": (
        "Sanders (1990), as used by Mack (1993, 1999)",
        "Mortgage guarantee, with a tail",
        ("amount",),
    ),
    "merz_wuthrich": ("Merz and Wüthrich (2008)", "For the one-year view", ("amount",)),
    "hirotsu": ("Hirotsu, Kondo and Saito (2009)", "For comparing intervals", ("amount",)),
    "riegel": ("Riegel (2018), as printed", "With indexed premium as exposure", ("amount",)),
    "berquist_auto": (_BERQUIST, "Motor, with counts", ("paid", "reported_count", "closed_count")),
    "berquist_medmal": (
        _BERQUIST,
        "Medical malpractice, with case reserves",
        ("paid", "incurred", "outstanding"),
    ),
}


def available() -> pd.DataFrame:
    """List the bundled triangles.

    Returns
    -------
    DataFrame
        The ``source``, ``description`` and ``measures`` of each, indexed by name.
    """
    rows = [(source, text, ", ".join(measures)) for source, text, measures in _DATASETS.values()]
    index = pd.Index(list(_DATASETS), name="name")
    return pd.DataFrame(rows, index, ["source", "description", "measures"])


def load(name: str, value: str | None = None) -> Triangle:
    """Load a bundled triangle.

    Parameters
    ----------
    name : str
        One of the names in `available`.
    value : str, optional
        The measure, where there are several. The first listed by default.

    Returns
    -------
    Triangle

    Examples
    --------
    >>> gr.datasets.load("berquist_auto", "closed_count").shape
    (8, 8)
    """
    check_choice("name", name, _DATASETS, DataError)
    source, _, measures = _DATASETS[name]
    value = value or measures[0]
    check_choice("value", value, measures, DataError)
    with (resources.files("glmreserve.datasets") / "data" / f"{name}.csv").open("rb") as file:
        table = pd.read_csv(file)
    if "dev" in table:
        if value == "outstanding":
            table[value] = table["incurred"] - table["paid"]
        triangle = Triangle.from_long(table, origin="origin", dev="dev", value=value)
    else:
        table = table.set_index("origin")
        exposure = table.pop("exposure") if "exposure" in table else None
        triangle = Triangle(table, cumulative=name != "riegel", exposure=exposure)
    return Triangle._of(triangle._grid, {"dataset": name, "published in": source})
