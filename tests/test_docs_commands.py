"""Every command line in the docs runs as it is written, on real data. Only addresses and topics are the test's own."""

import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pandas as pd
import pytest

from tests.support.live import WorkerProcess, wait_for
from tests.test_docs import PAGES, blocks

BROKER = "127.0.0.1:9092"
NOT_RUN = (
    *("CONFIG DATA...", "PRICES..."),  # synopses
    *("--device cuda", "kafka.example.com", "kafka-1:9092", "tcp://scheduler", "md.quotes"),  # a reader's own systems
)


def scenarios(page):
    """Each block's commands. An audit goes on from the block before it."""
    found = []
    for block in blocks(page, "text"):
        lines = [line.removeprefix("$ ") for line in block.replace("\\\n", "").splitlines()]
        commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("tickcast ")]
        if "kafka://" in block:
            found[-1] += commands
        elif commands and not any(mark in block for mark in NOT_RUN):
            found.append(commands)
    return found


def cases(live):
    return [
        pytest.param(page, commands, id=f"{page}-{number}")
        for page in PAGES
        if page != "docs/tutorials/book.md"  # which has a test of its own
        for number, commands in enumerate(scenarios(page))
        if any(BROKER in command for command in commands) == live
    ]


@pytest.fixture(scope="module")
def files(shared, tmp_path_factory):
    """All that the examples name. The large files are cut down."""
    folder, data = tmp_path_factory.mktemp("files"), shared / "data"
    for path in [*data.glob("macro/*.xlsx"), data / "macro/USREC.csv", data / "volatility/spx_rv_predictors.csv"]:
        shutil.copy(path, folder)
    shutil.copy(data / "macro/fred_qd_2025.csv", folder / "fred_qd.csv")
    shutil.copy(data / "vendor/investing_de_monthly_eurostoxx.csv", folder / "eurostoxx.csv")
    daily = pd.read_csv(folder / "spx_rv_predictors.csv", index_col=0).rename(columns={"spx_close": "SPX"})
    panel = pd.read_csv(data / "equity/sp500_2010_2021_yahoo.csv.gz", index_col=0).loc["2017":"2019-06"]
    for name, table in {
        "prices.csv": daily.loc["2018":, ["SPX"]],
        "history.csv": daily.loc["2019":"2021-02-10"],
        "new-prices.csv": daily.loc["2021-02-11":, ["SPX"]],
        "rv.csv": daily.loc["2006-10":"2006-12"],
        "panel.csv": panel[["SPX", "AAPL", "GE", "JPM", "KO", "XOM"]],
        "stocks.csv": panel[["SPX", "GE", "KO"]],
        "spy_1min.csv": pd.read_csv(data / "intraday/spy_1min_2025-07.csv.gz", index_col=0, nrows=2500),
    }.items():
        table.to_csv(folder / name)
    (folder / "positions.csv").write_text("series,quantity\nSPX,100\n")
    panel[["GE", "KO"]].to_parquet(folder / "prices.parquet")
    (folder / "desk.toml").write_text('preset = "returns"\ntarget = "SPX"\n')
    (folder / "universe.toml").write_text(blocks("docs/guides/shards.md", "toml")[0])
    (folder / "experts.toml").write_text(blocks("docs/methods/returns.md", "toml")[0])
    return folder


@pytest.fixture
def desk(files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "desk"))
    return tmp_path / "desk"


def check_results(command, desk):
    if "--out" in command:
        table = "scores.csv" if command[0] == "replay" else "comparison.csv"
        assert pd.read_csv(desk / command[command.index("--out") + 1] / table)["n"].min() > 0


@pytest.mark.parametrize(("page", "commands"), cases(live=False))
def test_commands_on_files(page, commands, desk, cli):
    for command in commands:
        done = cli(*command)
        check_results(command, desk)
        shown = PAGES[page].read_text().partition(f"$ tickcast {shlex.join(command)}\n")[2].partition("```")[0]
        assert (done.stderr + done.stdout).startswith(shown)


@pytest.mark.parametrize(("page", "commands"), cases(live=True))
def test_commands_on_kafka(page, commands, desk, cli, broker):
    """`run` and `tail` get a terminal of their own, as it were, and whatever is fed must bring forecasts."""
    own, watched = f"--set=live.prefix={desk.parent.name}", desk / "tail.txt"
    with ExitStack() as running:
        for written in commands:
            name, *arguments = (word.replace(BROKER, broker.address) for word in [*written, own])
            if name == "run":
                wait_for(running.enter_context(WorkerProcess(desk / "run.log", *arguments)).is_ready, 200)
            elif name == "tail":
                output = running.enter_context(watched.open("w"))
                tail = subprocess.Popen([sys.executable, "-m", "tickcast", name, *arguments], stdout=output)
                running.enter_context(tail)
                running.callback(tail.kill)
            else:
                cli(name, *arguments)
                check_results(written, desk)
            if name == "feed":
                wait_for(lambda: cli("tail", "--once", "--topic=scores", "--brokers", broker.address, own).stdout, 60)
        wait_for(lambda: not watched.exists() or "var_01" in watched.read_text(), 60)
