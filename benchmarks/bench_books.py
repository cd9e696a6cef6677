"""The preset `book`, with both its horizons, on made-up prices whose windows are full. A tick has every model's
quantiles, VaR, ES and scores, and its share of the assets' refits. A live worker also finds each book's contributions
to its VaR, which is timed apart. A trade is timed from its event to the book's new figures and contributions. The
baseline has the same three views for one day ahead, in NumPy, with `arch` fitting a GJR model with skewed-t shocks to
each. It is given the assets' volatilities for nothing, and for 1,000 books it is timed on one and scaled up."""

import json
import subprocess
import sys
import time

import numpy as np
from arch import arch_model

import tickcast
from benchmarks.measure import Figure, best_seconds, duration, growth
from tickcast.engine.base.times import DAY
from tickcast.engine.columns import score
from tickcast.engine.risk.books import measuring

TITLE = "Books"
_HISTORY, _HELD, _TIMED = 1000, 12, 10  # ticks: before the books, until all horizons have outcomes, and timed


def _returns(assets: int, days: int) -> np.ndarray:
    random = np.random.default_rng(0)
    volatility = np.exp(0.4 * np.sin(np.arange(days) / 40))[:, None]
    return 0.01 * volatility * (random.standard_t(6, (days, 1)) + random.standard_t(5, (days, assets)))


def _seconds(assets: int, books: int, positions: int) -> tuple[float, float, float]:
    """A tick, its contributions, and a trade."""
    names, random = tuple(f"s{number}" for number in range(assets)), np.random.default_rng(1)
    prices = np.cumprod(1 + _returns(assets, _HISTORY + _HELD + _TIMED), axis=0)
    frames = [tickcast.Frame(names, (20_000 + day) * DAY, row) for day, row in enumerate(prices)]
    pipeline = tickcast.create_pipeline("book", device="cpu")
    pipeline.feed(frames[:_HISTORY])
    for book in range(books):
        chosen = random.choice(assets, positions, replace=False)
        rows = [tickcast.Position(names[asset], 1e4 * random.normal(0.3)) for asset in chosen]
        pipeline.feed([tickcast.Positions(rows, frames[_HISTORY].time, f"b{book}")])

    def tick(frame: tickcast.Frame) -> tuple[float, float]:
        start = time.perf_counter()
        (result,) = pipeline.feed([frame])
        pipeline.settle()
        score(result.score_batches)
        scored = time.perf_counter()
        measuring.at_close(pipeline.books, ["var_01"])
        return scored - start, time.perf_counter() - scored

    def trade() -> object:
        pipeline.feed([tickcast.Positions([tickcast.Position("s0", 10.0)], frames[-1].time + DAY, "b0", is_trade=True)])
        return measuring.latest(pipeline.books, ["b0"], ["var_01"])

    pipeline.feed([frames[_HISTORY]])
    views = pipeline.books.views  # each book gets a full past of its own P&L, which spares a thousand slow ticks
    views.own[...] = random.standard_t(6, views.own.shape)
    views.own_gross[...] = abs(views.own)
    pipeline.feed(frames[_HISTORY + 1 : -_TIMED - 1])
    tick(frames[-_TIMED - 1])
    whole, contributions = np.mean([tick(frame) for frame in frames[-_TIMED:]], axis=0).tolist()
    return whole, contributions, best_seconds(trade, 20)


def _baseline(positions: int) -> float:
    returns, values = 100 * _returns(positions, _HISTORY), np.random.default_rng(1).normal(0.3, size=positions)
    sds = returns.std(axis=0)
    shocks = returns / sds

    def var(series: np.ndarray) -> float:
        model = arch_model(series / series.std(), "Zero", p=1, o=1, q=1, dist="skewt")
        fit = model.fit(disp="off", show_warning=False)
        sd = series.std() * np.sqrt(fit.forecast(reindex=False).variance.iloc[-1, 0])
        return -sd * model.distribution.ppf(0.01, fit.params.to_numpy()[-2:])

    own = returns @ np.roll(values, 1)
    return best_seconds(lambda: [var(series) for series in (own, returns @ values, shocks @ (values * sds))], 3)


def _large() -> list[float]:
    """In a process of its own, for its peak memory in GB."""
    script = (
        "import resource; from benchmarks.bench_books import _seconds;"
        "print([*_seconds(3000, 1000, 100)[:2], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20])"
    )
    return json.loads(subprocess.run([sys.executable, "-c", script], stdout=subprocess.PIPE, check=True).stdout)


def _against(work: str, ours: float, baseline: float, target: float) -> Figure:
    ratio, limit = f"{baseline / ours:.0f} times", duration(target)
    return Figure(work, duration(ours), f"NumPy and arch: {duration(baseline)}", ratio, limit, ours <= target)


def run() -> list[Figure]:
    (tick, shares, trade), plain, (large, large_shares, memory) = _seconds(500, 1, 500), _baseline(500), _large()
    many = "1,000 books of 100 positions over 3,000 assets, and their total"
    return [
        _against("A tick of a book of 500 positions", tick, plain, 0.005),
        Figure("Its contributions", duration(shares)),
        _against("New risk after a trade in it", trade, plain, 0.005),
        _against(f"A tick of {many}", large, 1000 * _baseline(100), 1.0),
        Figure("Their contributions", duration(large_shares)),
        Figure("The peak memory of that process", f"{memory:.2f} GB", target="2 GB", met=memory < 2),
        growth("100 books against 10", _seconds(300, 100, 100)[0], _seconds(300, 10, 100)[0], "linear"),
        growth("500 positions against 50", tick, _seconds(50, 1, 50)[0], "linear"),
    ]
