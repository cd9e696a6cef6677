// The M-Filter's small mixtures, in global memory. A whole block calls each function, and all its threads can then read
// the result.
#include "block.cuh"

struct Mixture {
    double *weights, *means, *scales, *dofs;
    int size, rows;

    // Room for MAX_COMPONENTS, the `number`th of its kind in `memory`.
    static DEVICE Mixture at(double* memory, int number, int rows) {
        double* own = memory + number * MAX_COMPONENTS * (2 + rows + rows * rows);
        return {own, own + 2 * MAX_COMPONENTS, own + (2 + rows) * MAX_COMPONENTS, own + MAX_COMPONENTS, 0, rows};
    }

    DEVICE double& mean(int k, int a) const { return means[k * rows + a]; }
    DEVICE double& scale(int k, int a, int b) const { return scales[(k * rows + a) * rows + b]; }

    // The components from the kth on.
    DEVICE Mixture from(int k) const { return {weights + k, &mean(k, 0), &scale(k, 0, 0), dofs + k, size - k, rows}; }
};

// The entries (k, a, b) of so many matrices, shared out among the block's threads.
#define FOR_ENTRIES(count, rows) \
    for (int entry = THREAD, k, a, b; \
         k = entry / ((rows) * (rows)), a = entry / (rows) % (rows), b = entry % (rows), k < (count); entry += THREADS)

DEVICE void copy_components(const Mixture& source, int count, const Mixture& destination) {
    FOR_ENTRIES(count, source.rows) {
        destination.scale(k, a, b) = source.scale(k, a, b);
        if (b == 0) destination.mean(k, a) = source.mean(k, a);
        if (a + b == 0) destination.weights[k] = source.weights[k], destination.dofs[k] = source.dofs[k];
    }
    __syncthreads();
}

// By one thread. Leaves Cholesky's lower triangle in `factor`, which may be `scale`, and says if that was definite.
DEVICE bool factorise_one(const double* scale, int rows, double* factor) {
    bool definite = true;
    for (int a = 0; a < rows; ++a) {
        for (int b = 0; b <= a; ++b) {
            const double entry = scale[a * rows + b];
            double rest = entry;
#pragma unroll 1
            for (int c = 0; c < b; ++c) rest -= factor[a * rows + c] * factor[b * rows + c];
            definite &= b < a || rest > 0.0;
            factor[a * rows + b] = b < a ? rest / factor[b * rows + b] : sqrt(rest > 0.0 ? rest : MIN_PIVOT * fabs(entry));
        }
    }
    return definite;
}

DEVICE bool factorise(const Mixture& mixture, const Mixture& factors) {
    bool definite = true;
    FOR_BLOCK(k, mixture.size) definite = factorise_one(&mixture.scale(k, 0, 0), mixture.rows, &factors.scale(k, 0, 0));
    return block_max(!definite) == 0.0;
}

DEVICE double log_peak(double dof, int dimensions) {
    constexpr double LOG_PI = 1.1447298858494002, LOG_TWO_PI = 1.8378770664093453;
    if (isinf(dof)) return -0.5 * dimensions * LOG_TWO_PI;
    return lgamma(0.5 * (dof + dimensions)) - lgamma(0.5 * dof) - 0.5 * dimensions * (LOG_PI + log(dof));
}

// `white` gets the log heights for weights, the centres for means, and the whiteners for scales.
DEVICE void whiten(const Mixture& mixture, const double* weights, const Mixture& factors, const Mixture& white) {
    const int rows = mixture.rows;
    FOR_BLOCK(k, mixture.size) {
        factorise_one(&mixture.scale(k, 0, 0), rows, &factors.scale(k, 0, 0));
        double height = log(weights[k]) + log_peak(mixture.dofs[k], rows);
        for (int a = 0; a < rows; ++a) {
            double centre = 0.0;
            for (int b = 0; b <= a; ++b) {
                double rest = a == b;
#pragma unroll 1
                for (int c = b; c < a; ++c) rest -= factors.scale(k, a, c) * white.scale(k, c, b);
                centre += (white.scale(k, a, b) = rest / factors.scale(k, a, a)) * mixture.mean(k, b);
            }
            white.mean(k, a) = centre;
            height -= log(factors.scale(k, a, a));
        }
        white.weights[k] = height;
    }
    __syncthreads();
}

DEVICE double overall_mean(const Mixture& mixture, int a) {
    double mean = 0.0;
#pragma unroll 1
    for (int k = 0; k < mixture.size; ++k) mean += mixture.weights[k] * mixture.mean(k, a);
    return mean;
}

