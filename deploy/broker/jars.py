"""Kafka's jars, which Maven fetches once into .broker/."""

import fcntl
import hashlib
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

POM = Path(__file__).with_name("pom.xml")
CACHE = Path(__file__).parents[2] / ".broker"


class BrokerError(RuntimeError):
    """The broker cannot be fetched or started."""


def missing_tools() -> list[str]:
    """The programs that the broker needs and the PATH lacks."""
    needed = ["java"] if _folder().is_dir() else ["java", "mvn"]
    return [tool for tool in needed if shutil.which(tool) is None]


def class_path() -> str:
    """Fetches the jars if need be. Safe when several processes ask at once."""
    if missing := missing_tools():
        raise BrokerError(f"The broker needs Java 17 or later and Maven, and the PATH lacks {' and '.join(missing)}.")
    folder = _folder()
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.is_dir():
            partial = folder.with_suffix(".partial")  # so that an interrupted download is never taken for a whole one
            shutil.rmtree(partial, ignore_errors=True)
            run_tool(
                ["mvn", "-B", "-q", "-f", str(POM), "dependency:copy-dependencies", f"-DoutputDirectory={partial}"]
            )
            partial.rename(folder)
    return f"{folder}/*"


def run_tool(command: Sequence[str]) -> None:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise BrokerError(f"{command[0]} failed:\n{(done.stdout + done.stderr)[-3000:]}")


def _folder() -> Path:
    return CACHE / f"jars-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
