"""The public API documents itself, and the examples in its docstrings run."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest

import tickcast

ROOT = Path(__file__).parent.parent
PUBLIC = {name: getattr(tickcast, name) for name in tickcast.__all__ if name != "evaluation"}
PUBLIC |= {f"evaluation.{name}": getattr(tickcast.evaluation, name) for name in tickcast.evaluation.__all__}


def modules_with_examples():
    for folder in ("app", "connectors", "engine", "replay", "state"):
        for path in sorted((ROOT / folder).rglob("*.py")):
            if ">>> " in path.read_text():
                parts = path.relative_to(ROOT / "app" if folder == "app" else ROOT).with_suffix("").parts
                yield ".".join(("tickcast", *parts)).removesuffix(".__init__")


@pytest.mark.parametrize("module", list(modules_with_examples()))
def test_the_examples_in_docstrings_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(module), optionflags=doctest.ELLIPSIS)
    assert attempted
    assert not failed


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_and_explains_its_parameters(name):
    public = PUBLIC[name]
    text = inspect.cleandoc(public.__doc__ or "")
    assert "Examples\n--------\n" in text
    if inspect.isfunction(public):
        explained = {word for names in re.findall(r"^([\w, *]+) : ", text, re.M) for word in re.findall(r"\w+", names)}
        assert inspect.signature(public).parameters.keys() <= explained
