import re
import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import glmreserve as gr

FOLDER = Path(__file__).parent.parent / "notebooks"


def stray_warnings(notebook):
    outputs = [out for cell in notebook.cells for out in cell.get("outputs", [])]
    text = "".join(out.get("text", "") for out in outputs if out.get("name") == "stderr")
    return [name for name in re.findall(r"\w*Warning", text) if name not in gr.__all__]


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_it_runs_and_is_kept_with_its_outputs(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    shutil.copytree(FOLDER / "data", tmp_path / "data")
    NotebookClient(
        notebook, timeout=240, kernel_name="python3", resources={"metadata": {"path": tmp_path}}
    ).execute()
    assert stray_warnings(notebook) == []
