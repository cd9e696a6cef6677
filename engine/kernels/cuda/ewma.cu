// An exponentially weighted mean of squares, with a thread for each target.
#include "screening.cuh"

KERNEL learn(double* tally, double* variance, const double* values, int rows, double decay, bool skip_zeros) {
    FOR_GRID(row, rows) {
        double* own = tally + row * TALLY_SIZE;
        if (!admit(own, values[row], skip_zeros)) continue;
        variance[row] = weighted_variance(variance[row], values[row], own[COUNT], decay);
    }
}

KERNEL forecast(const double* tally, const double* variance, int rows, int minimum, double tail, double* components,
                i64* counts) {
    FOR_GRID(row, rows) {
        double* own = components + row * COMPONENT_ROWS;
        counts[row] = is_ready(tally + row * TALLY_SIZE, minimum) && variance[row] > MIN_VARIANCE;
        own[WEIGHT] = 1.0, own[MEAN] = 0.0, own[SD] = sqrt(variance[row]), own[TAIL] = tail, own[SKEW] = 0.0;
    }
}
