"""DMA and the M-Filter beside release 0.2, each in a process of its own. A tick includes every reported model's
quantiles and scores. The 100 targets of `volatility` are the S&P 500's realized variance, each copy with noise of its
own. The M-Filter weighs three densities with 500 draws at two horizons, as `risk` does. Release 0.2 has objects for
each target, so there it is timed on 100 of the 1,000 and scaled up. The backtest has an intercept and 12 optional
regressors, with constant forgetting, and is the quickest of five, with its table of forecasts and its scores."""

from benchmarks.measure import Figure, duration, shared_file
from benchmarks.released import run_script

TITLE = "Filters for many targets"
_TICKS = """
import sys, time
import numpy as np, pandas as pd, tickcast

def seconds(pipeline, names, values, timed):
    times = []
    for day, row in enumerate(values):
        frame, start = tickcast.Frame(tuple(names), day * 86_400_000_000, row), time.perf_counter()
        for result in pipeline.feed([frame]) if day >= len(values) - timed - 3 else pipeline.feed([frame])[:0]:
            if hasattr(result, "score_batches"):
                from tickcast.engine.columns import score
                score(result.score_batches)
            else:
                [(one.forecast.summary_values(), one.log_score, one.crps, one.pit) for one in result.scores]
        times.append(time.perf_counter() - start)
    return np.median(times[-timed:])

count, random = int(sys.argv[1]), np.random.default_rng(0)
targets = [f"s{number}" for number in range(count)]
"""
_VOLATILITY = f"""{_TICKS}
data = pd.read_csv(sys.argv[2], index_col=0).dropna(subset="rv5")[:150]
copies = data[["rv5"]].to_numpy() * random.lognormal(0.0, 0.2, (len(data), count))
pipeline = tickcast.create_pipeline("volatility", target=targets, device="cpu")
print(seconds(pipeline, [*targets, *data], np.hstack([copies, data.to_numpy(float)]), 30))
"""
_M_FILTER = f"""{_TICKS}
mean = {{"kind": "dma", "beta": 0, "warm_up": 20, "report": False}}
inputs = {{name: mean | {{"kappa": kappa}} for name, kappa in zip("abc", (0.9, 0.94, 0.99))}}
weighed = {{"kind": "clusters", "inputs": list(inputs), "incompleteness": "none", "weight_step": 0.01, "draws": 500}}
config = {{"horizons": [1, 10], "models": inputs | {{"combined": weighed}}}}
pipeline = tickcast.create_pipeline(config, target=targets, device="cpu")
print(seconds(pipeline, targets, random.standard_t(6, (55, count)), 15))
"""
_BACKTEST = """
import time
import numpy as np, pandas as pd, tickcast

names, values = [f"x{number}" for number in range(13)], np.random.default_rng(0).normal(size=(1500, 13))
values[1:, 0] += 0.3 * values[:-1, 1:6].sum(axis=1)
data = pd.DataFrame(values, pd.date_range("2000-01-01", periods=1500), names)
config, times = {"models": {"combined": {"kind": "dma", "optional": names[1:], "filter": "constant"}}}, []
for _ in range(6):
    start = time.perf_counter()
    result = tickcast.backtest(config, data, target="x0", device="cpu")
    result.forecasts, result.scores
    times.append(time.perf_counter() - start)
print(min(times))
"""


def _beside(work: str, ours: float, before: float, target: str = "", met: bool | None = None) -> Figure:
    return Figure(work, duration(ours), f"release 0.2: {duration(before)}", f"{before / ours:.1f} times", target, met)


def run() -> list[Figure]:
    data, both = shared_file("data/volatility/spx_rv_predictors.csv"), (False, True)
    many, one = ([run_script(_VOLATILITY, count, data, released=old) for old in both] for count in (100, 1))
    wide = run_script(_M_FILTER, 1000, released=False), 10 * run_script(_M_FILTER, 100, released=True)
    narrow, whole = ([run_script(script, 1, released=old) for old in both] for script in (_M_FILTER, _BACKTEST))
    return [
        _beside("A tick of `volatility`, 100 targets", many[0], many[1], "5 times", many[1] >= 5 * many[0]),
        _beside("The same for one target", one[0], one[1], "no slower", one[0] <= one[1]),
        _beside("A tick of the M-Filter and its inputs, 1,000 targets", *wide),
        _beside("The same for one target", narrow[0], narrow[1], "no slower", narrow[0] <= narrow[1]),
        _beside("A whole backtest of DMA: 4,096 models, 1,500 rows", whole[0], whole[1], "250 ms", whole[0] <= 0.25),
    ]
