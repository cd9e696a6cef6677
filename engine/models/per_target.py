"""Runs an `Expert` or a `Combiner`, of which each target has its own, as a batch."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from tickcast.engine.base.arrays import Bools, Floats
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.stateful import State
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.densities.batch import Densities
from tickcast.engine.densities.density import Density
from tickcast.engine.models.batch import BatchModel, Predictions
from tickcast.engine.models.context import BatchContext
from tickcast.engine.models.diagnostics import NO_DIAGNOSTICS, Diagnostics
from tickcast.engine.models.protocols import Abstention, Expert, Model, Prediction


class PerTarget(BatchModel):
    """Its memo is a list of the targets' own."""

    def __init__(self, build: type[Model], settings: Any, context: BatchContext) -> None:
        super().__init__(settings, context)
        self.models: list[Any] = []
        self._build, self._settings = build, settings
        self._is_expert = issubclass(build, Expert)

    def add_targets(self, count: int) -> None:
        joined = self.context.targets[self.size : self.size + count]
        self.models += [self._build(self._settings, self.context.of(target)) for target in joined]
        self.size += count

    def update(self, tick: Tick) -> None:
        for model in self.models if self._is_expert else ():
            model.update(tick)

    def settle(self) -> None:
        for model in self.models if self._is_expert else ():
            model.settle()

    def predict(self, horizon: int, inputs: Sequence[Predictions], wanted: Bools) -> Predictions:
        sources = [source.by_target() for source in inputs]
        each: list[Prediction | None] = [None] * self.size
        memos: list[State | None] = [None] * self.size
        for row in wanted.nonzero()[0].tolist():
            model = self.models[row]
            answer = model.predict(horizon) if self._is_expert else model.predict(horizon, [s[row] for s in sources])
            if isinstance(answer, Prediction) and isinstance(answer.density, Density):
                each[row] = answer
            elif answer is not None and (self._is_expert or not isinstance(answer, Abstention)):
                raise self._wrong_type(answer)
            if answer is not None and not self._is_expert:
                memos[row] = answer.memo
        figures = [one.diagnostics if one else {} for one in each]
        return Predictions(
            Densities.of([one.density if one else None for one in each]),
            self._diagnostics(figures),
            memos if any(memo is not None for memo in memos) else None,
            each,
        )

    def parameters(self) -> Diagnostics:
        """A model may have an attribute of its own by that name."""
        each: list[Any] = [model.parameters() if callable(model.parameters) else {} for model in self.models]
        return self._diagnostics(each, "parameters")

    def _diagnostics(self, figures: Sequence[Mapping[str, float]], what: str = "diagnostics") -> Diagnostics:
        try:
            diagnostics = Diagnostics.of(figures) if any(figures) else NO_DIAGNOSTICS
            if diagnostics.values.ndim == 2:
                return diagnostics
        except (AttributeError, TypeError, ValueError):
            pass
        raise TickcastError(f"models.{self.context.name}: {what} must be a dict of single numbers, by name.")

    def _wrong_type(self, answer: object) -> TickcastError:
        found = type(answer).__name__
        if isinstance(answer, Prediction):
            found = f"Prediction that holds a {type(answer.density).__name__}"
        others = "None" if self._is_expert else "an Abstention or None"
        return TickcastError(
            f"models.{self.context.name}: {self._build.__name__}.predict returned a {found}. "
            f"It must return Prediction(density), with a tickcast.Density, or {others}."
        )

    def learn(self, horizon: int, memo: Sequence[State | None], outcomes: Floats) -> None:
        for model, own, outcome in zip(self.models, memo, outcomes.tolist(), strict=False):
            if own is not None and not math.isnan(outcome):
                model.update(horizon, own, outcome)

    def states(self) -> list[State]:
        return [model.state() for model in self.models]

    def restore_states(self, states: Sequence[State]) -> None:
        for model, state in zip(self.models, states, strict=True):
            model.restore(state)


def build_model(kind: type[Model | BatchModel], settings: Any, context: BatchContext) -> BatchModel:
    build = kind.variant(settings) if issubclass(kind, BatchModel) else kind
    return build(settings, context) if issubclass(build, BatchModel) else PerTarget(build, settings, context)
