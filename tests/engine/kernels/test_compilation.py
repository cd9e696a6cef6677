import json
import os
import subprocess
import sys

import numpy as np

from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu.runtime import simd

SCRIPT = """
import tickcast
from tickcast.engine.models.checks import frames, sample_data

models = {"a": {"kind": "dma", "lags": 1, "dof": 5}, "b": {"kind": "white_noise"}}
config = {"target": "y", "models": models | {"combined": {"kind": "pool", "inputs": ["a", "b"]}}}
for tick in tickcast.create_pipeline(config).feed(frames(sample_data(80))):
    print([(score.forecast.summary(), score.log_score, score.crps) for score in tick.scores])
"""
FILTERS = """
import numpy as np
from tests.support.one_bank import OneBank
from tickcast.engine.experts.dma.settings import DmaSettings

settings = DmaSettings(always=tuple("abcdefghijklmn"), optional=tuple("opqrs"), filter="constant")
bank = OneBank(settings)
for y, *x in np.random.default_rng(0).normal(size=(30, 21)):
    print(np.concatenate(bank.step(y, x, x), axis=None).tolist() + bank.components.ravel().tolist())
"""


def test_kernels_fresh_from_the_compiler_and_from_its_cache_give_the_same_bits(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    fresh, cached = (subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment) for _ in range(2))
    assert any(tmp_path.rglob("*.nbc"))
    assert b"var_01" in fresh
    assert fresh == cached


def test_the_filters_agree_to_rounding_at_the_other_width_of_registers(tmp_path):
    features = "" if simd.WIDTH == LANES else "+avx512f"
    other_width = f"""
from unittest.mock import patch
with patch("numba.config.CPU_FEATURES", "{features}"):
    from tickcast.engine.kernels.cpu.runtime import simd
assert simd.WIDTH != {simd.WIDTH}
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    other = subprocess.check_output([sys.executable, "-c", other_width + FILTERS], env=environment)
    own = subprocess.check_output([sys.executable, "-c", FILTERS])
    found, expected = (np.array([json.loads(line) for line in text.splitlines()]) for text in (other, own))
    assert len(expected) == 30
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13)
