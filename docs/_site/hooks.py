"""What MkDocs adds to the pages under docs/: the README as the home page, the generated references, and their order."""

import re
from pathlib import Path
from typing import Any

import references  # beside this file
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
_FROM_ROOT = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
_GENERATED = {
    "reference/commands.md": references.commands,
    "reference/settings.md": references.settings,
    "reference/api.md": references.api,
}
# Each folder's title, and the pages that come first in it. The others follow by name.
_SECTIONS = {
    "tutorials": ("Tutorials", ()),
    "guides": ("Guides", ("forecast", "data", "python", "migrating", "evaluation", "extending", "books", "macro")),
    "reference": ("Reference", ("commands", "configuration", "settings", "api", "outputs", "messages", "checkpoints")),
    "methods": ("Methods", ("densities", "risk", "garch", "returns", "dma", "pools", "clusters")),
}


def on_config(config: Any) -> None:
    docs = ROOT / "docs"
    pages = {*_GENERATED, *(path.relative_to(docs).as_posix() for path in docs.rglob("*.md"))}
    nav: list[Any] = [{"Home": "index.md"}, "concepts.md"]
    for folder, (title, firsts) in _SECTIONS.items():
        leading = [f"{folder}/{name}.md" for name in firsts]
        nav.append({title: [*leading, *sorted(one for one in pages - {*leading} if one.startswith(f"{folder}/"))]})
    rest = sorted(one for one in pages - {"concepts.md"} if "/" not in one)
    config["nav"] = [*nav, {"Development": [*rest, "contributing.md"]}]


def on_files(files: Files, config: Any) -> None:
    for name, page in _FROM_ROOT.items():
        text = (ROOT / name).read_text(encoding="utf-8").replace("](docs/", "](")
        files.append(File.generated(config, page, content=text))
    for page, write in _GENERATED.items():
        files.append(File.generated(config, page, content=write()))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Links to the two pages that lie outside docs/ in the repository, and inside it here."""
    return re.sub(
        r"\]\((?:\.\./)?((?:\.\./)*)(README\.md|CONTRIBUTING\.md)", lambda m: f"]({m[1]}{_FROM_ROOT[m[2]]}", markdown
    )
