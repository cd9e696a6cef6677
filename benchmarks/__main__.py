"""`make bench`: runs every benchmark and writes docs/reference/benchmarks.md.

Given names, it runs those and only prints.
"""

import importlib
import os
import pkgutil
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks.measure import UnavailableError

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs/reference/benchmarks.md"
_MARKS = {True: "met", False: "**missed**", None: ""}


def section(name: str) -> str:
    module = importlib.import_module(f"benchmarks.bench_{name}")
    lines = [f"## {module.TITLE}", "", " ".join((module.__doc__ or "").split()), ""]
    try:
        figures = module.run()
    except UnavailableError as reason:
        return "\n".join([*lines, f"Not run: {reason}.", ""])
    lines += ["| Work | tickcast | Baseline | Result | Target | |", "|---|---|---|---|---|---|"]
    for one in figures:
        lines.append(f"| {one.work} | {one.ours} | {one.baseline} | {one.result} | {one.target} | {_MARKS[one.met]} |")
    return "\n".join([*lines, ""])


def machine() -> str:
    processor = platform.processor() or platform.machine()
    if (cpuinfo := Path("/proc/cpuinfo")).exists():
        lines = cpuinfo.read_text().splitlines()
        processor = next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), processor)
    software = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba"))
    return f"{os.cpu_count()} cores of {processor}, with Python {platform.python_version()}, {software}"


def main(names: list[str]) -> None:
    if names:
        print("\n".join(map(section, names)))
        return
    page = [
        "# Benchmarks\n",
        "`make bench` writes this page, and `python -m benchmarks NAME` prints the section of\n"
        f"`benchmarks/bench_NAME.py`. Each baseline is measured in the same run. The machine: {machine()}.\n",
        "A kernel's limit is one core's rate at bare multiply-adds. Where the compiler does the vectorising, the\n"
        "kernel is also timed without it.\n",
    ]
    for module in pkgutil.iter_modules([str(HERE)]):
        if module.name.startswith("bench_"):  # each in a process of its own, so that memory figures are its own
            command = [sys.executable, "-m", "benchmarks", module.name.removeprefix("bench_")]
            page.append(subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.rstrip() + "\n")
            print(page[-1], flush=True)
    PAGE.write_text("\n".join(page), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
