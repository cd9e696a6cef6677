// A linear pool for each target. `logs` is (experts, rows), and `weights` (rows, experts).
#include "cholesky.cuh"

KERNEL append(const double* components, const i64* counts, int rows, int width, int expert, int experts,
              double* pooled, int pooled_width, i64* sizes) {
    for (int row = blockIdx.x; row < rows; row += gridDim.x) {
        const int count = counts[row];
        int start = 0;
        for (int earlier = 0; earlier < expert; ++earlier) start += sizes[row * experts + earlier];
        if (THREAD == 0) sizes[row * experts + expert] = count;
        FOR_BLOCK(at, COMPONENT_ROWS * count) {
            const i64 entry = i64(row) * COMPONENT_ROWS + at / count;
            pooled[entry * pooled_width + start + at % count] = components[entry * width + at % count];
        }
    }
}

DEVICE double probability(double log_weight) { return exp(fmax(log_weight, MIN_LOG_PROBABILITY)); }

KERNEL weigh(const double* weights, bool in_logs, const i64* sizes, int rows, int experts, double* pooled,
             int pooled_width, i64* counts, double* shares) {
    FOR_GRID(row, rows) {
        const int first = row * experts;
        double total = 0.0, *own = pooled + (i64(row) * COMPONENT_ROWS + WEIGHT) * pooled_width;
        for (int i = first; i < first + experts; ++i) {
            total += shares[i] = !sizes[i] ? 0.0 : in_logs ? probability(weights[i]) : weights[i];
        }
        int count = 0;
        for (int i = first; i < first + experts; ++i) {
            shares[i] /= total;
            for (int k = 0; k < sizes[i]; ++k) own[count++] *= shares[i];
        }
        counts[row] = count;
    }
}

// One target's log densities at the outcome.
struct Evidence {
    const double* logs;
    int stride;
    double best = -INFINITE;

    DEVICE Evidence(const double* all, int row, int rows, int experts) : logs(all + row), stride(rows) {
        for (int i = 0; i < experts; ++i) best = has(i) ? fmax(best, fmax(logs[i * stride], -1e300)) : best;
    }

    DEVICE bool has(int i) const { return logs[i * stride] == logs[i * stride]; }

    DEVICE double relative(int i) const { return fmax(fmax(logs[i * stride], -1e300) - best, MIN_LOG_RATIO); }
};

KERNEL update_probabilities(const double* logs, int rows, int experts, double* log_weights, double alpha) {
    FOR_GRID(row, rows) {
        const Evidence evidence(logs, row, rows, experts);
        if (evidence.best == -INFINITE) continue;
        double *own = log_weights + row * experts, top = 0.0, bottom = 0.0, leader = -INFINITE;
        for (int i = 0; i < experts; ++i) bottom += evidence.has(i) ? probability(own[i]) : 0.0;
        for (int i = 0; i < experts; ++i) {
            if (evidence.has(i)) top += probability(own[i]) / bottom * exp(evidence.relative(i));
        }
        for (int i = 0; i < experts; ++i) {
            own[i] += evidence.has(i) ? evidence.relative(i) : log(top);
            leader = fmax(leader, own[i]);
        }
        for (int i = 0; i < experts; ++i) own[i] = alpha * (own[i] - leader);
    }
}

// One target's ring. `tops` and `bottoms` (window,) get the pool's height at each outcome, and the weight present.
struct Ring {
    const double* heights;
    const bool* present;
    int experts, window, count;
    double strength, *tops, *bottoms;

    DEVICE double log_posterior(const double* weights) const {
        double score = 0.0;
        FOR_BLOCK(t, count) {
            double top = 0.0, bottom = 0.0;
            for (int i = 0; i < experts; ++i) {
                top += weights[i] * heights[i * window + t], bottom += weights[i] * present[i * window + t];
            }
            tops[t] = top, bottoms[t] = bottom, score += log(top / bottom);
        }
        FOR_BLOCK(i, experts) score += strength * ((1.0 + log(weights[i] * experts)) / experts - weights[i]);
        return block_sum(score);
    }

    DEVICE double term(const double* weights, int i, int t) const {
        return weights[i] * (heights[i * window + t] / tops[t] - present[i * window + t] / bottoms[t]);
    }

    // The scoring step in the log weights, and the gradient, at the weights of the last `log_posterior`.
    DEVICE void find_step(const double* weights, double* gradient, double* direction, double* information) const {
        for (int i = 0; i < experts; ++i) {
            for (int other = 0; other <= i; ++other) {
                double sums[2] = {};
                FOR_BLOCK(t, count) {
                    const double own = term(weights, i, t);
                    sums[0] += own, sums[1] += own * term(weights, other, t);
                }
                block_sums<2>(sums);
                if (THREAD) continue;
                direction[i] = gradient[i] = sums[0] + strength * (1.0 / experts - weights[i]);
                information[i * experts + other] = sums[1] + (i == other) * strength * fmax(1.0 / experts, weights[i]);
            }
        }
        if (THREAD == 0) solve_in_place(information, direction, experts);
        __syncthreads();
    }
};

// `room` holds three vectors and a matrix over the experts.
DEVICE void fit(const Ring& ring, double* weights, double* room) {
    const int experts = ring.experts;
    double *trial = room, *gradient = room + experts, *direction = room + 2 * experts;
    double score = ring.log_posterior(weights);
    for (int step = 0; step < FIT_STEPS; ++step) {
        ring.find_step(weights, gradient, direction, room + 3 * experts);
        double length = 1.0, promise = 0.0;
        for (int i = 0; i < experts; ++i) {
            length = fmin(length, MAX_STEP / fabs(direction[i])), promise += direction[i] * gradient[i];
        }
        for (;;) {
            FOR_BLOCK(i, experts) trial[i] = weights[i] * exp(length * direction[i]);
            __syncthreads();
            const double found = ring.log_posterior(trial);
            if (found >= score - 1e-9) {
                score = found;
                break;
            }
            if (!((length *= 0.5) > 1e-3)) return;
        }
        FOR_BLOCK(i, experts) weights[i] = trial[i];
        __syncthreads();
        if (promise < ENOUGH) return;
    }
}

// A block for each target. `work` has `room` doubles for each block.
KERNEL refit(const double* logs, int rows, int experts, double* heights, bool* present, int window, i64* seen,
             double* weights, double strength, double* work, int room) {
    double* own = work + i64(blockIdx.x) * room;
    for (int row = blockIdx.x; row < rows; row += gridDim.x) {
        const Evidence evidence(logs, row, rows, experts);
        if (evidence.best == -INFINITE) continue;
        const i64 first = i64(row) * experts * window, before = seen[row];
        FOR_BLOCK(i, experts) {
            const i64 at = first + i * window + before % window;
            present[at] = evidence.has(i);
            heights[at] = evidence.has(i) ? exp(evidence.relative(i)) : 0.0;
        }
        __syncthreads();
        if (THREAD == 0) seen[row] = before + 1;
        const int count = before < window ? before + 1 : window;
        const Ring ring = {heights + first, present + first, experts, window, count, strength, own, own + window};
        fit(ring, weights + row * experts, own + 2 * window);
    }
}
