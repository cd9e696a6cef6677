// `kernels.cpu.screening` and the EWMA of squares, for one target's row of `tally`.
#include "block.cuh"

constexpr int TALLY_SIZE = 4;

DEVICE double clip(double value, double limit) { return fmin(fmax(value, -limit), limit); }

// Counts a tick, and says whether its value is to be learnt.
DEVICE bool admit(double* tally, double value, bool skip_zeros) {
    const bool missing = !(fabs(value) < MAX_VALUE);
    tally[TICKS] += 1.0;
    tally[IDLE] = missing || value == tally[LAST] ? tally[IDLE] + 1.0 : 0.0;
    if (skip_zeros && !missing) tally[IDLE] = fmin(tally[IDLE], MAX_REPEATS + 1.0);
    if (missing || tally[IDLE] > MAX_REPEATS || (skip_zeros && value == 0.0)) return false;
    tally[COUNT] += 1.0;
    tally[LAST] = value;
    return true;
}

DEVICE bool is_ready(const double* tally, int minimum) { return tally[COUNT] >= minimum && tally[IDLE] < PATIENCE; }

DEVICE double weighted_variance(double variance, double value, double count, double decay) {
    return variance + (value * value - variance) * (1.0 - decay) / -expm1(count * log(decay));
}
