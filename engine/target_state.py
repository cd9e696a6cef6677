"""One target's models, and its forecasts while they wait for their outcomes."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.stateful import State, Stateful
from tickcast.engine.clocks.protocol import Clock, Slot, Tick
from tickcast.engine.config import PipelineConfig
from tickcast.engine.models.context import Context
from tickcast.engine.models.protocols import Combiner, Expert, Prediction
from tickcast.engine.results import Forecast, Score
from tickcast.engine.risk.calibration import Calibration
from tickcast.engine.spec import PUBLISHED


@dataclass(slots=True)
class _Waiting:
    slot: Slot
    origin: int
    forecasts: dict[str, Forecast]
    memos: dict[str, State]


class TargetState(Stateful):
    state_fields = ("models", "calibrations")

    def __init__(
        self, target: str, config: PipelineConfig, clock: Clock, context_for: Callable[[str], Context]
    ) -> None:
        self.target = target
        self.name = config.output_name(target)
        self.config = config
        self.clock = clock
        self.models: dict[str, Expert | Combiner] = {}
        for name, resolved in config.resolved_models.items():
            try:
                self.models[name] = resolved.build(resolved.settings, context_for(name))
            except TickcastError as error:
                raise TickcastError(f"models.{name}: {error}") from None
        self.experts = [model for model in self.models.values() if isinstance(model, Expert)]
        self.calibrations = {
            horizon: Calibration(config.calibration, config.levels, horizon)
            for horizon in (config.horizons if config.calibration.enabled else ())
        }
        self.waiting: list[_Waiting] = []
        self._plan = [
            (name, self.models[name], resolved.inputs, resolved.reported or name == PUBLISHED)
            for name, resolved in config.resolved_models.items()
        ]

    def score(self, tick: Tick) -> list[Score]:
        """Meets the forecasts now due with their outcomes, from which the combiners and the calibration learn."""
        scores, still_waiting = [], []
        for entry in self.waiting:
            outcome = self.clock.outcome(tick, self.target, entry.slot)
            if outcome is None:
                still_waiting.append(entry)
                continue
            scores += [Score(forecast, outcome.time, outcome.value) for forecast in entry.forecasts.values()]
            if not math.isnan(outcome.value):
                self._learn(entry, outcome.value)
        self.waiting = still_waiting
        return scores

    def _learn(self, entry: _Waiting, outcome: float) -> None:
        horizon = entry.slot.horizon
        for name, memo in entry.memos.items():
            combiner = self.models[name]
            assert isinstance(combiner, Combiner)
            combiner.update(horizon, memo, outcome)
        if self.calibrations and (published := entry.forecasts.get(PUBLISHED)):
            self.calibrations[horizon].update(published.levels_used, published.density.cdf(outcome))

    def predict(self, tick: Tick) -> list[Forecast]:
        forecasts: list[Forecast] = []
        for slot in self.clock.slots(tick, self.target):
            entry = _Waiting(slot, tick.time, {}, {})
            made: dict[str, Prediction | None] = {}
            for name, model, inputs, reported in self._plan:
                if isinstance(model, Expert):
                    prediction = model.predict(slot.horizon)
                else:
                    answer = model.predict(slot.horizon, [made[source] for source in inputs])
                    if answer is not None and answer.memo is not None:
                        entry.memos[name] = answer.memo
                    prediction = answer if isinstance(answer, Prediction) else None
                made[name] = prediction
                if prediction is not None and reported:
                    calibrated = name == PUBLISHED and self.calibrations
                    levels = self.calibrations[slot.horizon].levels() if calibrated else self.config.levels
                    entry.forecasts[name] = self._forecast(entry, name, prediction, levels)
            if entry.forecasts or entry.memos:
                self.waiting.append(entry)
                forecasts += entry.forecasts.values()
        return forecasts

    def _forecast(self, entry: _Waiting, model: str, prediction: Prediction, used: tuple[float, ...]) -> Forecast:
        horizon, _, outcome_time = entry.slot
        density, diagnostics = prediction.density, prediction.diagnostics
        levels = self.config.levels
        return Forecast(self.name, model, horizon, entry.origin, outcome_time, density, levels, used, diagnostics)

    def state(self) -> State:
        waiting = [
            {
                "slot": list(entry.slot),
                "origin": entry.origin,
                "forecasts": {name: [one.density, list(one.levels_used)] for name, one in entry.forecasts.items()},
                "memos": entry.memos,
            }
            for entry in self.waiting
        ]
        return super().state() | {"waiting": waiting}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.waiting = []
        for saved in state["waiting"]:
            entry = _Waiting(Slot(*saved["slot"]), saved["origin"], {}, saved["memos"])
            for name, (density, used) in saved["forecasts"].items():
                entry.forecasts[name] = self._forecast(entry, name, Prediction(density), tuple(used))
            self.waiting.append(entry)
