// Historical simulation. A tick has a thread for each target, and a forecast a block.
#include "screening.cuh"

// The first place in `ordered` that is not below the value.
DEVICE int place_of(const double* ordered, int size, double value) {
    int low = 0;
    for (int high = size; low < high;) {
        const int middle = (low + high) / 2;
        if (ordered[middle] < value) low = middle + 1;
        else high = middle;
    }
    return low;
}

KERNEL learn(double* tally, double* ring, double* ordered, i64* kept, double* variance, const double* values, int rows,
             int window, double decay, bool skip_zeros) {
    FOR_GRID(row, rows) {
        double *own = tally + row * TALLY_SIZE, *rising = ordered + i64(row) * window;
        if (!admit(own, values[row], skip_zeros)) continue;
        if (decay == 1.0 || (own[COUNT] > SETTLING && variance[row] > MIN_VARIANCE)) {
            const double shock = clip(values[row] / sqrt(variance[row]), 1e90);
            double& oldest = ring[i64(row) * window + kept[row] % window];
            const int size = kept[row] < window ? kept[row] + 1 : window;
            int at = kept[row] < window ? size - 1 : place_of(rising, window, oldest);
            for (; at > 0 && rising[at - 1] > shock; --at) rising[at] = rising[at - 1];
            for (; at + 1 < size && rising[at + 1] < shock; ++at) rising[at] = rising[at + 1];
            rising[at] = oldest = shock;
            ++kept[row];
        }
        if (decay < 1.0) variance[row] = weighted_variance(variance[row], values[row], own[COUNT], decay);
    }
}

// Each stretch of draws that becomes a component: how many, and their sum and sum of squares about the mean of all.
__shared__ double sizes[MAX_SMOOTHED], totals[MAX_SMOOTHED], squares[MAX_SMOOTHED];

DEVICE int end_of(int blocks, int count) {
    return blocks ? int(rint(count * BLOCK_ENDS[min(blocks, MAX_SMOOTHED) - 1])) : 0;
}

// The rest of `kernels.cpu.smoothing.smooth_one`, for one thread.
DEVICE int widen(const double* draws, int count, double mean, double scale, double* mixture, int width) {
    double *weights = mixture + WEIGHT * width, *means = mixture + MEAN * width, *sds = mixture + SD * width;
    double variance = 0.0, added = 0.0;
    int size = 0;
    for (int k = 0; k < width; ++k) {
        if (!sizes[k]) continue;
        weights[size] = sizes[k] / count, means[size] = totals[k] / sizes[k];
        sds[size] = fmax(squares[k] / sizes[k] - means[size] * means[size], 0.0);
        variance += squares[k] / count, ++size;
    }
    const double spread = (draws[3 * count / 4] - draws[count / 4]) / 1.349, sd = sqrt(variance);
    const double bandwidth = 0.9 * exp(-0.2 * log(double(count))) * fmin(sd, fmax(spread, 0.1 * sd));
    for (int k = 0; k < size; ++k) {
        const int below = max(k, 1), above = min(k + 1, size - 1);
        const double gap = fmin(means[below] - means[below - 1], means[above] - means[above - 1]);
        const double widening = fmax(bandwidth, 0.5 * gap);
        sds[k] += widening * widening, added += weights[k] * widening * widening;
    }
    const double shrink = sqrt(variance / (variance + added));
    for (int k = 0; k < size; ++k) {
        means[k] = scale * (mean + shrink * means[k]), sds[k] = scale * shrink * sqrt(sds[k]);
        mixture[TAIL * width + k] = KERNEL_TAIL, mixture[SKEW * width + k] = 0.0;
    }
    return size;
}

KERNEL forecast(const double* tally, const double* ordered, const i64* kept, const double* variance, int rows,
                int window, int minimum, int stride, int width, double* components, i64* counts) {
    for (int row = blockIdx.x; row < rows; row += gridDim.x) {
        const double *draws = ordered + i64(row) * window, scale = sqrt(variance[row]);
        const int count = kept[row] < window ? kept[row] : window;
        if (THREAD == 0) counts[row] = 0;
        if (!is_ready(tally + row * TALLY_SIZE, minimum) || count < SETTLING) continue;
        const double lowest = scale * draws[0], highest = scale * draws[count - 1] - 1e-100;
        if (!(-1e100 < lowest && lowest < highest && highest < 1e100)) continue;
        double mean = 0.0;
        FOR_BLOCK(i, count) mean += draws[i];
        mean = block_sum(mean) / count;
        FOR_BLOCK(k, width) {
            const int start = end_of(k * stride, count), end = end_of((k + 1) * stride, count);
            double total = 0.0, square = 0.0;
            for (int i = start; i < end; ++i) total += draws[i] - mean, square += (draws[i] - mean) * (draws[i] - mean);
            sizes[k] = end - start, totals[k] = total, squares[k] = square;
        }
        __syncthreads();
        double* mixture = components + i64(row) * COMPONENT_ROWS * width;
        if (THREAD == 0) counts[row] = widen(draws, count, mean, scale, mixture, width);
    }
}
