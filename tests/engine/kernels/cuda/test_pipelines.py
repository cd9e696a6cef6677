"""Whole presets on real data, through the public interface."""

from functools import partial

import pytest

import tickcast
from tests.cuda_host.fixtures import ONE_WORKER
from tests.cuda_host.real_data import INDEX, VOLATILITY, index_data, volatility_data
from tickcast.engine.kernels.cuda.self_check import largest_gap
from tickcast.engine.models.checks import fingerprint, published

pytestmark = [ONE_WORKER, pytest.mark.usefixtures("cuda")]

FIRST_FIT = 250  # ticks
PAPER = {"incompleteness": "stochastic", "within": "likelihood", "link": "members", "ess_threshold": 0.8, "draws": 300}
# With the largest gap allowed, in sds. Rounding can change where a GARCH fit stops, within the fit's own tolerance.
RUNS = {
    "volatility": (VOLATILITY, volatility_data, {}, 1e-9),
    "index": (INDEX, index_data, {}, 0.01),
    "index with MitISEM": (INDEX, partial(index_data, stocks=12), PAPER, 0.01),
    "index with particles": (
        INDEX,
        partial(index_data, stocks=12),
        {"filter": "bootstrap", "ess_threshold": 0.97},
        1e-3,
    ),
}


@pytest.mark.parametrize("run", RUNS)
def test_a_preset_agrees_with_the_cpu_and_checkpoints_cross_over(run, shared, tmp_path):
    preset, data, combined, tolerance = RUNS[run]
    events, cut = list(tickcast.read_events(data(shared))), -25
    settings = {f"models.combined.{key}": value for key, value in combined.items()}

    def start(device, state=None):
        pipeline = tickcast.create_pipeline(**preset, settings=settings, device=device, state=state)
        assert pipeline.device.name == device
        return pipeline

    early, late = {}, {}
    for device in ("cpu", "cuda"):
        pipeline = start(device)
        early[device] = pipeline.feed(events[:cut])
        tickcast.save_checkpoint(pipeline, tmp_path / device)
        late[device] = pipeline.feed(events[cut:])
    found, expected = (early[device] + late[device] for device in ("cuda", "cpu"))
    assert largest_gap(found, expected) < tolerance
    assert largest_gap(found[:FIRST_FIT], expected[:FIRST_FIT]) < 1e-9
    for one, other in zip(found[-1].forecasts, expected[-1].forecasts, strict=True):
        assert one.diagnostics == pytest.approx(other.diagnostics, rel=tolerance, abs=tolerance)

    if "ess_threshold" in combined:  # the filter did refit or resample
        sizes = [one.diagnostics["ess"] for one in published(found)]
        assert min(sizes) < combined["ess_threshold"] * sizes[0]

    for writer, reader in (("cpu", "cuda"), ("cuda", "cpu")):
        resumed = start(reader, tmp_path / writer).feed(events[cut:])
        assert largest_gap(resumed[:1], late[writer][:1]) < 1e-9  # the first tick has the writer's fits
        assert largest_gap(resumed, late[writer]) < tolerance
    assert fingerprint(start("cuda", tmp_path / "cuda").feed(events[cut:])) == fingerprint(late["cuda"])
