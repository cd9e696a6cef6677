// Weighted draws, with a thread for each: sampling from a mixture, its density, the sums for an EM step, resampling.
#include "random.cuh"
#include "softmax.cuh"

constexpr int MAX_ROWS = 2 * MAX_CLUSTERS + 2;  // a logit and a variance for each cluster, and two learnt steps

DEVICE int component_of(int column, const double* ends) {
    int k = 0;
    while (column >= ends[k]) ++k;
    return k;
}

KERNEL fill(const double* values, const double* ends, int n, double* log_weights) {
    FOR_GRID(i, n) log_weights[i] = values[component_of(i, ends)];
}

// sqrt(dof / chi-squared): -2 log of a uniform for each two degrees of freedom, and a squared Normal for an odd one.
DEVICE double student_factor(i64 key, int dof, int rows, i64 pair, i64 pairs) {
    const double odd = dof % 2 ? normal(key, rows * pairs + pair) : 0.0;
    double product = exp(-0.5 * odd * odd);
    for (int term = 0; term < dof / 2; ++term) product *= uniform(key, (2 * rows + 2 + term) * pairs + pair);
    return sqrt(dof / (-2.0 * log(product)));
}

// A thread for each pair of draws, which have the same noise with opposite signs. `source` may be `draws`.
KERNEL draw(i64 key, const double* centres, const double* factors, const double* dofs, const double* ends,
            const double* decay, const double* source, double* draws, int rows, int n, double* work) {
    constexpr int HALF = TILE / 2;
    const int pairs = n / 2;
    FOR_GRID(pair, pairs) {
        const int column = pair / HALF * TILE + pair % HALF, k = component_of(column, ends);
        const double stretch = isinf(dofs[k]) ? 1.0 : student_factor(key, dofs[k], rows, pair, pairs);
        const Column normals = {work + pair, n};
        for (int a = 0; a < rows; ++a) {
            normals[a] = normal(key, i64(a) * pairs + pair);
            double noise = 0.0;
            for (int b = 0; b <= a; ++b) noise += factors[(k * rows + a) * rows + b] * normals[b];
            const int at = a * n + column;
            draws[at] = centres[k * rows + a] + decay[a] * source[at] + stretch * noise;
            draws[at + HALF] = centres[k * rows + a] + decay[a] * source[at + HALF] - stretch * noise;
        }
    }
}

// Leaves each component's share of a draw, and its distance, in `work`.
KERNEL add_log_density(double* draws, int rows, int n, const double* whiteners, const double* centres,
                       const double* heights, const double* dofs, int components, double times, double* log_weights,
                       double* work) {
    FOR_GRID(i, n) {
        const Column x = {draws + i, n}, own = {work + i, n};
        double top = -INFINITE, total = 0.0;
        for (int k = 0; k < components; ++k) {
            double q = 0.0;
            for (int a = 0; a < rows; ++a) {
                double z = -centres[k * rows + a];
                for (int b = 0; b <= a; ++b) z += whiteners[(k * rows + a) * rows + b] * x[b];
                q += z * z;
            }
            own[DISTANCES + k] = q;
            own[SHARES + k] = heights[k] - 0.5 * (isinf(dofs[k]) ? q : (dofs[k] + rows) * log(1.0 + q / dofs[k]));
            top = fmax(top, own[SHARES + k]);
        }
        for (int k = 0; k < components; ++k) total += own[SHARES + k] = exp(own[SHARES + k] - top);
        for (int k = 0; k < components; ++k) own[SHARES + k] /= total;
        log_weights[i] += times * (top + log(total));
    }
}

// `masses` (blocks, MAX_COMPONENTS, 2) gets the sums of share times weight, and of share times control.
KERNEL weigh_components(const double* weights, const double* control, int n, int components, const double* work,
                        double* masses) {
    double sums[2 * MAX_COMPONENTS] = {};
    FOR_GRID(i, n) {
#pragma unroll
        for (int k = 0; k < MAX_COMPONENTS; ++k) {
            const double share = k < components ? work[(SHARES + k) * n + i] : 0.0;
            sums[2 * k] += share * weights[i];
            sums[2 * k + 1] += share * control[i];
        }
    }
    add_sums<2 * MAX_COMPONENTS>(sums, cleared_row(masses, 2 * MAX_COMPONENTS));
}

