// Sums of exponentials over a grid, without overflow.
#include "block.cuh"

// The sums of exp(x - top) and of its square.
struct Exponentials {
    double top, sum, squares;
};

// Leaves this block's share in `shares` (blocks, 3). A thread reads the logs that FOR_GRID gives it, and no others.
DEVICE void share_exponentials(const double* logs, int n, double* shares) {
    double top = -1e308, sums[2] = {};  // finite, so that a block of zero weights adds zero
    FOR_GRID(i, n) top = fmax(top, logs[i]);
    top = block_max(top);
    FOR_GRID(i, n) {
        const double value = exp(logs[i] - top);
        sums[0] += value;
        sums[1] += value * value;
    }
    block_sums<2>(sums);
    if (THREAD == 0) reinterpret_cast<Exponentials*>(shares)[OWN_BLOCK] = {top, sums[0], sums[1]};
}

// In a later kernel with the same grid.
DEVICE Exponentials all_exponentials(const double* shares) {
    const Exponentials* each = reinterpret_cast<const Exponentials*>(shares);
    double top = -INFINITE, sums[2] = {};
    FOR_BLOCK(block, BLOCK_COUNT) top = fmax(top, each[block].top);
    top = block_max(top);
    FOR_BLOCK(block, BLOCK_COUNT) {
        const double factor = exp(each[block].top - top);
        sums[0] += factor * each[block].sum;
        sums[1] += factor * factor * each[block].squares;
    }
    block_sums<2>(sums);
    return {top, sums[0], sums[1]};
}
