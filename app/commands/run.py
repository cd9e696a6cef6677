import logging
import threading
from typing import Annotated

from typer import Exit, Option

from tickcast.commands._live import connect
from tickcast.commands._options import (
    BrokersOption,
    ConfigArgument,
    DeviceChoice,
    DeviceOption,
    SetOption,
    TargetOption,
)
from tickcast.commands._results import on_interrupt

GPU_FAULT = 4


def command(
    config: ConfigArgument,
    brokers: BrokersOption,
    state: Annotated[str, Option(metavar="DIR_OR_URL", help="Where snapshots are kept. Workers must share it.")],
    target: TargetOption = None,
    assignments: SetOption = None,
    device: DeviceOption = DeviceChoice.AUTO,
) -> None:
    """Forecast live from Kafka, exactly once, until stopped. Start several to share the pipelines."""
    from tickcast.config import load_config, parse_overrides
    from tickcast.devices import GpuFaultError, choose_device
    from tickcast.engine.risk.books.summary import check_limits
    from tickcast.engine.shards import split
    from tickcast.live.monitor import open_monitor
    from tickcast.live.services import Services
    from tickcast.live.warm_up import prepare, tune_gc
    from tickcast.live.worker import Worker, when_reachable
    from tickcast.state.store import CheckpointStore

    loaded = load_config(config, target, parse_overrides(assignments or ()))
    shards = [shard for pipeline in loaded.pipelines for shard in split(pipeline)]
    for pipeline in loaded.pipelines:
        if pipeline.resolved_clock.kind == "book":
            check_limits(loaded.books, pipeline)
    store = CheckpointStore(state)
    store.prepare()
    stopped = threading.Event()
    with open_monitor(loaded.live.monitor) as monitor:
        with on_interrupt(stopped.set):
            log = when_reachable(lambda: connect(brokers, loaded.live), monitor, stopped.is_set)
        if log is None:
            return
        with log:
            chosen = choose_device(device, loaded.pipelines, store)
            worker = Worker(Services(log, store, loaded.live, monitor, chosen, books=loaded.books), shards)
            worker.stop_wanted = stopped.is_set()
            with on_interrupt(worker.stop):
                # Before it joins the group, so that no pipeline waits for a compiler. One shard serves for all.
                for pipeline in (shard for shard in shards if not shard.shard):
                    prepare(pipeline, store, chosen, lambda: worker.stop_wanted)
                tune_gc()
                try:
                    worker.run()
                except GpuFaultError as error:
                    logging.getLogger(__name__).error("%s The worker exits, so that another takes over.", error)
                    raise Exit(GPU_FAULT) from None
