"""The bundled files, and where each was published."""

from dataclasses import dataclass
from importlib import resources

import pandas as pd

from glmreserve.errors import DataError
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_choice


@dataclass(frozen=True)
class _Dataset:
    """What is known of a bundled file, besides its figures."""

    source: str
    description: str
    measures: tuple[str, ...] = ("amount",)  #: the first is the default
    cumulative: bool = True


_BERQUIST = "Berquist and Sherman (1977)"
_DATASETS = {
    "taylor_ashe": _Dataset(
        "Taylor and Ashe (1983), as used by Mack (1993)", "The usual test triangle"
    ),
    "raa": _Dataset(
        "Reinsurance Association of America, as used by Mack (1994)",
        "Volatile, with a negative increment",
    ),
    "mortgage": _Dataset(
        "Sanders (1990), as used by Mack (1993, 1999)", "Mortgage guarantee, with a tail"
    ),
    "merz_wuthrich": _Dataset("Merz and Wüthrich (2008)", "For the one-year view"),
    "hirotsu": _Dataset("Hirotsu, Kondo and Saito (2009)", "For comparing intervals"),
    "riegel": _Dataset(
        "Riegel (2018), as printed", "With indexed premium as exposure", cumulative=False
    ),
    "berquist_auto": _Dataset(
        _BERQUIST, "Motor, with counts", ("paid", "reported_count", "closed_count")
    ),
    "berquist_medmal": _Dataset(
        _BERQUIST, "Medical malpractice, with case reserves", ("paid", "incurred", "outstanding")
    ),
}


def available() -> pd.DataFrame:
    """List the bundled triangles.

    Returns
    -------
    DataFrame
        The ``source``, ``description`` and ``measures`` of each, indexed by name.
    """
    rows = [
        (dataset.source, dataset.description, ", ".join(dataset.measures))
        for dataset in _DATASETS.values()
    ]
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
    dataset = _DATASETS[name]
    measure = value or dataset.measures[0]
    check_choice("value", measure, dataset.measures, DataError)
    with (resources.files("glmreserve.datasets") / "data" / f"{name}.csv").open("rb") as file:
        table = pd.read_csv(file)
    triangle = _from_long(table, measure) if "dev" in table else _from_wide(table, dataset)
    return Triangle._of(triangle._grid, {"dataset": name, "published in": dataset.source})


def _from_long(table: pd.DataFrame, measure: str) -> Triangle:
    """Build the triangle of one measure, from a table that has a column for each."""
    if measure == "outstanding":
        table[measure] = table["incurred"] - table["paid"]
    return Triangle.from_long(table, origin="origin", dev="dev", value=measure)


def _from_wide(table: pd.DataFrame, dataset: _Dataset) -> Triangle:
    """Build the triangle of a table that has a row for each origin, and perhaps its exposure."""
    table = table.set_index("origin")
    exposure = table.pop("exposure") if "exposure" in table else None
    return Triangle(table, cumulative=dataset.cumulative, exposure=exposure)
