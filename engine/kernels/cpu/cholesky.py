"""Small positive definite systems, solved without BLAS, whose results can depend on its thread count."""

import math

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels.cpu.runtime.jit import kernel


@kernel
def solve_in_place(matrix: Floats, vector: Floats) -> None:
    """Leaves matrix^-1 vector in `vector` (n,). Reads the lower triangle of `matrix` (n, n), and leaves its factor."""
    size = vector.size
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(rest) if i == j else rest / matrix[j, j]
        for k in range(i):
            vector[i] -= matrix[i, k] * vector[k]
        vector[i] /= matrix[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= matrix[k, i] * vector[k]
        vector[i] /= matrix[i, i]
