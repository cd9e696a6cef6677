// `kernels.cpu.cholesky`, for one thread.
#include "block.cuh"

// Leaves matrix^-1 vector in `vector` (size,). Reads the lower triangle of `matrix`, and leaves its factor.
DEVICE void solve_in_place(double* matrix, double* vector, int size) {
#pragma unroll 1
    for (int i = 0; i < size; ++i) {
        double* row = matrix + i * size;
        for (int j = 0; j <= i; ++j) {
            double rest = row[j];
            for (int k = 0; k < j; ++k) rest -= row[k] * matrix[j * size + k];
            row[j] = i == j ? sqrt(rest) : rest / matrix[j * size + j];
        }
        for (int k = 0; k < i; ++k) vector[i] -= row[k] * vector[k];
        vector[i] /= row[i];
    }
#pragma unroll 1
    for (int i = size - 1; i >= 0; --i) {
        for (int k = i + 1; k < size; ++k) vector[i] -= matrix[k * size + i] * vector[k];
        vector[i] /= matrix[i * size + i];
    }
}
