"""`make bench`: runs every benchmark and writes docs/reference/benchmarks.md.

Given names, it runs those and only prints, unless `--write` is given too.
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
from benchmarks.pages import replace_section

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs/reference/benchmarks.md"
INTRODUCTION = """# Benchmarks

`make bench` writes this page. `python -m benchmarks NAME` prints the section of `benchmarks/bench_NAME.py`, and with
`--write` puts it here. Each baseline is measured in the same run. The machine: {machine}.

A kernel's limit is one core's rate at bare multiply-adds. Where the compiler does the vectorising, the
kernel is also timed without it.
"""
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


def main(arguments: list[str]) -> None:
    names = [argument for argument in arguments if argument != "--write"]
    if names and "--write" not in arguments:
        print("\n".join(map(section, names)))
        return
    if not names:
        names = [one.name[6:] for one in pkgutil.iter_modules([str(HERE)]) if one.name.startswith("bench_")]
        PAGE.write_text(INTRODUCTION.format(machine=machine()), encoding="utf-8")
    for name in names:  # each in a process of its own, so that memory figures are its own
        command = [sys.executable, "-m", "benchmarks", name]
        text = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
        print(text, flush=True)
        replace_section(PAGE, text)


if __name__ == "__main__":
    main(sys.argv[1:])
