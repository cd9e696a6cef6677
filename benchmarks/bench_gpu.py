"""The work of the DMA, GARCH and index benchmarks on a GPU. The baseline is the CPU back end. Every tick
ends by waiting for its results, so no queued work escapes the clock."""

from collections.abc import Callable

from benchmarks import bench_clusters, bench_dma, bench_garch
from benchmarks.measure import Figure, UnavailableError, in_turns
from tickcast import devices
from tickcast.engine.base.device import CPU, Device
from tickcast.engine.kernels.cuda.self_check import SAMPLES, TOLERANCE, gap_from_cpu

TITLE = "The GPU"


def dma_update(models: int, device: Device) -> float:
    return in_turns(bench_dma.update(bench_dma.new_bank(models.bit_length() - 1, device)), rounds=10)[0]


def dma_tick(models: int, device: Device) -> float:
    return in_turns(bench_dma.whole_tick(models.bit_length() - 1, device), rounds=10)[0]


def garch_tick(series: int, device: Device) -> float:
    window = bench_garch.WINDOW
    values = bench_clusters.returns(window + bench_garch.TIMED, series - 1)
    return float(bench_garch.tick_seconds(values, device, minimum=window)[0][window:].mean())


def index_tick(series: int, device: Device) -> float:
    return float(bench_clusters.whole_ticks(series, device)[:, 1].mean())


def combiner_tick(draws: int, device: Device) -> float:
    return bench_clusters.combiner_seconds(2 * bench_clusters.SERIES, draws, device=device)


_MODELS, _DRAWS = 2**16, 20_000
WORK: list[tuple[str, Callable[[int, Device], float], int]] = [
    ("DMA's update alone, {:,} models", dma_update, 2**12),
    ("A whole DMA tick, {:,} models", dma_tick, 2**12),
    ("The same, {:,} models", dma_tick, _MODELS),
    ("The same, {:,} models", dma_tick, 2**20),
    ("A tick of {:,} GARCH-t models, with refits", garch_tick, bench_clusters.SERIES),
    ("A whole index tick, {:,} series, with refits", index_tick, bench_clusters.SERIES),
    ("The combiner alone, {:,} draws", combiner_tick, _DRAWS),
    ("The same, {:,} draws", combiner_tick, 10 * _DRAWS),
]


def run() -> list[Figure]:
    try:
        gpu = devices.open_gpu()
    except devices.NoGpuError:
        raise UnavailableError("it needs a GPU") from None
    gap = max(gap_from_cpu(kind, gpu) for kind in SAMPLES)  # which compiles, too
    figures = [
        Figure(
            f"The self-check on {gpu.description}", f"{gap:.0e} sd", target=f"{TOLERANCE:.0e} sd", met=gap <= TOLERANCE
        )
    ]
    for work, seconds, size in WORK:
        ours, baseline = seconds(size, gpu), seconds(size, CPU)
        times = (f"{1e3 * each:,.2f} ms" for each in (ours, baseline))
        figures.append(Figure(work.format(size), *times, f"{baseline / ours:.1f} times"))
    return figures
