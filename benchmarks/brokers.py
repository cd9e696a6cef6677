"""A broker for the benchmarks that need one."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.measure import UnavailableError
from deploy.broker import Broker, missing_tools


@contextmanager
def local_broker(folder: Path) -> Iterator[str]:
    """Its address."""
    if missing := missing_tools():
        raise UnavailableError(f"it needs {' and '.join(missing)} to run Apache Kafka")
    with Broker(folder / "broker") as broker:
        yield broker.address
