import numpy as np
from numba import njit
from scipy import stats

from tickcast.engine.kernels.cpu import elementary, random
from tickcast.engine.kernels.cpu.cholesky import solve_in_place
from tickcast.engine.kernels.cpu.runtime import simd


@njit
def exps_and_logs(x, positive):
    return [elementary.exp(value) for value in x], [elementary.log(value) for value in positive]


@njit
def draws(key, count):
    return [random.uniform(key, i) for i in range(count)], [random.normal(key, i) for i in range(count)]


def test_exp_and_log_are_accurate_over_their_whole_range():
    x = np.random.default_rng(0).uniform(-1, 1, 20_000) * np.repeat([1e-3, 1.0, 30.0, 699.0], 5000)
    exps, logs = exps_and_logs(x, np.exp(x))
    np.testing.assert_allclose(exps, np.exp(x), rtol=1e-15)
    np.testing.assert_allclose(logs, np.log(np.exp(x)), rtol=1e-15)
    assert exps_and_logs(np.array([-np.inf, -701.0, 0.0]), np.ones(1)) == ([0.0, 0.0, 1.0], [0.0])


def test_uniforms_are_splitmix64():
    published_outputs = [6457827717110365317, 3203168211198807973, 9817491932198370423]  # of seed 1234567
    np.testing.assert_allclose(draws(1234567, 3)[0], np.array(published_outputs, float) / 2.0**64, atol=1e-15)


def test_draws_have_the_right_distribution_and_keys_are_unrelated():
    uniforms, normals = draws(7, 100_000)
    assert stats.kstest(uniforms, "uniform").pvalue > 0.01
    assert stats.kstest(normals, "norm").pvalue > 0.01
    assert abs(np.corrcoef(normals, draws(8, 100_000)[1])[0, 1]) < 0.01


def test_lanes_do_what_numpy_does():
    @njit
    def apply(values):
        a, b = simd.load(values, 0), simd.load(values, 8)
        simd.store(values, 16, simd.where_less(a, b, (a - b) / b, 2.0 * a + 1.0))
        simd.store(simd.pointer(values, 20), 4, simd.sqrt(a * a))

    values = np.random.default_rng(1).normal(size=32)
    apply(values)
    a, b, mixed, sizes = values.reshape(4, 8)
    np.testing.assert_allclose([mixed, sizes], [np.where(a < b, (a - b) / b, 2 * a + 1), abs(a)])


def test_solve_agrees_with_lapack():
    root, vector = np.random.default_rng(2).normal(size=(9, 7)), np.arange(7.0)
    expected = np.linalg.solve(root.T @ root, vector)
    solve_in_place(np.tril(root.T @ root), vector)
    np.testing.assert_allclose(vector, expected, rtol=1e-9)
