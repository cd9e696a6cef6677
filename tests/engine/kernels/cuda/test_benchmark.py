"""Without a GPU `make bench` never reaches this benchmark's body, so it is run here, tiny, to keep it working."""

import pytest

from tests.cuda_host.fixtures import ONE_WORKER
from tickcast import devices

pytestmark = ONE_WORKER


def test_the_benchmark_runs_on_a_gpu_and_on_nothing_else(host, monkeypatch):
    from benchmarks import bench_clusters, bench_garch, bench_gpu
    from benchmarks.measure import UnavailableError

    for name, size in {"SERIES": 8, "DRAWS": 200, "WINDOW": 40, "SETTLING": 1, "TIMED": 3}.items():
        monkeypatch.setattr(bench_clusters, name, size)
    monkeypatch.setattr(bench_garch, "WINDOW", 40)
    tiny = {seconds: (work, seconds, 200 if "draws" in work else 4) for work, seconds, _ in bench_gpu.WORK}
    monkeypatch.setattr(bench_gpu, "WORK", tiny.values())
    check, *timed = bench_gpu.run()
    assert check.met
    assert [figure.result.endswith(" times") for figure in timed] == [True] * len(tiny)

    monkeypatch.setattr(devices, "_has_driver", lambda: False)
    devices.open_gpu.cache_clear()
    with pytest.raises(UnavailableError, match="GPU"):
        bench_gpu.run()
