"""`make papers`: writes docs/methods/papers.md, a section from each module here.

A module that names its own `PAGE` has its section written there, between two comments that bear its name.
Given names, it runs those and only prints.
"""

import importlib
import pkgutil
import sys
from pathlib import Path

HERE = Path(__file__).parent
PAGE = HERE.parents[1] / "docs/methods/papers.md"
INTRODUCTION = """# The papers' tables beside ours

`make papers` writes this page from the real data. Our figures are out of sample, with no look-ahead. A higher log score
is better; a lower CRPS or RMSE is better.
"""


def write_within(page: Path, name: str, section: str) -> None:
    marker = f"<!-- benchmarks/papers/{name}.py -->"
    before, _, after = page.read_text(encoding="utf-8").split(marker)
    page.write_text(f"{before}{marker}\n\n{section}\n{marker}{after}", encoding="utf-8")


def main(names: list[str]) -> None:
    found = [module.name for module in pkgutil.iter_modules([str(HERE)]) if not module.name.startswith("_")]
    sections = []
    for name in names or found:
        module = importlib.import_module(f"benchmarks.papers.{name}")
        section = module.section().strip() + "\n"
        print(section, flush=True)
        if not hasattr(module, "PAGE"):
            sections.append(section)
        elif not names:
            write_within(HERE.parents[1] / module.PAGE, name, section)
    if not names:
        PAGE.write_text("\n".join([INTRODUCTION, *sections]), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
