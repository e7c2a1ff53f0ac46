"""Runs the Python blocks of the README and of each page of the manual.

A page's blocks share a namespace, and run in an empty folder with a copy of examples/. A block on the line
after ``<!-- not run -->`` is only parsed.
"""

import importlib
import inspect
import re
import shutil
import sys
from pathlib import Path
from types import FunctionType, ModuleType

import pytest

import gpu_pricing
from tests.test_public_api import MODULES

ROOT = Path(__file__).resolve().parents[1]
_BLOCK = re.compile(r"^(<!-- not run -->\n+)?```(?:python|py)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if _BLOCK.search(page.read_text())
]


def run_page(page, monkeypatch):
    text, module = page.read_text(), ModuleType("__page__")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for block in _BLOCK.finditer(text):
        # Padded, so that a traceback gives the line of the page.
        code = compile("\n" * text.count("\n", 0, block.start(2)) + block[2], str(page), "exec")
        if not block[1]:
            exec(code, vars(module))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    run_page(page, monkeypatch)


def test_a_failing_block_fails_unless_it_is_marked(tmp_path, monkeypatch):
    page = tmp_path / "page.md"
    page.write_text("```python\nx = 0\n```\n<!-- not run -->\n```python\nx = y\n```\n```python\n1 / x\n```\n")
    with pytest.raises(ZeroDivisionError) as caught:
        run_page(page, monkeypatch)
    assert caught.traceback[-1].lineno + 1 == 9


def test_everything_exported_is_documented():
    text = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    assert [name for name in gpu_pricing.__all__ if not re.search(rf"`{name}\b", text)] == []


def public_callables():
    for module in map(importlib.import_module, MODULES):
        for owner in (getattr(module, name) for name in getattr(module, "__all__", ())):
            yield owner
            for name, member in vars(owner).items() if inspect.isclass(owner) else ():
                if name[0] != "_" and name != "prepare" and isinstance(member, FunctionType | classmethod):
                    yield getattr(owner, name)


def test_docstrings_give_every_argument():
    missing = [
        (each.__qualname__, name)
        for each in public_callables()
        if not (inspect.isclass(each) and issubclass(each, Exception) and "__init__" not in vars(each))
        for name in inspect.signature(each).parameters
        if name != "self"
        and name[0] != "_"
        and not re.search(rf"`{name}`|^\s*(\w+, )*\**{name}(, \w+)*$", each.__doc__ or "", re.MULTILINE)
    ]
    assert missing == []
