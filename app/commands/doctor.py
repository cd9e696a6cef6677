from typing import Annotated

from typer import Exit, Option

from tickcast.commands._live import connect
from tickcast.commands._options import BrokersOption, ConfigArgument, SetOption, TargetOption
from tickcast.engine.base.errors import TickcastError


def command(
    config: ConfigArgument,
    brokers: BrokersOption,
    state: Annotated[
        str | None, Option(metavar="DIR_OR_URL", help="The workers' snapshots, to check the config against.")
    ] = None,
    target: TargetOption = None,
    assignments: SetOption = None,
) -> None:
    """Check the topics, the rights and the state that `run` would use, and change nothing."""
    from tickcast.config import load_config, parse_overrides
    from tickcast.engine.pipeline import Pipeline
    from tickcast.engine.shards import split
    from tickcast.live.decoder import Decoder
    from tickcast.live.doctor import check_pipeline, examine
    from tickcast.live.services import Services
    from tickcast.state.store import CheckpointStore

    loaded = load_config(config, target, parse_overrides(assignments or ()))
    shards = [shard for pipeline in loaded.pipelines for shard in split(pipeline)]
    for pipeline in loaded.pipelines:
        Pipeline(pipeline)
    Decoder(loaded.live)
    with connect(brokers, loaded.live) as log:
        findings = examine(log, loaded.live, [shard.name for shard in shards])
        lines: list[tuple[str, str]] = list(findings)
        for shard in shards if state else ():
            try:
                how = check_pipeline(Services(log, CheckpointStore(state or ""), loaded.live), shard)
                lines.append(("ok", f"'{shard.name}' {how}."))
            except (TickcastError, OSError) as error:
                lines.append(("error", str(error)))
    for level, text in lines:
        print(f"{level:<8}{text}")
    errors, warnings = (sum(level == wanted for level, _ in lines) for wanted in ("error", "warning"))
    print(f"Errors: {errors}. Warnings: {warnings}." + ("" if state else " Give --state to check the state too."))
    if errors:
        raise Exit(1)
