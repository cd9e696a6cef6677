"""Every Python and TOML example in the docs runs, and every link leads somewhere."""

import re
import tomllib
from pathlib import Path

import pytest

from tickcast.config import load_config
from tickcast.engine.models.registry import BUILT_IN_MODELS, model_class

ROOT = Path(__file__).parents[1]
PAGES = {str(path.relative_to(ROOT)): path for path in [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", PAGES[page].read_text(), re.MULTILINE | re.DOTALL)


def anchors(path):
    headings = re.findall(r"^#+ (.*)$", path.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page, "exec"), {"__name__": "example"})


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")])
def test_config_examples_load(page):
    for block in blocks(page, "toml"):
        assert load_config(tomllib.loads(block)).pipelines


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


@pytest.mark.parametrize("kind", BUILT_IN_MODELS)
def test_every_kind_and_setting_is_documented(kind):
    assert f"`{kind}`" in PAGES["docs/reference/configuration.md"].read_text()
    pages = [text for path in PAGES.values() if kind in (text := path.read_text())]
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", "".join(pages)))))
    assert model_class(kind).Settings.model_fields.keys() - {"inputs"} <= words


@pytest.mark.parametrize("page", ["docs/architecture.md", "CONTRIBUTING.md"])
def test_the_files_that_a_page_names_exist(page):
    paths = re.findall(r"`((?:app|connectors|engine|replay|state|tests)/[\w/.]*)`", PAGES[page].read_text())
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_architecture_lists_the_kernels_that_have_a_cuda_twin():
    cpu, cuda = ({path.stem for path in ROOT.glob(f"engine/kernels/{device}/[!_]*.py")} for device in ("cpu", "cuda"))
    table = PAGES["docs/architecture.md"].read_text().partition("| Twin |")[2].partition("\n\n")[0]
    assert set(re.findall(r"`(\w+)`", "".join(re.findall(r"^\|[^|]*", table, re.MULTILINE)))) == cpu & cuda
