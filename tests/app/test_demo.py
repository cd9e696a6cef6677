import json
import re
import signal
import socket
import subprocess
import sys

import pandas as pd
import pytest

from tests.support.live import wait_for
from tests.support.monitoring import fetch
from tickcast import backtest, demo
from tickcast.commands import demo as demo_command
from tickcast.engine.base.device import Device
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.densities.density import Density
from tickcast.engine.results import Forecast


def test_the_demo_prints_what_a_replay_of_its_data_gives(cli, tmp_path):
    done = cli("demo", cwd=tmp_path)
    text = done.stdout
    assert len(done.stderr.splitlines()) == 1, done.stderr  # that it compiles, and no advice for operators
    days = demo.load_prices()
    prices = pd.DataFrame(
        [day.values for day in days], pd.to_datetime([day.time for day in days], unit="us"), days[0].series
    )
    replayed = backtest("index", prices, target=demo.TARGET, start=demo.FIRST_SCORED_DAY)
    last = replayed.forecasts.query("model == 'combined'").sort_values("origin").iloc[-1]
    assert f"VaR 1% {last.var_01:.2f}   ES 1% {last.es_01:.2f}" in text
    for row in replayed.scores.itertuples():
        assert re.search(rf"^{row.model} +1 +{row.n:,} +{row.log_score:.3f} ", text, re.MULTILINE)
    assert replayed.scores["n"].nunique() == 1 and not list(tmp_path.iterdir())
    held = pd.DataFrame({"quantity": demo.SHARES, "date": prices.index[-demo.BOOK_DAYS]})
    risk = backtest("book", prices, positions=held).record["books"]["book"]["risk"][0]
    assert f"over 1 day is {risk['var_01']:,.0f}, in USD" in text


def test_the_live_demo_serves_paced_days_and_ends_cleanly():
    def origin():
        pipelines = json.loads(fetch(f"{url}/status.json")[1])["pipelines"]
        return (pipelines and pipelines[0]["origin"]) or ""

    command = [sys.executable, "-m", "tickcast", "demo", "--live"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            url = next(line for line in process.stdout if line.startswith("Open")).split()[1]
            wait_for(lambda: origin() > "2020-01-02", 300)
            assert origin() < "2021" and "tickcast live" in fetch(f"{url}/")[1]
        finally:
            process.send_signal(signal.SIGTERM)
        text = process.stdout.read()
    assert process.returncode == 0 and "log score" in text, text


def test_the_second_process_runs_the_garch_fit_and_the_filter(monkeypatch):
    asked, kernels = set(), Device.kernels
    monkeypatch.setattr(Device, "kernels", lambda device, module: asked.add(module) or kernels(device, module))
    demo.compile_late_kernels()
    assert {"garch", "cluster_filters", "books"} <= asked


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "skfolio", None)
    with pytest.raises(TickcastError, match="pip install skfolio"):
        demo.load_prices()


def test_the_chart_peaks_over_the_median_even_in_ascii():
    levels = (0.01, 0.05)
    forecast = Forecast("p", "combined", 1, 0, None, Density.normal(0.0, 1.0), levels, levels)
    top, *_, marks, _ = lines = demo.density_chart(forecast, "ascii")
    assert "".join(lines).isascii() and "^-2.33" in marks
    assert top[re.search(r"\^[+-]0\.00", marks).start()] == "#"


def test_a_port_that_is_taken_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(TickcastError, match="on port"):
        demo_command._play(demo.Demo(), [], taken.getsockname()[1])
