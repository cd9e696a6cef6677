"""Made-up vintages, and short ways to run the release clock on them."""

import numpy as np

from tickcast.engine.base.times import DAY, Period
from tickcast.engine.clocks.release.view import period_starts
from tickcast.engine.config import PipelineConfig
from tickcast.engine.events import Idle, Vintage, arrival
from tickcast.engine.models.checks import published
from tickcast.engine.pipeline import Pipeline

MONTH, QUARTER = Period(months=1), Period(months=3)
FIRST_RELEASE = 12 * 20  # the month of the first vintage: January 1990, for data from 1970


def months(count, step=1):
    return period_starts(MONTH, step * np.arange(count))


def made_up_vintages(years=4, seed=0):
    """Levels of quarterly `gdp`, out on the 28th of each month, and monthly `ip` and `jobs`, both out on the 15th.

    Every vintage revises its last six values.
    """
    random, count = np.random.default_rng(seed), FIRST_RELEASE + 12 * years
    cycle = np.convolve(random.normal(size=count + 3), [1.0, 0.6, 0.3, 0.1], "valid")
    logs = {name: (0.2 + 0.4 * cycle + 0.2 * random.normal(size=count)).cumsum() for name in ("gdp", "ip", "jobs")}
    events = []
    for month in range(FIRST_RELEASE, count):
        for name, day, step in (("ip", 14, 1), ("jobs", 14, 1), ("gdp", 27, 3)):
            known = logs[name][: month // step * step].reshape(-1, step).mean(axis=1)
            known[-6:] += 0.05 * random.normal(size=6)
            events.append(Vintage(name, months(known.size, step), np.exp(known / 100), MONTH.start(month) + day * DAY))
    return events


def altered(events, change):
    """The vintages with `change(vintage)` as their values."""
    return [Vintage(one.series, one.times, change(one), one.known_at) for one in events]


def midas(form="ar_umidas", *indicators, **settings):
    if not indicators and form not in ("ar", "random_walk"):
        indicators = ("ip | log_return",)
    return {"kind": "midas", "form": form, "indicators": indicators, "replications": 200, **settings}


def release_config(model=None, clock=(), **changes):
    table = {
        "target": "gdp",
        "transform": "log_return",
        "horizons": [-1, 0, 1],
        "clock": {"kind": "release", **dict(clock)},
        "models": {"combined": model or midas()},
    }
    return PipelineConfig.parse(table | changes)


def results_of(config, events):
    return Pipeline(config).feed([*sorted(events, key=arrival), Idle()])


def forecasts_of(config, events):
    return published(results_of(config, events))
