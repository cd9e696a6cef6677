"""The transformed series that a pipeline's models asked for, each computed once a tick."""

from collections.abc import Container, Iterable, Mapping
from math import isnan, nan

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.counts import Counts
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.stateful import State, Stateful
from tickcast.engine.features.domain import needs_positives
from tickcast.engine.features.expressions import EVERY_OTHER, MINUS, OVER, TARGET, parse_expression
from tickcast.engine.features.transforms import OutOfDomainError, make_step, split_steps


class Feature(Stateful):
    """One series through a chain of steps. `value` is this tick's, or NaN if it is missing."""

    state_fields = ("steps", "value")

    def __init__(self, series: str, steps: tuple[str, ...], divisor: str | None = None) -> None:
        self.series = series
        self.divisor = divisor
        self.terms: list[str] = []  # of a difference, which is taken where no series has the whole as its name
        self.steps = [make_step(step) for step in steps]
        self.value = nan


class Panel:
    """One feature of each of many series. `names` only grows, and `values` (names,) holds this tick's."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.features: list[Feature] = []
        self.values: Floats = np.empty(0)

    def add(self, feature: Feature) -> None:
        self.names.append(feature.series)
        self.features.append(feature)

    def gather(self) -> None:
        self.values = np.array([feature.value for feature in self.features])


class Features(Stateful):
    def __init__(self, transform: str, counts: Counts) -> None:
        self.transform = split_steps(transform)
        self.series: set[str] = set()  # all that any feature reads
        self.required: set[str] = set()  # those that the data must hold
        self.differences: dict[str, list[str]] = {}  # the terms of each source such as `a - b`
        self.targets = Panel()
        self._by_target = {TARGET: self.targets}  # by expression
        self._everything: Panel | None = None
        self._in_everything: set[str] = set()
        self._features: dict[str, Feature] = {}
        self._counts = counts

    def get(self, series: str, steps: tuple[str, ...]) -> Feature:
        """A series by its exact name."""
        self.required.add(series)
        return self._find([series], steps)

    def of_source(self, source: str, steps: tuple[str, ...], subtracts: bool = True) -> Feature:
        """From the two parts that `parse_expression` gives. Unless it `subtracts`, `a - b` can only be a name."""
        if source == EVERY_OTHER:
            raise TickcastError("only a replay's data can say which series '*' means. List them by name.")
        names = [name.strip() for name in source.split(OVER, maxsplit=1)]
        self.required.update(name for name in names if not name.endswith("?"))
        feature = self._find([name.removesuffix("?") for name in names], steps)
        if subtracts and len(names) == 1 and len(terms := [name.strip() for name in source.split(MINUS)]) == 2:
            feature.terms = self.differences[feature.series] = [name.removesuffix("?") for name in terms]
            self.required.update(name for name in terms if not name.endswith("?"))
            self.series.update(feature.terms)
        return feature

    def unneeded(self, present: Container[str]) -> set[str]:
        """The `series` that data with these need not hold. `a - b` is one series if the data has such a one."""
        names = {name for whole, terms in self.differences.items() for name in (terms if whole in present else [whole])}
        read = {name for one in self._features.values() if not one.terms for name in (one.series, one.divisor)}
        return names - read

    def _find(self, names: list[str], steps: tuple[str, ...]) -> Feature:
        key = " | ".join((OVER.join(names), *steps))
        if key not in self._features:
            self._features[key] = Feature(names[0], steps, *names[1:])
            self.series.update(names)
        return self._features[key]

    def of_target(self, target: str, expression: str) -> Feature:
        """An expression in which the word `target` is that series after the pipeline's transform."""
        source, steps = parse_expression(expression)
        return self.get(target, self.transform + steps) if source == TARGET else self.of_source(source, steps)

    def of_targets(self, expression: str) -> Panel:
        """An expression for each target, now and as more join."""
        if expression not in self._by_target:
            panel = self._by_target[expression] = Panel()
            for target in self.targets.names:
                panel.add(self.of_target(target, expression))
        return self._by_target[expression]

    def add_target(self, target: str) -> None:
        for expression, panel in self._by_target.items():
            panel.add(self.of_target(target, expression))

    def everything(self) -> Panel:
        """The panel of every series in the data. Asking for it makes the pipeline listen to all of them."""
        if self._everything is None:
            self._everything = Panel()
        return self._everything

    @property
    def wants_everything(self) -> bool:
        return self._everything is not None

    def update(self, values: Mapping[str, float]) -> list[str]:
        """Moves every feature on by one tick. Returns the series whose value the pipeline's transform cannot take."""
        if self._everything is not None and not self._in_everything.issuperset(values):
            self.admit(sorted(values.keys() - self._in_everything))  # sorted: the order of arrival must not matter
        skipped = set()
        for feature in self._features.values():
            value = values.get(feature.series, nan)
            if feature.divisor is not None:
                value /= values.get(feature.divisor) or nan
            elif feature.terms and value != value:
                value = values.get(feature.terms[0], nan) - values.get(feature.terms[1], nan)
            for step in feature.steps:
                try:
                    value = step(value)
                except OutOfDomainError:
                    skipped.add(feature.series)
                    value = nan
            feature.value = value
        for series in sorted(skipped):
            self._counts.add("not_positive", series)
        for panel in self._by_target.values():
            panel.gather()
        if self._everything is not None:
            self._everything.gather()
        transformed = (self._features.get(" | ".join((name, *self.transform))) for name in sorted(skipped))
        return [feature.series for feature in transformed if feature and isnan(feature.value)]

    def skipped_among(self, targets: Container[str]) -> dict[str, int]:
        """By target, the count of its values that were zero or less under a log, and so were never scored."""
        if not any(map(needs_positives, self.transform)):
            return {}
        return {name: count for name, count in self._counts.by_cause.get("not_positive", {}).items() if name in targets}

    def admit(self, names: Iterable[str]) -> None:
        for name in names:
            self._in_everything.add(name)
            self.everything().add(self.get(name, self.transform))

    def state(self) -> State:
        return {
            "everything": list(self._everything.names) if self._everything else [],
            "features": {key: feature.state() for key, feature in self._features.items()},
        }

    def restore(self, state: State) -> None:
        self.admit(state["everything"])
        for key, feature in self._features.items():
            feature.restore(state["features"][key])
        self._features = {key: self._features[key] for key in state["features"]}
