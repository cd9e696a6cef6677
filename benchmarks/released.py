"""Release 0.2 as a baseline: it is taken from git into a cache, and runs in a process of its own."""

import io
import json
import os
import subprocess
import sys
import tarfile
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.measure import UnavailableError

COMMIT = "10b3c9f"
_ROOT = Path(__file__).parents[1]
_FOLDER = _ROOT / "build" / f"release-{COMMIT}"  # kept, with its compiled kernels


@cache
def environment() -> dict[str, str]:
    """The environment in which `import tickcast` gives that release."""
    if not (_FOLDER / "tickcast").exists():
        done = subprocess.run(["git", "archive", COMMIT], cwd=_ROOT, capture_output=True, check=False)
        if done.returncode:
            raise UnavailableError(f"it needs commit {COMMIT} of this repository")
        with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
            archive.extractall(_FOLDER, filter="data")
        for name in ("connectors", "engine", "replay", "state"):
            (_FOLDER / name).rename(_FOLDER / "app" / name)
        (_FOLDER / "app").rename(_FOLDER / "tickcast")
    return {**os.environ, "PYTHONPATH": str(_FOLDER)}


def run_script(script: str, *arguments: object, released: bool) -> Any:
    """Runs Python source with that release or with this checkout, and returns the JSON that it prints last."""
    command = [sys.executable, "-c", script, *map(str, arguments)]
    done = subprocess.run(command, env=environment() if released else None, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])
