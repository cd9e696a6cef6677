"""The `tickcast` command."""

import importlib
import pkgutil
import sys

import typer

from tickcast import commands
from tickcast.engine.errors import TickcastError

USER_ERROR = 2


def build() -> typer.Typer:
    app = typer.Typer(
        help="Streaming density forecasts and VaR, the same in a backtest as on the live feed.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(lambda: None)
    for module in pkgutil.iter_modules(commands.__path__):
        if not module.name.startswith("_"):
            app.command(module.name)(importlib.import_module(f"tickcast.commands.{module.name}").command)
    return app


def main() -> None:
    try:
        build()(prog_name="tickcast")
    except (TickcastError, OSError) as error:
        print(f"tickcast: {error}", file=sys.stderr)
        sys.exit(USER_ERROR)
