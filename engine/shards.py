"""Cuts a pipeline of many targets into shards, which give the same results as the whole.

Every shard hears all series, so all have the same ticks, and forecasts only its own targets. It is a pipeline with a
name of its own, and so has its own checkpoints and journal. The first keeps the name of the whole, so that a change in
the number of shards meets the stored state, and is refused.
"""

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.config import PipelineConfig, shard_name

_CLOCKS = ("period", "bars")


def split(config: PipelineConfig) -> list[PipelineConfig]:
    """The shards, of which there are no more than named targets; or the pipeline itself if it is not to be cut."""
    if config.shard is not None:
        raise TickcastError("shard: tickcast numbers the shards itself. Set only `shards`.")
    count = config.shards if config.targets_everything else min(config.shards, len(config.targets))
    if count <= 1:
        return [config]
    _refuse_ties(config)
    shards = []
    for number in range(count):
        own = {"name": shard_name(config.name, number), "shard": number}
        shards.append(PipelineConfig.parse(config.model_dump() | own))
        shards[-1].earlier_tables.update({release: {**one, **own} for release, one in config.earlier_tables.items()})
    return shards


def _refuse_ties(config: PipelineConfig) -> None:
    """A settings class says that its targets learn from each other by `ties_targets`: the key that makes them."""
    clock = config.resolved_clock
    ties = [] if clock.kind in _CLOCKS else [f"clock.kind = {clock.kind}"]
    for name, model in config.resolved_models.items():
        if key := getattr(model.settings, "ties_targets", None):
            ties.append(f"models.{name}.{key}")
    if ties:
        raise TickcastError(
            f"shards: {ties[0]} ties the targets of '{config.name}' to each other, so shards would change its "
            "forecasts. Set shards = 1."
        )
