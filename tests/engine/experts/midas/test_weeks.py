"""A weekly indicator of a monthly target, in months of four weeks and of five."""

import numpy as np
import pytest

from tests.support.vintages import MONTH, forecasts_of, midas, months, release_config
from tickcast.engine.base.times import DAY
from tickcast.engine.clocks.release.view import period_numbers
from tickcast.engine.events import Vintage

NOISE = 0.25


@pytest.mark.parametrize("summed", [True, False], ids=["sum", "mean"])
def test_months_of_five_weeks_are_as_well_forecast_as_their_densities_say(summed):
    random, weeks = np.random.default_rng(0), np.arange(2 * DAY, MONTH.start(420), 7 * DAY)
    x, month = random.normal(size=weeks.size), period_numbers(MONTH, weeks)
    counts = np.bincount(month)
    y = np.bincount(month, x) * (0.5 if summed else 2.0 / counts) + NOISE * random.normal(size=counts.size)
    long = np.flatnonzero(counts == 5)[-70:]
    events = [
        Vintage(name, times, values, MONTH.start(due + 1))
        for due in long.tolist()
        for name, times, values in (("gdp", months(due), y[:due]), ("x", weeks[month <= due], x[month <= due]))
    ]

    def error_and_sd(**settings):
        model = midas("umidas", "x", lags=6, replications=56, **settings)
        forecasts = forecasts_of(release_config(model, {"period": "1mo"}, transform="none", horizons=[-1]), events)
        mean, sd = np.array([one.density.moments() for one in forecasts]).T
        return np.sqrt(((mean - y[long]) ** 2).mean()), sd.mean()

    (error, sd), (by_date, _) = error_and_sd(), error_and_sd(align_weeks=False)
    assert sd == pytest.approx(NOISE, rel=0.15)
    assert error == pytest.approx(sd, rel=0.2)
    assert by_date > 1.25 * error
