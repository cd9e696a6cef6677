"""The harness catches the faults that it is there for."""

import numpy as np
import pytest

from tests.cuda_host.fixtures import ONE_WORKER

pytestmark = ONE_WORKER

FAULTY = """
#define KERNEL extern "C" __global__ void
KERNEL pass_on(double* values, bool barrier) {
    __shared__ double held[4];
    held[threadIdx.x] = values[threadIdx.x];
    if (barrier) __syncthreads();
    values[threadIdx.x] = held[(threadIdx.x + 1) % 4];
}
KERNEL overwrite(double* values) { values[0] = blockIdx.x; }
KERNEL diverge() { if (threadIdx.x) __syncthreads(); }
"""


def launch(standin, name, *arguments, blocks=1):
    standin.RawModule(code=FAULTY, options=("-std=c++17",)).get_function(name)((blocks,), (4,), arguments)


def outcomes(standin, name, *arguments, blocks=1):
    found = set()
    for standin.order in ("rising", "falling", "shuffled"):
        values = standin.zeros(4, np.float64)
        values.set(np.arange(1.0, 5.0))
        launch(standin, name, values, *arguments, blocks=blocks)
        found.add(tuple(values.get(out=np.empty(4))))
    return found


def test_a_race_shows_as_a_difference_between_orders(host):
    assert len(outcomes(host, "pass_on", np.False_)) > 1
    assert outcomes(host, "pass_on", np.True_) == {(2.0, 3.0, 4.0, 1.0)}
    assert len(outcomes(host, "overwrite", blocks=3)) > 1


def test_a_barrier_that_some_threads_miss_is_refused(host):
    with pytest.raises(RuntimeError, match="different barriers"):
        launch(host, "diverge")


@pytest.mark.parametrize(
    "misuse",
    [
        lambda standin, array: np.asarray(array),
        lambda standin, array: np.ones((2, 2)) + array,
        lambda standin, array: array * np.ones((2, 2)),
        lambda standin, array: np.concatenate([array, np.ones((2, 2))]),
        lambda standin, array: array[:, 0],
        lambda standin, array: array[0][0],
        lambda standin, array: array.set([[1.0, 1.0], [1.0, 1.0]]),
        lambda standin, array: array.set(np.ones((2, 2), np.int64)),
        lambda standin, array: array.set(np.ones(4)),
        lambda standin, array: launch(standin, "overwrite", np.ones(4)),
        lambda standin, array: launch(standin, "overwrite", standin.zeros(4, np.int64)),
        lambda standin, array: launch(standin, "overwrite", None),
        lambda standin, array: launch(standin, "overwrite", array, array),
        lambda standin, array: launch(standin, "overwrite", array, blocks=0),
        lambda standin, array: launch(standin, "pass_on", array, np.int64(1)),
    ],
)
def test_the_stand_in_refuses_what_cupy_would_refuse_or_misread(host, misuse):
    array = host.zeros((2, 2), np.float64)
    with pytest.raises((TypeError, ValueError)):
        misuse(host, array)


def test_cupy_has_all_that_the_stand_in_has(host):
    """By the installed release's own signatures, as far as they can be read without a GPU."""
    import cupy

    assert cupy.ndarray.set.__doc__.startswith("_ndarray_base.set(self, arr,")
    assert "out=None, blocking=True" in cupy.ndarray.get.__doc__
    assert "(self, str name)" in cupy.RawModule(code=FAULTY, options=("-std=c++17",)).get_function.__doc__
    assert all(callable(getattr(cupy.cuda.runtime, name)) for name in vars(host.cuda.runtime))
