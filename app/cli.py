"""The `tickcast` command."""

import atexit
import gc
import importlib
import sys
from typing import Annotated

import typer

from tickcast.engine.base.errors import TickcastError

USER_ERROR = 2
_GC_THRESHOLD = 200_000  # new objects between collections
COMMANDS = (
    "demo",
    "init",
    "forecast",
    "replay",
    "what-if",
    "compare",
    "sweep",
    "convert",
    "run",
    "doctor",
    "feed",
    "tail",
    "decode",
    "inspect",
)


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        from importlib.metadata import version  # late, to keep `--help` quick

        print(f"tickcast {version('tickcast')}")
        raise typer.Exit


def _options(
    _: Annotated[bool, typer.Option("--version", help="Show the release and exit.", callback=_print_version)] = False,
) -> None:
    pass


def build() -> typer.Typer:
    app = typer.Typer(
        help="Streaming density forecasts and VaR, the same in a backtest as on the live feed.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for name in COMMANDS:
        command = importlib.import_module(f"tickcast.commands.{name.replace('-', '_')}").command
        app.command(name, short_help=command.__doc__.partition("\n")[0])(command)
    return app


def main() -> None:
    # Imports make a great many objects that live to the end. Walking them, then and at exit, is a fifth of a short run.
    gc.set_threshold(_GC_THRESHOLD)
    atexit.register(gc.freeze)
    try:
        build()(prog_name="tickcast")
    except (TickcastError, OSError) as error:
        print(f"tickcast: {error}", file=sys.stderr)
        sys.exit(USER_ERROR)
