import contextlib
import logging
import signal
import sys
import time
from typing import TYPE_CHECKING, Annotated

from typer import Option

from tickcast.engine.base.errors import TickcastError

if TYPE_CHECKING:
    from tickcast.demo import Demo
    from tickcast.engine.events import Data, Frame

_SECONDS_A_DAY = 0.5


def command(
    live: Annotated[
        bool, Option("--live", help="Serve the live page, and play 2020 to 2022 at two days a second.")
    ] = False,
    port: Annotated[
        int | None,
        Option(min=0, max=65535, help="The port of the live page. By default 9464, or a free one if that is taken."),
    ] = None,
) -> None:
    """Stream real prices through the live worker. It needs no broker and no files."""
    from tickcast.demo import Demo, compiling_ahead, load_prices
    from tickcast.engine.base.times import to_iso

    if port is not None and not live:
        raise TickcastError("--port is that of the live page: add --live.")
    logging.getLogger("tickcast.live").setLevel(logging.ERROR)  # advice on brokers and cold starts is for operators
    days, demo = load_prices(), Demo()
    span = f"{to_iso(days[0].time)} to {to_iso(days[-1].time)}"
    print(
        f"Streaming the S&P 500 and {len(days[0].series) - 1} of its stocks, {span}, through the live worker.",
        flush=True,
    )
    with compiling_ahead(), demo.working():
        if live:
            _play(demo, days, port)
        else:
            _catch_up(demo, days)
    _print_results(demo)


def _catch_up(demo: "Demo", days: list["Frame"]) -> None:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TimeElapsedColumn

    from tickcast.demo import BOOK_DAYS, book_on

    console = Console(stderr=True)
    events: list[Data] = [*days[:-BOOK_DAYS], book_on(days[-BOOK_DAYS]), *days[-BOOK_DAYS:]]
    print("A first run also compiles the models' kernels, which takes about a minute.", file=sys.stderr, flush=True)
    columns = SpinnerColumn(), "Forecasting", BarColumn(), "{task.completed:,} days", TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("", total=len(days))
        demo.stream(events, lambda done: progress.update(task, completed=done - 1))


def _play(demo: "Demo", days: list["Frame"], port: int | None) -> None:
    """Returns on Ctrl-C."""
    from tickcast.demo import FIRST_PACED_DAY
    from tickcast.engine.base.times import to_time
    from tickcast.live.monitor.server import MonitorServer

    settings = demo.config.live.monitor
    try:
        server = MonitorServer(demo, settings.host, settings.port if port is None else port)
    except TickcastError:
        if port is not None:
            raise TickcastError(
                f"The live page cannot be served on port {port}. Choose another, or 0 for any."
            ) from None
        server = MonitorServer(demo, settings.host, 0)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    history = [day for day in days if day.time < to_time(FIRST_PACED_DAY)]
    with server:
        print(f"Open {server.url} in a browser. Ctrl-C ends the demo.", flush=True)
        _catch_up(demo, history)
        with contextlib.suppress(KeyboardInterrupt):
            for day in days[len(history) :]:
                demo.stream([day])
                time.sleep(_SECONDS_A_DAY)
            print("The data has ended. The page stays until Ctrl-C.", flush=True)
            while True:
                time.sleep(60)


def _print_results(demo: "Demo") -> None:
    from tickcast.demo import FIRST_SCORED_DAY, density_chart
    from tickcast.engine.base.times import to_iso
    from tickcast.replay.books.printing import print_books
    from tickcast.replay.scoreboard import print_scoreboard

    forecast = demo.latest()
    figures = forecast.summary()
    print(f"\nThe index's return on the trading day after {to_iso(forecast.origin)}, in percent:\n")
    print(*density_chart(forecast, sys.stdout.encoding), sep="\n")
    print(
        f"\nmean {figures['mean']:.2f}   sd {figures['sd']:.2f}   VaR 1% {figures['var_01']:.2f}   "
        f"ES 1% {figures['es_01']:.2f}   VaR 5% {figures['var_05']:.2f}   ES 5% {figures['es_05']:.2f}"
    )
    print(f"\nScores from {FIRST_SCORED_DAY[:4]} on. Each forecast used only what was known at its origin.\n")
    print_scoreboard(demo.scores())
    print("\nThe same worker follows a book of these stocks, in part hedged with the index.\n")
    print_books({"pipelines": {"book": {"config": demo.config.pipelines[1].identity()}}, "books": {"book": demo.book}})
