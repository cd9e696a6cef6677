"""The tutorial on books runs from its first line to its last, and prints what it shows."""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from tests.test_docs import blocks
from tickcast.cli import build

PAGE = "docs/tutorials/book.md"
FIGURE = re.compile(r"[-+]?\d[\d,]*\.?\d*(?![\d-])")


def words_and_figures(text):
    figures = [float(one.replace(",", "")) for one in FIGURE.findall(text)]
    return FIGURE.sub("#", text).replace("─", "").split(), figures


def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks(PAGE, "python")[0], {})
    Path("desk.toml").write_text(blocks(PAGE, "toml")[0])
    for block in blocks(PAGE, "text"):
        command, _, shown = block.partition("\n")
        done = CliRunner().invoke(build(), shlex.split(command)[2:], catch_exceptions=False)
        printed = list(map(words_and_figures, done.stdout.split("\n\n")))
        for words, figures in map(words_and_figures, shown.removesuffix("...\n").strip().split("\n\n")):
            if words != ["..."]:
                assert (words, pytest.approx(figures, rel=0.02, abs=0.2)) in printed, done.stdout
    assert Path("results/report.html").is_file()
