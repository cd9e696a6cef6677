"""`--device auto` on a machine that may have a GPU: each pipeline goes where it is faster, and stays there."""

import gc
import itertools
import logging
import statistics
import threading
from collections.abc import Callable, Collection, Iterator
from typing import TypeAlias

from tickcast.engine.base.device import CPU, Device
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.config import PipelineConfig
from tickcast.engine.events import Data
from tickcast.engine.pipeline import Pipeline
from tickcast.rehearsal import RehearsalError, made_up, tick_seconds
from tickcast.state.store import CheckpointStore

MIN_CPU_TICK = 1e-3  # seconds; a quicker one is within the fixed cost of a GPU's launches and waits
MIN_GAIN = 1.2  # so that noise does not take a GPU
_UNTIMED_TICKS, _TIMED_TICKS = 3, 43  # the first may compile; the rest span two of the usual refits
_MAX_LEARNING_SECONDS, _SLOWEST_TICK = 20.0, 1.0  # what a tick takes beyond the second is compilation
_MAX_LEARNING_TICKS = 1000
_RECORD = "device.json"
_log = logging.getLogger(__name__)

Periods: TypeAlias = Iterator[list[Data]]


class Auto:
    """Chooses a device for each pipeline, and keeps the choice beside its checkpoints in `store`.

    `gpu_for` gives a GPU that has passed its self-check for a config, or raises TickcastError. A GPU must beat
    `cores` CPUs. With `may_time` false, a pipeline that has no choice on record goes to the CPU.
    """

    def __init__(
        self,
        gpu_for: Callable[[PipelineConfig], Device],
        store: CheckpointStore | None = None,
        may_time: bool = True,
        cores: int = 1,
    ) -> None:
        self._gpu_for, self._store, self._may_time, self._cores = gpu_for, store, may_time, cores
        self._lock = threading.Lock()  # two timings at once would measure each other
        self.unsure: set[str] = set()  # the pipelines that are on the CPU only until their width is known

    def choose(self, config: PipelineConfig, series: Collection[str], proceed: Callable[[], None]) -> Device:
        """`series` are those of the real data, if any has been seen. `proceed` is called often, and may raise."""
        self.unsure.discard(config.name)
        kept = self._store.read_note(config.name, _RECORD).get("device") if self._store else None
        try:
            if kept or not self._may_time:
                return _told(config, self._gpu_for(config) if kept == "cuda" else CPU, "It was chosen before.")
            while not self._lock.acquire(timeout=1.0):
                proceed()
            try:
                return self._race(config, series, proceed)
            finally:
                self._lock.release()
                gc.collect()  # a pipeline has cycles, and these may hold the GPU's memory
        except RehearsalError as error:
            return _told(config, CPU, f"It could not be timed: {error}")
        except TickcastError as error:
            return _told(config, CPU, str(error), logging.WARNING)
        except Exception as error:
            if not is_from_cupy(error):
                raise
            return _told(config, CPU, f"The GPU failed while it was timed: {error}", logging.WARNING)

    def _race(self, config: PipelineConfig, series: Collection[str], proceed: Callable[[], None]) -> Device:
        try:
            on_cpu = Pipeline(config)
        except TickcastError as error:  # it shows again when the real one is built
            raise RehearsalError(error) from None
        if not series and (config.targets_everything or on_cpu.features.wants_everything):
            self.unsure.add(config.name)
            return _told(config, CPU, "It has seen no data yet, so its width is unknown.")
        periods = made_up(on_cpu, series)
        _learn(on_cpu, periods, proceed)
        ahead, again = itertools.tee(periods)
        state, seconds = on_cpu.state(), {"cpu": _timed(on_cpu, ahead, proceed)}
        device = CPU
        if seconds["cpu"] / self._cores >= MIN_CPU_TICK:
            on_gpu = Pipeline(config, self._gpu_for(config))
            on_gpu.restore(state)
            seconds["cuda"] = _timed(on_gpu, again, proceed)
            device = on_gpu.device if MIN_GAIN * seconds["cuda"] <= seconds["cpu"] / self._cores else CPU
        if self._store:
            record = {"device": device.name, "targets": len(on_cpu.targets), "tick_seconds": seconds}
            self._store.write_note(config.name, _RECORD, record)
        times = " and ".join(f"{1000 * one:.2g} ms on {name}" for name, one in seconds.items())
        return _told(config, device, f"A tick takes {times}.")


Placement: TypeAlias = Device | Auto


def place(
    placement: Placement,
    config: PipelineConfig,
    series: Collection[str] = (),
    proceed: Callable[[], None] = lambda: None,
) -> Device:
    """The device for one pipeline, whose data holds `series`."""
    return placement if isinstance(placement, Device) else placement.choose(config, series, proceed)


def is_from_cupy(error: BaseException) -> bool:
    """The errors of CUDA's runtime, driver and compiler have no base in common. Running out of memory is not one."""
    return type(error).__module__.startswith("cupy") and not isinstance(error, MemoryError)


def _learn(pipeline: Pipeline, periods: Periods, proceed: Callable[[], None]) -> None:
    """Until every reported model forecasts, as one that is still warming up does little work."""
    spent = 0.0
    for seconds in tick_seconds(pipeline, periods, proceed):
        spent += min(seconds, _SLOWEST_TICK)
        batches = [batch for batch, _ in pipeline.waiting_batches()]
        if spent > _MAX_LEARNING_SECONDS or (batches and all(batch.present.any() for batch in batches)):
            return
        if pipeline.ticks >= _MAX_LEARNING_TICKS:
            return


def _timed(pipeline: Pipeline, periods: Periods, proceed: Callable[[], None]) -> float:
    """The mean, so that refits count. The slowest tick is left out, as a kernel may be compiled for it."""
    ticks = tick_seconds(pipeline, periods, proceed)
    seconds = sorted(itertools.islice(ticks, _UNTIMED_TICKS, _UNTIMED_TICKS + _TIMED_TICKS))[:-1]
    if not seconds:
        raise RehearsalError("made-up data gives it no ticks.")
    return statistics.fmean(seconds)


def _told(config: PipelineConfig, device: Device, reason: str, level: int = logging.INFO) -> Device:
    _log.log(level, "The device of '%s' is %s. %s", config.name, device.name, reason, extra={"pipeline": config.name})
    return device
