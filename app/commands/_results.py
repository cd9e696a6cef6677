"""What the commands that write results share."""

import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, TypeVar

from typer import Option

INTERRUPTED = 130
Item = TypeVar("Item")


class Format(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"


OutOption = Annotated[Path, Option("--out", metavar="DIR", help="The folder for the results.")]
FormatOption = Annotated[Format, Option("--format", help="The format of the large tables.")]


def with_progress(items: Iterable[Item], title: str, total: int | None) -> Iterable[Item]:
    """Shows a bar on standard error, if that is a terminal."""
    from rich.console import Console
    from rich.progress import track

    console = Console(stderr=True)
    return track(items, title, total, console=console, transient=True) if console.is_terminal else items


@contextmanager
def on_interrupt(action: Callable[[], None]) -> Iterator[None]:
    """The first SIGINT or SIGTERM calls `action`. A second has its usual effect."""
    usual = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def handle(*_: object) -> None:
        restore()
        action()

    for number in usual:
        signal.signal(number, handle)
    try:
        yield
    finally:
        restore()


def as_ctrl_c() -> None:
    """For `on_interrupt`, so that SIGTERM ends a wait as Ctrl-C does."""
    raise KeyboardInterrupt
