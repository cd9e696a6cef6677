"""Which settings a pipeline goes on under, given the config that was asked for and the identity in its stored state."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeAlias

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.releases import RELEASES
from tickcast.engine.config import DEFAULTS, PipelineConfig

Identity: TypeAlias = dict[str, Any]

_MAX_DIFFERENCES = 5


class OtherConfigError(TickcastError):
    """The message lists the settings that differ."""


def release_of(identity: Identity) -> str:
    """The release whose defaults and presets filled in an identity. Up to 0.2 they were the same, and not recorded."""
    return str(identity.get(DEFAULTS, RELEASES[0]))


def continued(
    saved: Identity, config: PipelineConfig, fit: Callable[[PipelineConfig], PipelineConfig] = lambda config: config
) -> PipelineConfig:
    """`config` if it agrees with `saved`, or else the same words as the release of `saved` read them.

    `fit` completes a reading before it is compared, as with a target found in the data. If neither agrees, the user
    has changed something: OtherConfigError names that, and not what the releases differ in.
    """
    release = release_of(saved)
    if release not in RELEASES:
        raise TickcastError(f"The state of '{saved['name']}' has the settings of release {release}: upgrade tickcast.")
    differences: list[str] = []
    for reading in (config, config.as_read_by(release)):
        if reading is not None:
            fitted = fit(reading)
            if not (differences := config_differences(saved, fitted.identity(), fitted.chosen_keys(release))):
                return fitted
    raise OtherConfigError(listed(differences))


def earlier_settings_notes(asked: PipelineConfig, running: PipelineConfig) -> list[str]:
    """What to tell the user if a pipeline goes on under an earlier release's settings; otherwise nothing."""
    if running.defaults == asked.defaults:
        return []
    return [
        f"'{running.name}' goes on under the settings of release {running.defaults}, with which its state was made. "
        f"To move to those of {asked.defaults}, replay the history into an empty state directory; a live pipeline "
        f"also needs a new name. To stay without this note, set {DEFAULTS}={running.defaults}."
    ]


def config_differences(saved: Identity, current: Identity, chosen: Collection[str] = ()) -> list[str]:
    """Between two identities. `chosen` holds the keys of `current` that are not at their default as of `saved`.

    A setting that a later release added is no difference while it gives the earlier behaviour.
    """
    added = (key for key in current if key not in saved and (key in chosen or key.endswith(".kind")))
    return [
        f"{key} was {saved.get(key, 'unset')} and is now {current.get(key, 'unset')}"
        for key in (*saved, *added)
        if key != DEFAULTS and saved.get(key) != current.get(key)
    ]


def listed(differences: Sequence[str]) -> str:
    more = len(differences) - _MAX_DIFFERENCES
    return "; ".join(differences[:_MAX_DIFFERENCES]) + (f"; and {more} more" if more > 0 else "")
