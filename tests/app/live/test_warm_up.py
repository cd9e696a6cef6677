"""After the warm-up, real data makes numba compile or load nothing more."""

import itertools
import subprocess
import sys

import pytest
from numba.core.dispatcher import Dispatcher

from tests.conftest import ROOT
from tests.support.live import config_of, expected
from tickcast import read_events
from tickcast.config import load_config
from tickcast.engine.base.device import CPU
from tickcast.engine.experts.white_noise import WhiteNoise
from tickcast.live.warm_up import warm_up

PANEL = "equity/sp500_2010_2021_yahoo.csv.gz"
CASES = {
    "returns": ("SPX", PANEL, 600),
    "index": ("SPX", PANEL, 280),
    "volatility": ("rv5", "volatility/spx_rv_predictors.csv", 100),
}


def compiled():
    modules = [module for name, module in sys.modules.items() if name.startswith("tickcast.")]
    kernels = [value for module in modules for value in vars(module).values() if isinstance(value, Dispatcher)]
    return {(kernel.__name__, signature) for kernel in kernels for signature in kernel.signatures}


def check(preset, target, path, count):
    [config] = load_config(preset, target).pipelines
    warm_up(config, CPU)
    ready = compiled()
    assert ready and expected(config, itertools.islice(read_events(path), count))
    assert compiled() == ready, compiled() - ready


@pytest.mark.parametrize("preset", CASES)
def test_no_kernel_is_left_for_a_live_tick(preset, shared):
    target, file, count = CASES[preset]
    arguments = (preset, target, str(shared / "data" / file), count)
    # In a new process, since other tests compile kernels too.
    script = f"from tests.app.live.test_warm_up import check; check{arguments!r}"
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_model_that_cannot_stand_made_up_data_does_not_stop_the_worker(monkeypatch, caplog):
    monkeypatch.setattr(WhiteNoise, "update", lambda *_: 1 / 0)
    warm_up(config_of(), CPU)
    assert "The warm-up failed" in caplog.text
