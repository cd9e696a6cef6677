"""The import contracts can fail, no modules import each other in a circle, and tools find a development checkout."""

import os
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
import pytest

from tests.conftest import ROOT

LINT_IMPORTS = Path(sys.executable).with_name("lint-imports")


@pytest.mark.parametrize(
    ("file", "planted", "contract"),
    [
        ("replay/driver.py", "import tickcast.live.worker", "Nothing imports the app"),
        ("state/store.py", "from tickcast import Density", "Nothing imports the app"),
        ("connectors/log.py", "import tickcast.presets", "Nothing imports the app"),
        ("engine/pipeline.py", "import tickcast.state.store", "Each folder imports only those below it"),
        ("engine/pipeline.py", "import socket", "The engine does no I/O"),
    ],
)
def test_a_planted_import_breaks_its_contract(file, planted, contract, tmp_path):
    shutil.copytree(ROOT / "app", tmp_path / "tickcast", ignore=shutil.ignore_patterns("__pycache__"))
    with (tmp_path / "tickcast" / file).open("a") as source:
        source.write(f"{planted}\n")
    command = [LINT_IMPORTS, "--no-cache", "--config", ROOT / "pyproject.toml"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(command, capture_output=True, text=True, check=False, cwd=tmp_path, env=environment)
    assert done.returncode == 1
    assert f"{contract} BROKEN" in done.stdout


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("tickcast", cache_dir=None)  # it counts imports for type checkers too
    order = TopologicalSorter({module: graph.find_modules_directly_imported_by(module) for module in graph.modules})
    assert len(list(order.static_order())) == len(graph.modules)


def test_a_type_checker_finds_the_package_from_outside_the_checkout(tmp_path):
    (tmp_path / "user.py").write_text("from tickcast.engine.base.times import to_time\nreveal_type(to_time('2020'))\n")
    command = [sys.executable, "-m", "mypy", "--cache-dir", ROOT / ".mypy_cache" / "outside", "user.py"]
    done = subprocess.run(command, capture_output=True, text=True, check=False, cwd=tmp_path)
    assert done.returncode == 0, done.stdout
    assert 'int"' in done.stdout
