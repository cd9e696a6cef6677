import os
import subprocess
import sys

SCRIPT = """
import tickcast
from tickcast.engine.checks import frames, sample_data

models = {"a": {"kind": "dma", "lags": 1, "dof": 5}, "b": {"kind": "white_noise"}}
config = {"target": "y", "models": models | {"combined": {"kind": "pool", "inputs": ["a", "b"]}}}
for tick in tickcast.create_pipeline(config).feed(frames(sample_data(80))):
    print([(score.forecast.summary(), score.log_score, score.crps) for score in tick.scores])
"""


def test_kernels_fresh_from_the_compiler_and_from_its_cache_give_the_same_bits(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    fresh, cached = (subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment) for _ in range(2))
    assert any(tmp_path.rglob("*.nbc"))
    assert b"var_01" in fresh
    assert fresh == cached
