"""Saving and loading."""

import hashlib
import json
import os
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from glmreserve._text import listed
from glmreserve.errors import DataError, ModelError
from glmreserve.io.export import write_file
from glmreserve.io.sheet import MAX_BYTES
from glmreserve.portfolio.combine import as_results
from glmreserve.results.results import Results, named_fits
from glmreserve.storage.figures import figures_of
from glmreserve.storage.recipes import recipe_of
from glmreserve.storage.saved import SavedResults, opened
from glmreserve.storage.triangles import triangle_of, triangle_record
from glmreserve.storage.values import Unsaved, decode, encode
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import data_warning, issue, quietly

FORMAT, VERSION = "glmreserve results", 3
_PARTS = ("triangles", "results", "saved")


def _digest(document: Mapping[str, Any]) -> str:
    text = json.dumps([document[part] for part in _PARTS], separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


class _Writer:
    """Numbers each triangle and result once, after all that it refers to."""

    def __init__(self) -> None:
        self.parts: dict[str, list[Any]] = {"triangle": [], "result": []}
        self.unsaved: list[str] = []
        self._seen: dict[int, tuple[Any, int]] = {}

    def _result(self, fit: Results) -> dict[str, Any]:
        if isinstance(fit, SavedResults):  # it is written as it was read
            return {"recipe": fit._record.recipe, "figures": fit._record.figures}
        recipe = recipe_of(fit)
        for name, value in dict(recipe["variables"]).items():
            try:
                encode(value, self.refer)
            except Unsaved:
                recipe["unsaved"].append(name)
                del recipe["variables"][name]
        self.unsaved += recipe["unsaved"]
        return {"recipe": recipe, "figures": figures_of(fit)}

    def refer(self, value: object) -> dict[str, Any]:
        if not isinstance(value, Triangle | Results):
            raise Unsaved(type(value).__name__)
        kind = "triangle" if isinstance(value, Triangle) else "result"
        if id(value) not in self._seen:
            record = triangle_record(value) if isinstance(value, Triangle) else self._result(value)
            data = encode(record, self.refer)
            self.parts[kind].append(data)
            self._seen[id(value)] = value, len(self.parts[kind]) - 1
        return {"$": kind, "number": self._seen[id(value)][1]}


def save(results: Results | Mapping[Any, Results], path: str | os.PathLike[str]) -> None:
    """Store results in a JSON file, with their data, options, seeds, reasons and figures.

    Parameters
    ----------
    results : Results, mapping of Results by name, or the table from `Portfolio.fit`
        A selection brings its fits with it, and a book its segments. A portfolio's table is saved
        as `combine` gives it.
    path : str or path
        An existing file is replaced, and only if all goes well.

    Examples
    --------
    >>> gr.save(gr.ChainLadder(gr.datasets.load("raa")).fit(), "raa.json")
    >>> round(gr.load("raa.json").se)
    26909
    """
    results, writer = as_results(results), _Writer()
    saved = results if isinstance(results, Results) else dict(named_fits(results))
    try:
        with quietly(), np.errstate(all="ignore"):
            top = encode(saved, writer.refer)
    except Unsaved as error:
        raise ModelError(
            f"A {error} among the names or options can't be saved. Give it as a number, text, a "
            "list, an array or a table."
        ) from None
    parts = dict(zip(_PARTS, (*writer.parts.values(), top), strict=True))
    head = {
        "format": FORMAT,
        "format_version": VERSION,
        "written_by": f"glmreserve {version('glmreserve')}",
    }
    document = {**head, "checksum": _digest(parts), **parts}
    if len(content := json.dumps(document, allow_nan=False).encode() + b"\n") > MAX_BYTES:
        raise ModelError(
            f"The file would have {len(content) / 1e6:,.0f} MB, past the {MAX_BYTES / 1e6:,.0f} MB "
            "that load opens. Save the results in several files."
        )
    write_file(path, content)
    if names := list(dict.fromkeys(writer.unsaved)):
        text = f"A file can't hold {listed(names)}, which a formula uses. The figures are saved"
        issue([data_warning(f"{text}, and refit(variables=) will need it.")])


def is_saved(path: str | os.PathLike[str]) -> bool:
    """Whether a file looks like one of ours, whole or not."""
    try:
        if not Path(path).is_file():
            return False
        with open(path, "rb") as file:
            return FORMAT.encode() in file.read(200)
    except OSError:
        return False


def _document(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        with open(Path(path).expanduser(), "rb") as file:
            content = file.read(MAX_BYTES + 1)
        document = json.loads(content)
    except OSError as error:
        raise DataError(f"{path} can't be opened: {error.strerror}.") from None
    except (ValueError, RecursionError):
        raise DataError(
            f"{path} is damaged, or was not written by gr.save: it isn't whole JSON. Restore it "
            "from a copy. For a file of claims, use read_triangle."
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(
            f"{path} was not written by gr.save. For a file of claims, use read_triangle."
        )
    if type(found := document.get("format_version")) is not int or found < 1:
        raise DataError(f"{path} is damaged: it has no format version. Restore it from a copy.")
    if found > VERSION:
        raise DataError(
            f"{path} has format version {found}, which is newer than this release reads "
            f"({VERSION}). Upgrade glmreserve."
        )
    return document


def _opened(document: dict[str, Any], notes: list[str]) -> Any:
    made: dict[str, list[Any]] = {"triangle": [], "result": []}

    def follow(kind: str, number: int) -> Any:
        return made[kind][range(len(made[kind])).index(number)]

    for data in document["triangles"]:
        made["triangle"].append(triangle_of(decode(data, follow)))
    for data in document["results"]:
        made["result"].append(opened(decode(data, follow), notes))
    saved = decode(document["saved"], follow)
    return saved if isinstance(saved, Results) else dict(named_fits(saved))


def load(path: str | os.PathLike[str]) -> Any:
    """Open a file that `save` wrote. Nothing in it is run, so it may come from anyone.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Results, or dict of Results by name
        With the stored figures: tables, intervals, discounting, `Results.actual_vs_expected` and
        `roll_forward` all work. Their ``refit()`` runs the model again.

    Raises
    ------
    DataError
        If the file is damaged, or of a newer format.
    """
    document = _document(path)
    try:
        edited = document["checksum"] != _digest(document)
        text = (
            f"{Path(path).name} has been edited or damaged since it was saved. Check its figures."
        )
        notes: list[str] = [data_warning(text)] * edited
        with quietly(), np.errstate(all="ignore"):
            results = _opened(document, notes)
    except Exception as error:  # a damaged file can trip anything
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200]
        raise DataError(f"{path} is damaged: {cause}. Restore it from a copy.") from None
    issue(notes)
    return results
