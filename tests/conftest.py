import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.broker import (
    broker,  # noqa: F401
    pytest_collection_modifyitems,  # noqa: F401
)

ROOT = Path(__file__).parents[1]


def unavailable(reason):
    """Skips the test, except in CI, where everything must be there."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and peers' outputs, which is not part of the repository."""
    folder = Path(os.environ.get("TICKCAST_SHARED", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        unavailable("the real data is absent: set TICKCAST_SHARED to the folder that holds data/ and reference/")
    return folder


@pytest.fixture(scope="session")
def cli():
    """Runs the command as a user does, and checks its exit code."""

    def run(*arguments, code=0, **options):
        command = [sys.executable, "-m", "tickcast", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
        assert done.returncode == code, done.stdout + done.stderr
        return done

    return run
