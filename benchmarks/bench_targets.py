"""A tick of `returns` on many stocks, with every reported model's quantiles, VaR, ES and scores, and with its share of
the refits. It is the mean of 63 ticks that follow five years of real prices, so that every window is full. Release 0.2
has objects for each target, so it is timed on 90 of the stocks and scaled up. The 5,000 targets are the stocks again,
each copy with noise of its own."""

import json

from benchmarks.measure import Figure, duration, shared_file
from benchmarks.released import run_script

TITLE = "Many targets"
_TICK = """
import json, sys, time
import numpy as np, pandas as pd, tickcast

path, count, settings = sys.argv[1], int(sys.argv[2]), json.loads(sys.argv[3])
stocks = pd.read_csv(path, index_col=0, parse_dates=True)[:1321].dropna(axis=1).iloc[:, :450]
prices = stocks.to_numpy()[:, np.arange(count) % stocks.shape[1]]
prices[:, 450:] *= np.exp(0.002 * np.random.default_rng(0).normal(size=prices[:, 450:].shape).cumsum(axis=0))
names = tuple(f"s{number}" for number in range(count))
frames = [tickcast.Frame(names, day.value // 1000, row) for day, row in zip(stocks.index, prices)]
pipeline = tickcast.create_pipeline("returns", target=names, settings=settings, device="cpu")

def tick(frame):
    (result,) = pipeline.feed([frame])
    if hasattr(result, "score_batches"):
        from tickcast.engine.columns import score
        return score(result.score_batches)
    return [(one.forecast.summary_values(), one.log_score, one.crps, one.pit) for one in result.scores]

for frame in frames[:-70]:
    pipeline.feed([frame])
for frame in frames[-70:-63]:
    tick(frame)
start = time.perf_counter()
for frame in frames[-63:]:
    tick(frame)
print((time.perf_counter() - start) / 63)
"""


def _seconds(targets: int, released: bool = False, **settings: str) -> float:
    data = shared_file("data/equity/sp500_2010_2021_yahoo.csv.gz")
    return float(run_script(_TICK, data, targets, json.dumps(settings), released=released))


def run() -> list[Figure]:
    before = 5 * _seconds(90, released=True)
    same, preset, large = _seconds(450, defaults="0.2"), _seconds(450), _seconds(5000)
    baseline, growth = f"release 0.2: {duration(before)}", large / 5000 / (preset / 450)
    rows = {"450 stocks, with the models of release 0.2": same, "450 stocks, with today's preset": preset}
    return [
        *(
            Figure(work, duration(ours), baseline, f"{before / ours:.1f} times", "10 times", before >= 10 * ours)
            for work, ours in rows.items()
        ),
        Figure(
            "5,000 targets",
            duration(large),
            f"450: {duration(preset)}",
            f"{growth:.2f} times the cost of a target",
            "linear",
            growth <= 1.1,
        ),
    ]
