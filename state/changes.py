"""What a changed config means for a pipeline's state: which of it is kept, and what starts anew."""

from dataclasses import dataclass, field
from typing import Any

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.config import DEFAULTS, PipelineConfig, Resolved
from tickcast.state.continuation import Identity, OtherConfigError, config_differences, continued, listed, release_of

_CARRIED = ("levels", "target", "models.", "calibration.", "clock.grace", "clock.patience")


@dataclass
class ConfigChange:
    """From one config to the next. `restarted` are the models of both whose state is not kept.

    `additions` and `losses` describe it for the user. A loss drops something that was learnt or published.
    """

    old: PipelineConfig
    new: PipelineConfig
    restarted: set[str] = field(default_factory=set)
    additions: list[str] = field(default_factory=list)
    losses: list[str] = field(default_factory=list)

    @classmethod
    def between(cls, old: PipelineConfig, new: PipelineConfig) -> "ConfigChange":
        """Raises OtherConfigError if no state can be carried over."""
        differences = config_differences(old.identity(), now := new.identity(), now)
        barred = [line for line in differences if not line.startswith(_CARRIED)]
        if old.targets_everything != new.targets_everything or new.targets[: len(old.targets)] != old.targets:
            barred += [line for line in differences if line.startswith("target ")]  # banks keep a row for each
        elif old.targets != new.targets and old.resolved_clock.kind == "release":
            barred.append("a target is added, whose history the release clock has not kept as a target's")
        if barred:
            raise OtherConfigError(listed(barred))
        change = cls(old, new)
        change.additions += [f"the level {level:g} is added" for level in new.levels if level not in old.levels]
        change.losses += [f"the level {level:g} is removed" for level in old.levels if level not in new.levels]
        change.additions += [f"the target {name} is added, and starts cold" for name in new.targets[len(old.targets) :]]
        if len(old.targets) == 1 < len(new.targets):
            change.additions.append(f"outputs now name their target, as in '{new.output_name(old.targets[0])}'")
        change.losses += [line for line in differences if line.startswith(("calibration.", "clock."))]
        change.losses += [f"the model {name} is removed" for name in old.models if name not in new.models]
        for name, model in new.resolved_models.items():  # each after its inputs
            change._compare(name, old.resolved_models.get(name), model, differences)
        return change

    def _compare(self, name: str, old: Resolved | None, new: Resolved, differences: list[str]) -> None:
        if old is None:
            self.additions.append(f"the model {name} is added, and starts cold")
            return
        if old.reported != new.reported:
            said = f"the model {name} is {'now' if new.reported else 'no longer'} reported"
            (self.additions if new.reported else self.losses).append(said)
        if _own_settings(old) != _own_settings(new) or not set(old.inputs) <= set(new.inputs):
            self.losses += [line for line in differences if line.startswith(f"models.{name}.")]
        elif set(old.inputs) == set(new.inputs) and old.inputs != new.inputs:
            self.losses.append(f"the inputs of {name} are in another order")
        elif old.inputs == new.inputs and self.restarted.isdisjoint(new.inputs):
            return
        self.restarted.add(name)
        self.additions.append(f"the model {name} learns anew")

    def __str__(self) -> str:
        return "; ".join([*self.losses, *self.additions])


def _own_settings(model: Resolved) -> tuple[str, dict[str, Any]]:
    return model.kind, model.settings.model_dump(mode="json", exclude={"inputs"})


def change_to(asked: PipelineConfig, running: PipelineConfig) -> ConfigChange | None:
    """None if `asked` is what is running. It is read with the defaults and presets of the running one's release."""
    if agrees(asked, running.identity()):
        return None
    new = asked.as_read_by(running.defaults) or asked
    if new.shards == 1 and set(new.targets) >= set(running.targets) and running.targets:
        # Rows keep their order, whatever the user's. With shards it decides who owns a target, and must be kept.
        new = PipelineConfig.parse(new.model_dump() | {"target": list(dict.fromkeys(running.targets + new.targets))})
    return None if agrees(new, running.identity()) else ConfigChange.between(running, new)


def agrees(config: PipelineConfig, identity: Identity) -> bool:
    try:
        continued(identity, config)
    except OtherConfigError:
        return False
    return True


def config_with(identity: Identity, asked: PipelineConfig | None = None) -> PipelineConfig:
    """The config that has this identity: `asked` if it does, or else one that is rebuilt from the dotted keys."""
    if asked is not None and agrees(asked, identity):
        return continued(identity, asked)
    problem = "they cannot be read back"
    for depth in (1, -1):  # a further dot is part of a series' name, or opens a further table
        try:
            return continued(identity, PipelineConfig.parse(_nested(identity, depth)))
        except TickcastError as error:
            problem = str(error)
    raise TickcastError(
        f"The state of '{identity['name']}' was made with settings that cannot be used here ({problem}). "
        "Run the release and the plug-ins that made it."
    )


def _nested(identity: Identity, depth: int) -> dict[str, Any]:
    flags = (key for key in identity if key.startswith("models.") and key.endswith(".report"))
    models = [key.removeprefix("models.").removesuffix(".report") for key in flags]
    models.sort(key=len, reverse=True)  # a name may hold dots
    table: dict[str, Any] = {DEFAULTS: release_of(identity)}
    for key, value in identity.items():
        path = key.split(".", 1)
        if path[0] == "models":
            name = next(name for name in models if path[1].startswith(f"{name}."))
            path = ["models", name, path[1].removeprefix(f"{name}.")]
        *tables, last = *path[:-1], *path[-1].split(".", depth)
        inner = table
        for part in tables:
            inner = inner.setdefault(part, {})
        inner[last] = value
    return table
