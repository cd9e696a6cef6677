"""Which changes of config a live pipeline takes, and how the journal records one."""

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.config import PipelineConfig
from tickcast.engine.pipeline import Pipeline
from tickcast.live.journal import Decision, Journal
from tickcast.live.settings import LiveSettings
from tickcast.state.carrying import carry
from tickcast.state.changes import ConfigChange, change_to, config_with
from tickcast.state.continuation import Identity, OtherConfigError, listed

AFRESH = (
    "To start afresh, give the pipeline a new name in its config. It then reads the input from its start, and starts "
    "cold unless you first replay its history under that name into the same --state."
)


def allowed_change(asked: PipelineConfig, running: PipelineConfig, settings: LiveSettings) -> ConfigChange | None:
    """Additions need no leave. Were losses as free, an old worker in a rollout would undo what a new one added."""
    made = f"The state of '{asked.name}' was made with another config"
    try:
        change = change_to(asked, running)
    except OtherConfigError as differences:
        raise TickcastError(f"{made}: {differences}. No state can be kept, so use that config. {AFRESH}") from None
    if change and change.losses and not settings.accept_changes:
        raise TickcastError(
            f"{made}: {listed(change.losses)}. Use that config, or run once with --set live.accept_changes=true, "
            "which keeps the state of all that did not change."
        )
    return change


def change_step(change: ConfigChange) -> Decision:
    return {"kind": "config", "identity": change.new.identity(), "summary": str(change)}


def apply_change(pipeline: Pipeline, step: Decision) -> None:
    """The same call makes the change live, and makes it again in a recovery or an audit."""
    carry(pipeline, ConfigChange.between(pipeline.config, config_with(step["identity"])))


def identities_from(journal: Journal, first: int) -> list[Identity]:
    """Those that the changes from an offset on led to."""
    steps = (step for _, entry in journal.entries(max(first, journal.start)) for step in entry.steps)
    return [step["identity"] for step in steps if isinstance(step, dict) and step["kind"] == "config"]
