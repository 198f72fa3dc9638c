"""The examples in the docstrings, the README and the manual all run, and give what they show."""

import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest

import glmreserve as gr
from glmreserve import registry

ROOT = Path(__file__).parent.parent
FLAGS = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS


def test_docstrings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tried = 0
    for info in pkgutil.walk_packages(gr.__path__, "glmreserve."):
        module = importlib.import_module(info.name)
        result = doctest.testmod(module, extraglobs={"gr": gr, "np": np}, optionflags=FLAGS)
        assert result.failed == 0, info.name
        tried += result.attempted
    assert tried > 5


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_pages(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    has_own_test = page.name == "architecture.md"
    assert has_own_test or "```python" not in text, "write examples as pycon, so that they are run"
    examples = doctest.DocTestParser().get_doctest(
        text.replace("```", "\n"), {}, page.name, None, 0
    )
    assert doctest.DocTestRunner(optionflags=FLAGS).run(examples).failed == 0


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")]:
        for path, anchor in re.findall(
            r"\]\((?!http)([\w./]+)#?([\w-]*)\)", page.read_text("utf-8")
        ):
            target = page.parent / path
            assert target.exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
                assert anchor in [
                    re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings
                ], (
                    page.name,
                    anchor,
                )


def test_the_reference_lists_every_public_name():
    listed = set((ROOT / "docs/reference.rst").read_text("utf-8").split())
    listed |= set(registry.METHODS)  # whose list is written when the site is built
    assert set(gr.__all__) - listed == {"Mack", "Clark", "datasets"}
