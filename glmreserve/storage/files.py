"""Saving results to a JSON file, and loading them."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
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
from glmreserve.storage.notes import edited_warning, notes_record
from glmreserve.storage.recipes import recipe_of
from glmreserve.storage.saved import SavedResults, edit_warnings, opened, show_everything
from glmreserve.storage.triangles import triangle_of, triangle_record
from glmreserve.storage.values import Unsaved, decode, encode
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import data_warning, issue, quietly

FORMAT = "glmreserve results"
VERSION = 3
_PARTS = ("triangles", "results", "saved")  # what the checksum covers
_HEAD_BYTES = 200  # the name of the format comes first, so it stands within these
_LONGEST_CAUSE = 200  # characters, since an error may quote much of a damaged file


def _digest(document: Mapping[str, Any]) -> str:
    """Compute the checksum of a document, which its layout as text doesn't affect."""
    text = json.dumps([document[part] for part in _PARTS], separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


class _Writer:
    """Writes each triangle and result once, after all that it refers to, and numbers it."""

    def __init__(self) -> None:
        self.records: dict[str, list[Any]] = {"triangle": [], "result": []}
        self.unsaved: list[str] = []  # the variables of formulas that a file can't hold
        # Each value is held beside its number, so that no other object can take its id.
        self._numbered: dict[int, tuple[Any, int]] = {}

    def _result_record(self, fit: Results) -> dict[str, Any]:
        """Give a result's recipe and figures, less the variables that can't be written."""
        if isinstance(fit, SavedResults):  # it is written as it was read, with any new notes
            figures = {**fit._record.figures, "notes": notes_record(fit._notes)}
            return {"recipe": fit._record.recipe, "figures": figures}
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
        """Give the JSON that points to a triangle or a result, and write that if it is new."""
        if not isinstance(value, Triangle | Results):
            raise Unsaved(type(value).__name__)
        kind = "triangle" if isinstance(value, Triangle) else "result"
        if id(value) not in self._numbered:
            if isinstance(value, Triangle):
                record = triangle_record(value)
            else:
                record = self._result_record(value)
            data = encode(record, self.refer)
            self._numbered[id(value)] = value, len(self.records[kind])
            self.records[kind].append(data)
        _, number = self._numbered[id(value)]
        return {"$": kind, "number": number}

    def document(self, results: Results | dict[Any, Results]) -> dict[str, Any]:
        """Give the whole of a file's JSON."""
        try:
            with quietly(), np.errstate(all="ignore"):
                saved = encode(results, self.refer)
        except Unsaved as error:
            raise ModelError(
                f"A {error} among the names or options can't be saved. Give it as a number, text, "
                "a list, an array or a table."
            ) from None
        parts = {
            "triangles": self.records["triangle"],
            "results": self.records["result"],
            "saved": saved,
        }
        return {
            "format": FORMAT,
            "format_version": VERSION,
            "written_by": f"glmreserve {version('glmreserve')}",
            "checksum": _digest(parts),
            **parts,
        }


class _Reader:
    """Builds the triangles and the results of a document in order, with `notes` on the file."""

    def __init__(self, notes: Sequence[str] = ()) -> None:
        self.notes = notes
        self.built: dict[str, list[Any]] = {"triangle": [], "result": []}
        self.warnings = list(notes)  # of edits to this file, and to those that it was made from
        self._inherited: list[str] = []  # those of the results that the one in hand is made of

    def _follow(self, kind: str, number: int) -> Any:
        # Unlike plain indexing, this refuses a negative number too.
        place = range(len(self.built[kind])).index(number)
        value = self.built[kind][place]
        if kind == "result":
            self._inherited += edit_warnings(value)
        return value

    def _result(self, data: Any) -> Results:
        """Build one result, which keeps the warning of any edited one that it is made of."""
        self._inherited = []
        fit = opened(decode(data, self._follow), self.notes)
        if not self._inherited:
            self.warnings += edit_warnings(fit)
        return fit if edit_warnings(fit) else fit._noting(*self._inherited)

    def read(self, document: Mapping[str, Any]) -> Results | dict[Any, Results]:
        """Give what was saved."""
        for data in document["triangles"]:
            self.built["triangle"].append(triangle_of(decode(data, self._follow)))
        for data in document["results"]:
            self.built["result"].append(self._result(data))
        return _one_or_named(decode(document["saved"], self._follow))


def _one_or_named(results: Any) -> Results | dict[Any, Results]:
    """Leave a single result as it is, and check that anything else is results by name."""
    return results if isinstance(results, Results) else dict(named_fits(results))


def _cause(error: Exception) -> str:
    """Say in a few words why a document couldn't be read."""
    return f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:_LONGEST_CAUSE]


