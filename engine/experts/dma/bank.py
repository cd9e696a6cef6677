"""The filters of every model for one horizon, in standardised units."""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.device import Device
from tickcast.engine.base.stateful import State, Stateful
from tickcast.engine.experts.dma.migration import from_format_1
from tickcast.engine.experts.dma.model_space import ModelSpace
from tickcast.engine.experts.dma.settings import DmaSettings
from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.layouts import dma as layout
from tickcast.engine.kernels.layouts.components import COMPONENT_ROWS, SD, TAIL

_BOUND = 100.0  # times the prior variance


class KalmanBank(Stateful):
    state_fields = ("steps", "seen", "arrangement")
    device_fields = ("models", "theta", "gain", "covariance", "issued")
    arrangement = 2  # the checkpoint format that brought in this order of the models

    def __init__(self, settings: DmaSettings, space: ModelSpace, horizon: int, device: Device) -> None:
        self.device, self.space, self.horizon = device, space, horizon
        self.kernels = device.kernels("dma")
        self.steps = 0
        self.seen = 0
        self.params = layout.Params(
            count=space.count,
            alpha=settings.alpha,
            floor=settings.floor / space.count,
            tail=1.0 / settings.dof if settings.dof else 0.0,
            forgets=settings.filter != "ssp",
            bound=_BOUND * settings.prior_variance,
            # Forecasts that overlap repeat much the same observed about h times over.
            evidence=1.0 / horizon,
            memory=float(horizon),
        )
        models = np.zeros((layout.MODEL_ROWS, space.padded))
        grid = np.array(settings.grid).T
        models[: len(grid)] = grid[:, space.numbers % grid.shape[1]]
        models[[layout.NOISE, layout.ISSUED_NOISE]] = 1.0
        self.models = device.upload(models)
        components = np.zeros((COMPONENT_ROWS, space.padded))
        components[SD], components[TAIL] = 1.0, self.params.tail
        self.components = device.upload(components)
        self.theta, self.gain = device.zeros(space.rows * LANES), device.zeros(space.rows * LANES)
        self.issued = device.zeros((horizon, 2, space.padded))
        self.covariance = device.zeros(space.entries * LANES)
        self.kernels.start(space.blocks, self.covariance, settings.prior_variance)

    def step(
        self, outcome: float, next_pair: Floats, now: Floats, since_issue: float = 1.0, since_last_step: float = 1.0
    ) -> Floats:
        """Learns the outcome (or NaN) of the forecast made `horizon` steps ago, and forecasts from `now`.

        `next_pair` holds the regressors whose outcome comes at the next step. Returns the kernel's summary.
        """
        filters = layout.Filters(self.models, self.theta, self.gain, self.covariance, self.issued, self.components)
        outcome = outcome if self.steps >= self.horizon else math.nan
        observed = layout.Outcome(outcome, self.steps % self.horizon, self.seen, since_issue, since_last_step)
        summary: Floats = self.kernels.step(
            self.space.blocks, filters, self.params, np.array((next_pair, now)), observed
        )
        self.steps += 1
        self.seen += not math.isnan(outcome)
        return summary

    def restore(self, state: State) -> None:
        if "arrangement" not in state:
            state = from_format_1(state, self.space) | {"arrangement": self.arrangement}
        super().restore(state)
