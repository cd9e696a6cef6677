"""What users install must hold the whole product, and run outside the checkout."""

import os
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest

from tests.conftest import ROOT, unavailable

FOLDERS = {"app": "tickcast", **{name: f"tickcast/{name}" for name in ("connectors", "engine", "replay", "state")}}
pytestmark = pytest.mark.xdist_group("packaging")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from a git URL, so from what is committed."""
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        unavailable("this is no git checkout")
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-cache-dir", "-w", folder, f"git+{ROOT.as_uri()}")
    return next(folder.glob("tickcast-*.whl"))


def test_the_wheel_holds_every_source_file_and_nothing_else(wheel):
    committed = (path.partition("/") for path in run("git", "ls-tree", "-r", "--name-only", "HEAD", cwd=ROOT).split())
    expected = {f"{FOLDERS[folder]}/{rest}" for folder, _, rest in committed if folder in FOLDERS}
    assert {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name} == expected


def test_the_installed_wheel_replays_a_file(wheel, tmp_path):
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", tmp_path / "site", wheel)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    where = run(sys.executable, "-c", "import tickcast.engine; print(tickcast.engine.__file__)", **outside)
    assert where.startswith(str(tmp_path))
    rows = (f"2020-{month:02}-{day:02},{1 + day % 7}\n" for month in range(1, 7) for day in range(1, 29))
    (tmp_path / "variance.csv").write_text("date,rv\n" + "".join(rows))
    command = (tmp_path / "site/bin/tickcast", "replay", "volatility", "variance.csv", "--out", "out")
    assert "combined" in run(*command, **outside)
    assert (tmp_path / "out/report.html").is_file()


def test_the_command_names_its_release(cli):
    release = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert cli("--version").stdout == f"tickcast {release}\n"
    assert f"image: tickcast:{release}\n" in (ROOT / "deploy/kubernetes.yaml").read_text()