def _require_loading(content: bytes, path: str | os.PathLike[str]) -> None:
    """Refuse the bytes of a file unless they load, and the results in them can be shown."""
    try:
        with quietly(), np.errstate(all="ignore"):
            saved = _Reader().read(json.loads(content))
            for fit in [saved] if isinstance(saved, Results) else saved.values():
                show_everything(fit)
    except Exception as error:  # whatever `load` would call damage
        raise ModelError(
            f"These results can't be saved, as their file would not load: {_cause(error)}. {path} "
            "is left as it was. Give names and options as plain numbers, text, arrays or tables."
        ) from error


def save(results: Results | Mapping[Any, Results], path: str | os.PathLike[str]) -> None:
    """Store results in a JSON file, with their data, options, seeds, reasons and figures.

    Parameters
    ----------
    results : Results, mapping of Results by name, or the table from `Portfolio.fit`
        A selection brings its fits with it, and a book its segments. A portfolio's table is saved
        as `combine` gives it.
    path : str or path
        An existing file is replaced, and only once the new one is known to load.

    Examples
    --------
    >>> gr.save(gr.ChainLadder(gr.datasets.load("raa")).fit(), "raa.json")
    >>> round(gr.load("raa.json").se)
    26909
    """
    writer = _Writer()
    document = writer.document(_one_or_named(as_results(results)))
    content = json.dumps(document, allow_nan=False).encode() + b"\n"
    if len(content) > MAX_BYTES:
        raise ModelError(
            f"The file would have {len(content) / 1e6:,.0f} MB, past the {MAX_BYTES / 1e6:,.0f} MB "
            "that load opens. Save the results in several files."
        )
    _require_loading(content, path)
    write_file(path, content)
    if writer.unsaved:
        warning = data_warning(
            f"A file can't hold {listed(dict.fromkeys(writer.unsaved))}, which a formula uses.",
            "The figures are saved, and refit(variables=) will need it.",
        )
        issue([warning])


def is_saved(path: str | os.PathLike[str]) -> bool:
    """Tell whether a file looks like one of ours, whole or not."""
    try:
        if not Path(path).is_file():
            return False
        with open(path, "rb") as file:
            return FORMAT.encode() in file.read(_HEAD_BYTES)
    except OSError:
        return False


def _read_document(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a file's JSON, and refuse it unless it is of a format that this release knows."""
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
    format_version = document.get("format_version")
    if type(format_version) is not int or format_version < 1:
        raise DataError(f"{path} is damaged: it has no format version. Restore it from a copy.")
    if format_version > VERSION:
        raise DataError(
            f"{path} has format version {format_version}, which is newer than this release "
            f"reads ({VERSION}). Upgrade glmreserve."
        )
    return document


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
    document = _read_document(path)
    try:
        is_edited = document["checksum"] != _digest(document)
        reader = _Reader([edited_warning(Path(path).name)] if is_edited else [])
        with quietly(), np.errstate(all="ignore"):
            results = reader.read(document)
            if is_edited:  # a file that is as it was saved needs no such search for damage
                for fit in reader.built["result"]:
                    show_everything(fit)
    except Exception as error:  # a damaged file can trip anything
        raise DataError(f"{path} is damaged: {_cause(error)}. Restore it from a copy.") from None
    issue(reader.warnings)
    return results
