// Adaptive VaR levels, with a thread for each target. An evaluation without levels has FIRST_QUANTILE columns.
#include "block.cuh"

KERNEL read_levels(const double* shifts, int rows, int levels, const double* nominal, const double* moving,
                   const double* at_zero, double stiffness, double limit, double* used) {
    FOR_GRID(row, rows) {
        const bool stale = moving[row] < STALE_BELOW;
        const double ceiling = stale ? MAX_LOSSES * at_zero[row * FIRST_QUANTILE + PIT] : STALE_BELOW;
        double lowest = 0.0;
        for (int i = 0; i < levels; ++i) {
            const double linear = shifts[row * levels + i], stiff = stiffness * linear;
            const double own = nominal[i] * exp(fmin(fmax(linear + stiff * stiff * stiff, -limit), limit));
            const double level = ceiling > 0.0 ? fmax(own, fmin(own / moving[row], ceiling)) : own;
            used[row * levels + i] = lowest = fmax(lowest, fmin(level, 0.5 * (1.0 + nominal[i])));
        }
    }
}

KERNEL adapt(double* shifts, int rows, int levels, const double* nominal, const double* moving, const double* issued,
             const double* results, double rate, double limit) {
    FOR_GRID(at, rows * levels) {
        const int row = at / levels;
        const double pit = results[row * FIRST_QUANTILE + PIT], level = nominal[at % levels];
        if (pit != pit || moving[row] < STALE_BELOW) continue;
        shifts[at] = fmin(fmax(shifts[at] + rate * (level - (pit < issued[at])) / sqrt(level), -limit), limit);
    }
}
