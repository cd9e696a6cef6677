"""A pipeline's models and calibrations for all its targets, and their forecasts while they wait for the outcomes."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Bools, DeviceArray, Ints
from tickcast.engine.base.device import Device
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.stateful import State
from tickcast.engine.clocks.protocol import Clock, Slot, Tick
from tickcast.engine.columns import ForecastBatch, ScoreBatch
from tickcast.engine.config import PipelineConfig
from tickcast.engine.densities.batch import Densities
from tickcast.engine.features.expressions import TARGET
from tickcast.engine.models.batch import BatchModel, Predictions
from tickcast.engine.models.context import BatchContext
from tickcast.engine.models.diagnostics import Diagnostics
from tickcast.engine.models.parameters import parameters_of
from tickcast.engine.models.per_target import build_model
from tickcast.engine.risk.calibration import Calibration
from tickcast.engine.spec import PUBLISHED


@dataclass(slots=True)
class Waiting:
    """What was issued for one slot. `pending` (targets,) marks the targets whose outcome is still to come.

    `unreported` holds the forecasts of the target by inputs with `report = false`, which are scored but not published.
    """

    slot: Slot
    origin: int
    pending: Bools
    forecasts: dict[str, ForecastBatch]
    unreported: dict[str, ForecastBatch]
    memos: dict[str, Any]


class Forecaster:
    """The models are built when the first target joins. A checkpoint holds a state for each target."""

    def __init__(
        self, config: PipelineConfig, clock: Clock, device: Device, context_for: Callable[[str], BatchContext]
    ) -> None:
        self.config = config
        self.clock = clock
        self.device = device.serving("evaluation")  # where forecasts are read and scored
        self.names: list[str] = []  # of each row's outputs
        self.models: dict[str, BatchModel] = {}
        self.calibrations = {
            horizon: Calibration(config.calibration, config.levels, horizon, config.skips_zeros, self.device)
            for horizon in (config.horizons if config.calibration.enabled else ())
        }
        self.waiting: list[Waiting] = []
        self._made: dict[int, dict[str, Predictions]] = {}  # at the last tick, by horizon and model
        self._owned: Bools | None = None  # in a shard, the rows that it publishes
        self._context_for = context_for
        self._inputs = {name: model.inputs for name, model in config.resolved_models.items()}
        self._reported = [name for name, one in config.resolved_models.items() if one.reported or name == PUBLISHED]
        self._unreported = [name for name in _rival_inputs(config) if name not in self._reported]
        self._outcomes: Ints = np.zeros(0, np.int64)  # how many each target has had; never changed in place

    def add_targets(self, targets: Sequence[str]) -> None:
        self.names += map(self.clock.output_name, targets)
        if self.config.shard is not None:
            owned = np.array([self.config.owns(target) for target in targets])
            self._owned = owned if self._owned is None else np.append(self._owned, owned)
        self._outcomes = np.append(self._outcomes, np.zeros(len(targets), np.int64))
        for name, resolved in self.config.resolved_models.items():
            with _named(name):
                if name not in self.models:
                    self.models[name] = build_model(resolved.build, resolved.settings, self._context_for(name))
                self.models[name].add_targets(len(targets))
        for calibration in self.calibrations.values():
            calibration.add_targets(len(targets))

    def score(self, tick: Tick) -> list[ScoreBatch]:
        """Meets the forecasts now due with their outcomes, from which the combiners and the calibration learn."""
        scores, still_waiting, before = [], [], self._outcomes
        for entry in self.waiting:
            if outcomes := self.clock.outcomes(tick, entry.slot, entry.pending):
                earlier = before[: entry.pending.size]
                unreported = [ScoreBatch(batch, *outcomes, earlier) for batch in entry.unreported.values()]
                for name, batch in entry.forecasts.items():
                    scores.append(ScoreBatch(batch, *outcomes, earlier, unreported if name == PUBLISHED else ()))
                if entry.slot.horizon == self.config.horizons[0]:
                    self._outcomes = before.copy()
                    self._outcomes[: earlier.size] += outcomes.values == outcomes.values
                lessons = self.clock.lessons(outcomes.values)
                moves = np.where(lessons == 0.0, np.nan, lessons) if self.config.skips_zeros else lessons
                for name, memo in entry.memos.items():
                    self.models[name].learn(entry.slot.horizon, memo, moves)
                if self.calibrations:
                    issued = entry.forecasts[PUBLISHED]
                    self.calibrations[entry.slot.horizon].update(issued.densities, issued.levels_used, lessons)
                if outcomes.arrived is entry.pending or not (pending := entry.pending & ~outcomes.arrived).any():
                    continue
                entry.pending = pending
            still_waiting.append(entry)
        self.waiting = still_waiting
        return scores

    def predict(self, tick: Tick) -> list[ForecastBatch]:
        batches: list[ForecastBatch] = []
        self._made = {}
        for slot, asked in self.clock.slots(tick) if self.names else ():
            wanted = asked if self._owned is None else asked & self._owned
            made = self._made[slot.horizon] = {}
            for name, model in self.models.items():
                made[name] = model.predict(slot.horizon, [made[source] for source in self._inputs[name]], wanted)
            memos = {name: predictions.memo for name, predictions in made.items() if predictions.memo is not None}
            used = self.calibrations[slot.horizon].levels(made[PUBLISHED].densities) if self.calibrations else None
            self._wait(slot, tick.time, wanted, made, used, memos)
            batches += self.waiting[-1].forecasts.values()
        return batches

    def parameters(self) -> dict[str, Diagnostics]:
        """By model, the estimates behind the last tick's forecasts. Call it before the models settle."""
        found = {}
        for name, model in self.models.items():
            copies = self.config.resolved_models[name].kind in ("outlook", "volatility_driven")
            inputs = (made[source] for made in self._made.values() for source in self._inputs[name] if copies)
            passed_on = [figure for one in inputs for figure in one.diagnostics.names]
            found[name] = parameters_of(model, {horizon: made[name] for horizon, made in self._made.items()}, passed_on)
        return found

    def _wait(
        self,
        slot: Slot,
        origin: int,
        wanted: Bools,
        made: dict[str, Predictions],
        levels_used: DeviceArray | None,
        memos: dict[str, Any],
    ) -> None:
        when, levels = (slot.horizon, origin, slot.outcome_time), self.config.levels
        forecasts = {}
        for name in self._reported + self._unreported:
            densities, used = made[name].densities.to(self.device), levels_used if name == PUBLISHED else None
            forecasts[name] = ForecastBatch(
                self.names, name, *when, densities, wanted, levels, used, made[name].diagnostics
            )
        unreported = {name: forecasts.pop(name) for name in self._unreported}
        self.waiting.append(Waiting(slot, origin, wanted, forecasts, unreported, memos))

    def states(self) -> list[State]:
        """A state for each target, so that a checkpoint does not depend on how targets are batched."""
        models = {name: model.states() for name, model in self.models.items()}
        calibrations = {horizon: one.states() for horizon, one in self.calibrations.items()} if self.names else {}
        states: list[State] = [
            {
                "models": {name: each[row] for name, each in models.items()},
                "calibrations": {horizon: each[row] for horizon, each in calibrations.items()},
                "waiting": [],
                "outcomes": int(self._outcomes[row]),
            }
            for row in range(len(self.names))
        ]
        for entry in self.waiting:
            for row, state in self._entry_states(entry):
                states[row]["waiting"].append(state)
        return states

    def _entry_states(self, entry: Waiting) -> Iterator[tuple[int, State]]:
        memos = {name: self.models[name].memo_states(memo) for name, memo in entry.memos.items()}
        batches = entry.forecasts | entry.unreported
        issued = {name: (batch.densities.objects(), batch.host_levels()) for name, batch in batches.items()}
        for row in entry.pending.nonzero()[0].tolist():
            forecasts = {
                name: [densities[row], list(self.config.levels) if used is None else used[row].tolist()]
                for name, (densities, used) in issued.items()
                if densities[row] is not None
            }
            own_memos = {name: each[row] for name, each in memos.items() if each[row] is not None}
            yield row, {"slot": list(entry.slot), "origin": entry.origin, "forecasts": forecasts, "memos": own_memos}

    def restore_states(self, states: Sequence[State]) -> None:
        """One for each target that has been added, in their order."""
        for name, model in self.models.items():
            model.restore_states([state["models"][name] for state in states])
        for horizon, calibration in self.calibrations.items():
            calibration.restore_states([state["calibrations"][horizon] for state in states])
        self._outcomes = np.array([state.get("outcomes", 0) for state in states], np.int64)
        entries: dict[tuple[int, int, Slot], dict[int, State]] = {}
        for row, state in enumerate(states):
            repeats: Counter[tuple[int, Slot]] = Counter()  # two ticks of a release clock can have the same time
            for saved in state["waiting"]:
                origin, slot = key = saved["origin"], Slot(*saved["slot"])
                repeats[key] += 1
                entries.setdefault((origin, repeats[key], slot), {})[row] = saved
        self.waiting = []
        for (origin, _, slot), saved in sorted(entries.items(), key=lambda item: item[0]):
            self._restore_entry(slot, origin, [saved.get(row) for row in range(len(states))])

    def _restore_entry(self, slot: Slot, origin: int, rows: Sequence[State | None]) -> None:
        absent = None, self.config.levels
        issued = {
            name: [saved["forecasts"].get(name, absent) if saved else absent for saved in rows]
            for name in self._reported + self._unreported
        }
        made = {name: Predictions(Densities.of([density for density, _ in each])) for name, each in issued.items()}
        used = self.device.upload(np.array([levels for _, levels in issued[PUBLISHED]])) if self.calibrations else None
        memos = {
            name: model.restore_memo([saved["memos"].get(name) if saved else None for saved in rows])
            for name, model in self.models.items()
            if any(saved and name in saved["memos"] for saved in rows)
        }
        self._wait(slot, origin, np.array([saved is not None for saved in rows]), made, used, memos)


def _rival_inputs(config: PipelineConfig) -> list[str]:
    """The models that feed the published one and forecast the target itself, not a panel or another series."""
    models, found = config.resolved_models, {PUBLISHED}
    for name in reversed(models):  # each comes before its inputs
        if name in found and models[name].kind != "volatility_driven":  # whose inputs forecast a variance
            found.update(models[name].inputs)
    return [name for name in models if name in found and getattr(models[name].settings, "series", TARGET) == TARGET]


@contextmanager
def _named(model: str) -> Iterator[None]:
    try:
        yield
    except TickcastError as error:
        raise TickcastError(f"models.{model}: {error}") from None
