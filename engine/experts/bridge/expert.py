"""Dynamic model averaging on the release clock: over bridge equations on every subset of the strongest indicators."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.settings import Settings
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.clocks.release.choices import MIN_PAIRS
from tickcast.engine.clocks.release.clock import monthly_clock
from tickcast.engine.clocks.release.news import effects_in_turn
from tickcast.engine.clocks.release.shortlist import Shortlist
from tickcast.engine.clocks.release.table import CENTRE, SCALE, scaling_of, standardised
from tickcast.engine.clocks.release.view import Snapshot, View
from tickcast.engine.densities.density import Density
from tickcast.engine.experts.bridge.design import regressor
from tickcast.engine.kernels.cpu import bridge
from tickcast.engine.models.context import Context
from tickcast.engine.models.protocols import Expert, Prediction

_PRIOR_VARIANCE = 0.1  # of a standardised coefficient
_MAX_OWN_LAG = 3.0  # sds: a disaster says little about the period after it


class BridgeDmaSettings(Settings):
    max_indicators: int = Field(8, ge=1, le=12)
    """How many series are on offer. Those that have moved most with the target are taken."""
    min_series: int = Field(1, ge=1)
    """It makes no forecast while the data holds fewer monthly or faster indicators than this."""
    max_horizon: int | None = Field(None, ge=-1)
    """It makes no forecast beyond this horizon."""
    window: int = Field(120, ge=24, le=1000)
    """The most past periods that the filters run through."""
    forgetting: float = Field(0.99, ge=0.95, le=1.0)
    """The forgetting factor of the coefficients."""
    kappa: float = Field(0.92, ge=0.5, le=1.0)
    """The decay of the moving average of squared errors."""
    alpha: float = Field(0.99, gt=0.0, le=1.0)
    """The forgetting factor of the models' probabilities."""
    dof: float = Field(8.0, gt=2.0)
    """The degrees of freedom of each model's Student-t forecast."""
    outliers: float = Field(5.0, ge=2.0)
    """A period teaches nothing if a value in it lies this many interquartile ranges from the median."""


@dataclass(slots=True)
class _Average:
    """(models,) each, in the target's units."""

    weights: Floats
    means: Floats
    sds: Floats
    density: Density | None = None

    @property
    def mean(self) -> float:
        return float((self.weights * self.means).sum())


class BridgeDma(Expert):
    """The filters run from the start of the window on each release, as the rows depend on which months are known."""

    Settings = BridgeDmaSettings
    reads_releases = True
    state_fields = ("shortlist",)

    def __init__(self, settings: BridgeDmaSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.settings, self.clock = settings, monthly_clock(context.clock, "bridge_dma")
        self.target = self.clock.targets[context.target]
        self.shortlist = Shortlist(self.clock.every_series(), self.target, settings.max_indicators, monthly=True)
        self._now = 0
        self._views: list[View] = []
        self._averages: dict[tuple[int, tuple[Snapshot, ...]], _Average | None] = {}
        self._columns: dict[tuple[int, Snapshot], Floats] = {}

    def update(self, tick: Tick) -> None:
        self._now, indicators = self.clock.period.number(tick.time), self.shortlist.indicators
        self.shortlist.update(self._now)
        enough = sum(one.monthly is not None for one in indicators.usable.values()) >= self.settings.min_series
        indicators.readers[self.context.name, self.context.target] = names = self.shortlist.names if enough else []
        self._views = [*filter(None, (indicators.usable[name].monthly for name in names)), self.target]
        latest = tuple(view.before for view in self._views)
        self._averages = {key: one for key, one in self._averages.items() if key[1] == latest}
        self._columns = {key: column for key, column in self._columns.items() if key[1] in latest}

    def predict(self, horizon: int) -> Prediction | None:
        settings, due = self.settings, self._now + horizon
        if len(self._views) == 1 or (settings.max_horizon is not None and horizon > settings.max_horizon):
            return None
        if (found := self._average(due, tuple(view.now for view in self._views))) is None:
            return None
        if found.density is None:
            found.density = Density.mixture(found.weights, found.means, found.sds, settings.dof).reduced()
        inclusion = np.einsum("km,m->k", _subsets(len(self.shortlist.names)), found.weights).tolist()
        diagnostics = {f"inclusion/{name}": share for name, share in zip(self.shortlist.names, inclusion, strict=True)}
        if self.clock.explains(horizon):
            diagnostics |= effects_in_turn(
                self._views, lambda known: one.mean if (one := self._average(due, known)) else None
            )
        return Prediction(found.density, diagnostics)

    def _average(self, due: int, known: tuple[Snapshot, ...]) -> _Average | None:
        if (due, known) not in self._averages:
            self._averages[due, known] = self._run(due, known) if all(one.times.size for one in known) else None
        return self._averages[due, known]

    def _run(self, due: int, known: tuple[Snapshot, ...]) -> _Average | None:
        settings, period, target = self.settings, self.clock.period, known[-1]
        y = target.by_period(period, due, settings.window + 1)
        scaling = scaling_of(y[:, None], settings.outliers, 1.0)[:, 0]
        if not scaling[SCALE]:
            return None
        lagged = target.by_period(period, period.number(int(target.times[-1])), y.size)
        own = np.clip(np.nan_to_num(standardised(lagged, scaling, clip=False)), -_MAX_OWN_LAG, _MAX_OWN_LAG)
        columns = np.array([self._column(due, series) for series in known[:-1]])
        y = np.where(columns[:, 1].any(axis=0), np.nan, standardised(y, scaling, clip=False))[:-1]
        if np.count_nonzero(~np.isnan(y)) < MIN_PAIRS:
            return None
        design = np.column_stack([np.ones(own.size), own, *columns[:, 0]])
        prior = _PRIOR_VARIANCE * np.vstack([np.ones((2, 1 << len(columns))), _subsets(len(columns))])
        found = bridge.average(design, y, prior, settings.forgetting, settings.kappa, settings.alpha, settings.dof)
        weights = np.exp(found[bridge.LOG_WEIGHT] - found[bridge.LOG_WEIGHT].max())
        means, sds = (
            scaling[CENTRE] + scaling[SCALE] * found[bridge.MEAN],
            scaling[SCALE] * found[bridge.VARIANCE] ** 0.5,
        )
        return _Average(weights / weights.sum(), means, sds)

    def _column(self, due: int, series: Snapshot) -> Floats:
        """(2, rows): an indicator's standardised regressor, 0 where it is missing; and 1 where it is an outlier."""
        if (due, series) not in self._columns:
            x = regressor(series, self.clock.period.months, due, self.settings.window + 1)
            centre, scale, low, high = scaling_of(x[:, None], self.settings.outliers, 1.0)[:, 0]
            self._columns[due, series] = np.array(
                [np.nan_to_num((x - centre) / (scale or np.inf)), (x < low) | (x > high)]
            )
        return self._columns[due, series]


def _subsets(count: int) -> Floats:
    """(count, 2^count): 1 where a model holds an indicator."""
    return (np.arange(1 << count) >> np.arange(count)[:, None] & 1).astype(float)
