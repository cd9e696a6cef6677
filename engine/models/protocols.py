"""The two protocols. An expert gives densities; a combiner turns other models' densities into one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from pydantic import Field

from tickcast.engine.base.arrays import DeviceArray
from tickcast.engine.base.settings import Settings
from tickcast.engine.base.stateful import State, Stateful
from tickcast.engine.densities.density import Density
from tickcast.engine.models.context import Context
from tickcast.engine.models.learner import Learner


@dataclass(slots=True)
class Members:
    """A bank's many densities, left on the device for a combiner that weighs them itself.

    `components` (5, n) follows `layouts.components`. A column keeps its place from tick to tick, and n only grows. Its
    weight is 1 if the member has a forecast, else 0 with finite filler. `features` (n, d) describes the members for
    clustering, where their own variance and degrees of freedom do not. Both are valid until the bank's next step.
    """

    components: DeviceArray
    features: DeviceArray | None = None

    @property
    def parts(self) -> DeviceArray:
        """Another name for `components`."""
        return self.components


@dataclass(slots=True)
class Prediction:
    """What a model's `predict` returns.

    Parameters
    ----------
    density : Density
        The forecast, in the units of the target after its transform.
    diagnostics : mapping of str to float, optional
        Figures to publish beside it, named `name` or `group/item`. They are not state.
    members : Members, optional
        From a bank: its many densities, for a combiner that weighs them itself.
    memo : dict, optional
        From a combiner: what it needs in order to learn. It waits with the forecast, in checkpoints too, and comes back
        to `update` with the outcome.

    Examples
    --------
    >>> from tickcast import Density, Prediction
    >>> Prediction(Density.normal(0.0, 1.2), {"weight/garch": 0.7}).density.sd
    1.2
    """

    density: Density
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    members: Members | None = None
    memo: State | None = None


@dataclass(slots=True)
class Abstention:
    """What a combiner's `predict` returns when it has no forecast yet, but wants to learn from the outcome.

    Parameters
    ----------
    memo : dict
        It comes back to `update` with the outcome, as a `Prediction`'s does.

    Examples
    --------
    >>> from tickcast import Abstention, Density
    >>> Abstention({"densities": [Density.normal(0.0, 1.0)]})
    Abstention(memo={'densities': [Density(mean=0, sd=1, components=1)]})
    """

    memo: State


class Model(Stateful):
    Settings: ClassVar[type[Settings]] = Settings

    def __init__(self, settings: Any, context: Context) -> None:
        self.context = context
        self.device = context.device

    def parameters(self) -> Mapping[str, float]:
        """Optional: the estimates behind this tick's forecasts, by name, for a backtest's `parameters`.

        It is called after `predict`, only when they are asked for, and must change nothing.
        """
        return {}


class Expert(Model, Learner, ABC):
    """The base of a model that forecasts from data. docs/guides/extending.md has a whole example.

    At each tick the pipeline calls `update(tick)`, and then `predict` for each horizon. It must read no clock, file or
    global random state. Test it with `check_model`.

    Parameters
    ----------
    settings : Settings
        The model's table in the config, as an instance of the class's `Settings`.
    context : Context
        Its view of the pipeline.

    Attributes
    ----------
    Settings : type
        Set it on the class, to a subclass of `tickcast.Settings`, if the model has keys.
    state_fields : tuple of str
        Set it on the class, to the names of the attributes that change. A checkpoint holds these and nothing else.

    Examples
    --------
    >>> import tickcast
    >>> class Standard(tickcast.Expert):
    ...     def predict(self, horizon):
    ...         variance = horizon if self.context.config.cumulative else 1
    ...         return tickcast.Prediction(tickcast.Density.normal(0.0, variance**0.5))
    >>> _ = tickcast.register("standard", Standard)
    >>> config = {"horizons": [4], "cumulative": True, "models": {"combined": {"kind": "standard"}}}
    >>> pipeline = tickcast.create_pipeline(config, target="y")
    >>> pipeline.feed([tickcast.Observation("y", "2024-01-02", 0.3)])[0].forecasts[0].density
    Density(mean=0, sd=2, components=1)
    """

    @abstractmethod
    def predict(self, horizon: int) -> Prediction | None:
        """The forecast from this tick, or None if there is none. Called once for each tick and horizon.

        Parameters
        ----------
        horizon : int
            How many ticks ahead. If `context.config.cumulative`, forecast the sum over that many ticks.
        """


class CombinerSettings(Settings):
    """The base of a combiner's settings.

    Examples
    --------
    >>> import tickcast
    >>> class TrimmedSettings(tickcast.CombinerSettings):
    ...     drop: int = 1
    >>> TrimmedSettings(inputs=["garch", "ewma", "sv"])
    TrimmedSettings(inputs=('garch', 'ewma', 'sv'), drop=1)
    """

    inputs: tuple[str, ...] = Field(min_length=1)
    """The names of the models to combine."""


class Combiner(Model, ABC):
    """The base of a model that forecasts from other models' densities. docs/guides/extending.md has a whole example.

    Its parameters, `Settings` and `state_fields` are as for `Expert`, and its settings extend `CombinerSettings`.

    Examples
    --------
    >>> import tickcast
    >>> class Widest(tickcast.Combiner):
    ...     def predict(self, horizon, inputs):
    ...         densities = [one.density for one in inputs if one is not None]
    ...         return tickcast.Prediction(max(densities, key=lambda one: one.sd)) if densities else None
    ...     def update(self, horizon, memo, outcome):
    ...         pass
    >>> _ = tickcast.register("widest", Widest)
    >>> inputs = {"quick": {"kind": "white_noise", "warm_up": 5}, "slow": {"kind": "white_noise"}}
    >>> tickcast.check_model(inputs | {"combined": {"kind": "widest", "inputs": list(inputs)}}, ticks=50)
    """

    Settings: ClassVar[type[Settings]] = CombinerSettings

    @abstractmethod
    def predict(self, horizon: int, inputs: Sequence[Prediction | None]) -> Prediction | Abstention | None:
        """Combines this tick's forecasts. Called once for each tick and horizon.

        Parameters
        ----------
        horizon : int
            How many ticks ahead.
        inputs : sequence of Prediction or None
            In the order of the `inputs` setting. None is a model that has no forecast.
        """

    @abstractmethod
    def update(self, horizon: int, memo: State, outcome: float) -> None:
        """Learns from an outcome. It is not called for one that is missing, or for a forecast without a memo.

        Parameters
        ----------
        horizon : int
            That of the forecast.
        memo : dict
            What its `Prediction` or `Abstention` carried.
        outcome : float
            The target after its transform.
        """
