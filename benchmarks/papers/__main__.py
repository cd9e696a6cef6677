"""`make papers`: writes docs/methods/papers.md, a section from each module here.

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


def main(names: list[str]) -> None:
    found = [module.name for module in pkgutil.iter_modules([str(HERE)]) if not module.name.startswith("_")]
    sections = []
    for name in names or found:
        sections.append(importlib.import_module(f"benchmarks.papers.{name}").section().strip() + "\n")
        print(sections[-1], flush=True)
    if not names:
        PAGE.write_text("\n".join([INTRODUCTION, *sections]), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
