"""`make papers`: writes docs/methods/papers.md, a section from each module here.

A module that names its own `PAGE` has its section written there, between two comments that bear its name.
Given names, it runs those and only prints, unless `--write` is given too.
"""

import importlib
import pkgutil
import sys
from pathlib import Path

from benchmarks.pages import replace_section

HERE = Path(__file__).parent
PAGE = HERE.parents[1] / "docs/methods/papers.md"
INTRODUCTION = """# The papers' tables beside ours

`make papers` writes this page from the real data. Each forecast used only earlier data, but for the
[exceptions](../concepts.md#no-look-ahead), such as revised data. A higher log score is better, as is a
lower CRPS or RMSE.
"""


def write_within(page: Path, name: str, section: str) -> None:
    marker = f"<!-- benchmarks/papers/{name}.py -->"
    before, _, after = page.read_text(encoding="utf-8").split(marker)
    page.write_text(f"{before}{marker}\n\n{section}\n{marker}{after}", encoding="utf-8")


def main(arguments: list[str]) -> None:
    names = [argument for argument in arguments if argument != "--write"]
    writes = not names or "--write" in arguments
    if not names:
        names = [module.name for module in pkgutil.iter_modules([str(HERE)]) if not module.name.startswith("_")]
        PAGE.write_text(INTRODUCTION, encoding="utf-8")
    for name in names:
        module = importlib.import_module(f"benchmarks.papers.{name}")
        section = module.section().strip() + "\n"
        print(section, flush=True)
        if writes and hasattr(module, "PAGE"):
            write_within(HERE.parents[1] / module.PAGE, name, section)
        elif writes:
            replace_section(PAGE, section)


if __name__ == "__main__":
    main(sys.argv[1:])