// For the draws of this block's tile from `first`, adds term (1, x) (1, x)' to each component's lower triangle. Here a
// thread has an entry of the triangle, and the draws pass through shared memory, TILE at a time.
DEVICE void add_products(const double* draws, int rows, int n, int first, const double (*terms)[THREADS],
                         int components, double* triangles, int stride) {
    __shared__ double x[1 + MAX_ROWS][TILE + 1];  // the odd length spreads the rows over the memory's banks
    for (int start = 0; start < THREADS && first + start < n; start += TILE) {
        FOR_BLOCK(item, (1 + rows) * TILE) {
            const int row = item / TILE, i = item % TILE;
            x[row][i] = row ? draws[(row - 1) * n + first + start + i] : 1.0;
        }
        __syncthreads();
        FOR_BLOCK(entry, (rows + 1) * (rows + 2) / 2) {
            int a = 0, b = entry;
            while (b > a) b -= ++a;
            for (int k = 0; k < components; ++k) {
                double sum = 0.0;
                for (int i = 0; i < TILE; ++i) sum += terms[k][start + i] * (x[a][i] * x[b][i]);
                triangles[k * stride + entry] += sum;
            }
        }
        __syncthreads();
    }
}

// A component's part of a row of `partials`: its mass, its ratio, its sum at each of DOFS, and its triangle.
KERNEL moments(const double* draws, int rows, int n, const double* weights, const double* control, bool controlled,
               const double* dofs, int components, const double* work, const double* masses, double* partials,
               int width) {
    __shared__ double terms[MAX_COMPONENTS][THREADS], ratios[MAX_COMPONENTS];
    const int stride = width / components;
    double* sums = cleared_row(partials, width);
    double all[2 * MAX_COMPONENTS];
    column_sums<2 * MAX_COMPONENTS>(masses, 2 * MAX_COMPONENTS, all);
#pragma unroll
    for (int k = 0; k < MAX_COMPONENTS; ++k) {
        if (THREAD != k || k >= components) continue;
        ratios[k] = controlled ? all[2 * k] / (all[2 * k + 1] + MIN_CONTROL) : 0.0;
        if (blockIdx.x == 0) sums[k * stride] = all[2 * k], sums[k * stride + 1] = ratios[k];
    }
    __syncthreads();
    FOR_TILES(i, n) {
        const int own = min(i, n - 1);
        for (int k = 0; k < components; ++k) {
            const double share = i < n ? work[(SHARES + k) * n + i] : 0.0, q = work[(DISTANCES + k) * n + own];
            const double tail = 1.0 / dofs[k], net = weights[own] - ratios[k] * control[own];
            terms[k][THREAD] = share * net * (1.0 + rows * tail) / (1.0 + q * tail);
            if (tail == 0.0) continue;
            double logs[DOFS_COUNT];
#pragma unroll
            for (int rung = 0; rung < DOFS_COUNT; ++rung) logs[rung] = share * weights[own] * log(1.0 + q / DOFS[rung]);
            add_sums<DOFS_COUNT>(logs, sums + k * stride + 2);
        }
        add_products(draws, rows, n, i - THREAD, terms, components, sums + 2 + DOFS_COUNT, stride);
    }
}

KERNEL sum_exponentials(const double* log_weights, int n, double* shares) {
    share_exponentials(log_weights, n, shares);
}

KERNEL normalise(const double* log_weights, int n, const double* shares, double* weights, double* ess) {
    const Exponentials all = all_exponentials(shares);
    FOR_GRID(i, n) weights[i] = exp(log_weights[i] - all.top) * (1.0 / all.sum);
    FOR_GRID(i, 1) *ess = all.sum * all.sum / all.squares;
}

// `running` (n,) gets the running sum of the weights, which starts afresh with each block's `span` draws.
KERNEL accumulate(const double* weights, int n, int span, double* running) {
    const int stop = min(n, int(blockIdx.x + 1) * span);
    double before = 0.0;
    for (int i = blockIdx.x * span + THREAD; i - THREAD < stop; i += THREADS) {
        leaves[0][THREAD] = i < stop ? weights[i] : 0.0;
        __syncthreads();
        for (int leaf = 0; leaf < THREADS; ++leaf) {
            before += leaves[0][leaf];
            if (leaf == THREAD && i < stop) running[i] = before;
        }
        __syncthreads();
    }
}

KERNEL resample(i64 key, const double* running, int span, const double* draws, int rows, int n, double* chosen) {
    __shared__ double before[MAX_BLOCKS];
    const int spans = (n + span - 1) / span;
    FOR_BLOCK(s, spans) before[s] = s ? running[s * span - 1] : 0.0;
    __syncthreads();
    for (int s = 1; s < spans && THREAD == 0; ++s) before[s] += before[s - 1];
    __syncthreads();
    const double u = uniform(key, -1);
    FOR_GRID(i, n) {
        int parent = 0;
        for (int last = n - 1; parent < last;) {
            const int middle = (parent + last) / 2;
            if ((before[middle / span] + running[middle]) * n < i + u) {
                parent = middle + 1;
            } else {
                last = middle;
            }
        }
        for (int row = 0; row < rows; ++row) chosen[row * n + i] = draws[row * n + parent];
    }
}