// One component with a Normal mixture's mean, and its covariance for a scale.
DEVICE void collapse(const Mixture& mixture, double dof, Mixture& single) {
    FOR_ENTRIES(1, mixture.rows) {
        const double mean_a = overall_mean(mixture, a), mean_b = overall_mean(mixture, b);
        double scale = 0.0;
#pragma unroll 1
        for (int c = 0; c < mixture.size; ++c) {
            scale += mixture.weights[c] * (mixture.scale(c, a, b) + (mixture.mean(c, a) - mean_a) * (mixture.mean(c, b) - mean_b));
        }
        single.scale(0, a, b) = scale;
        if (b == 0) single.mean(0, a) = mean_a;
        if (a + b == 0) single.weights[0] = 1.0, single.dofs[0] = dof;
    }
    single.size = 1;
    __syncthreads();
}

DEVICE double pooled_scale(const Mixture& mixture, int left, int right, int a, int b) {
    const double share = mixture.weights[right] / (mixture.weights[left] + mixture.weights[right]);
    const double gaps = (mixture.mean(right, a) - mixture.mean(left, a)) * (mixture.mean(right, b) - mixture.mean(left, b));
    return (1.0 - share) * (mixture.scale(left, a, b) + share * gaps) + share * mixture.scale(right, a, b);
}

// Merges the pair that loses least into the first of them, if that is little. Returns the second, or -1.
// `spare` has room for MAX_COMPONENTS squared matrices.
DEVICE int merge(const Mixture& mixture, double* spare) {
    __shared__ double terms[MAX_COMPONENTS][MAX_COMPONENTS];
    const int rows = mixture.rows;
    FOR_BLOCK(pair, MAX_COMPONENTS * MAX_COMPONENTS) {
        const int left = pair / MAX_COMPONENTS, right = pair % MAX_COMPONENTS;
        if (right < left) continue;
        double *own = spare + pair * rows * rows, term = 0.0;
#pragma unroll 1
        for (int entry = 0; entry < rows * rows; ++entry) own[entry] = pooled_scale(mixture, left, right, entry / rows, entry % rows);
        factorise_one(own, rows, own);
#pragma unroll 1
        for (int a = 0; a < rows; ++a) term += (mixture.weights[left] + mixture.weights[right]) * log(own[a * rows + a]);
        terms[left][right] = term;
    }
    __syncthreads();
    int kept = -1, gone = -1;
    double least = MERGE_BELOW;
    for (int left = MAX_COMPONENTS - 1; left >= 0; --left) {
        for (int right = left + 1; right < MAX_COMPONENTS; ++right) {
            const double loss = terms[left][right] - 0.5 * terms[left][left] - 0.5 * terms[right][right];
            if (loss <= least) kept = left, gone = right, least = loss;
        }
    }
    if (gone < 0) return gone;
    FOR_ENTRIES(1, rows) mixture.scale(kept, a, b) = pooled_scale(mixture, kept, gone, a, b);
    const double total = mixture.weights[kept] + mixture.weights[gone], share = mixture.weights[gone] / total;
    __syncthreads();
    FOR_BLOCK(a, rows) mixture.mean(kept, a) += share * (mixture.mean(gone, a) - mixture.mean(kept, a));
    if (THREAD == 0) mixture.weights[kept] = total;
    __syncthreads();
    return gone;
}

// Stores a Normal mixture in `carry`: two components that are alike merge, and the heaviest splits along `direction`.
DEVICE void refresh(const Mixture& posterior, const double* direction, const Mixture& carry, double* spare) {
    const int rows = posterior.rows, gone = posterior.size == MAX_COMPONENTS ? merge(posterior, spare) : -1;
    int size = 0, heaviest = 0;
#pragma unroll 1
    for (int k = 0; k < posterior.size; ++k) {
        if (k == gone) continue;
        copy_components(posterior.from(k), 1, carry.from(size));
        if (carry.weights[size] > carry.weights[heaviest]) heaviest = size;
        ++size;
    }
    double length = 0.0, largest = 0.0, *solved = spare + rows * rows;
    if (THREAD == 0) {
        for (int k = size; k < MAX_COMPONENTS; ++k) carry.weights[k] = 0.0;
        factorise_one(&carry.scale(heaviest, 0, 0), rows, spare);
        for (int a = 0; a < rows; ++a) {
            double rest = direction[a];
#pragma unroll 1
            for (int b = 0; b < a; ++b) rest -= spare[a * rows + b] * solved[b];
            solved[a] = rest / spare[a * rows + a];
            length += solved[a] * solved[a], largest = fmax(largest, fabs(direction[a]));
        }
    }
    length = block_max(largest < MIN_SHIFT ? 0.0 : length);
    if (size == MAX_COMPONENTS || length == 0.0) return;
    const double step = SPLIT / sqrt(length);
    FOR_ENTRIES(1, rows) {
        carry.scale(size, a, b) = carry.scale(heaviest, a, b) -= (step * direction[a]) * (step * direction[b]);
        if (b == 0) carry.mean(size, a) = carry.mean(heaviest, a) - step * direction[a], carry.mean(heaviest, a) += step * direction[a];
        if (a + b == 0) carry.weights[size] = carry.weights[heaviest] *= 0.5;
    }
    __syncthreads();
}
