// A bank's members, with a thread for each: their features, their clusters and their weights within those.
#include "hansen_density.cuh"

// Each block looks at every member for itself, which costs less than a launch at the sizes that a panel has.
KERNEL describe(const double* components, int n, double* features) {
    double heaviest = 0.0;
    FOR_BLOCK(i, n) heaviest = fmax(heaviest, components[WEIGHT * n + i] * components[TAIL * n + i]);
    const bool heavy = block_max(heaviest) > 0.0;
    FOR_GRID(i, n) features[i] = heavy ? fmin(1.0 / components[TAIL * n + i], MAX_DOF) : 2.0 * log(components[SD * n + i]);
}

DEVICE int nearest(const double* point, const double* centroids, int clusters, int dimensions) {
    int best = 0;
    double least = INFINITE;
    for (int j = 0; j < clusters; ++j) {
        double distance = 0.0;
        for (int f = 0; f < dimensions; ++f) {
            const double gap = point[f] - centroids[j * dimensions + f];
            distance += gap * gap;
        }
        if (distance < least) best = j, least = distance;
    }
    return best;
}

// One block, as the rounds follow each other. `sums` is (2, clusters, 1 + dimensions): this round's and the last one's.
KERNEL k_means(const double* components, const double* features, int n, int rule, double rate, double* centroids,
               int clusters, int dimensions, double* seen, i64* labels, double* sums) {
    const int stride = 1 + dimensions, width = clusters * stride;
    FOR_BLOCK(column, width) sums[column] = 0.0;
    for (int round = 0; round < (rule >= CONVERGED ? MAX_ROUNDS : 1); ++round) {
        FOR_BLOCK(column, width) sums[width + column] = sums[column], sums[column] = 0.0;
        FOR_TILES(i, n) {
            const bool present = i < n && components[WEIGHT * n + i] > 0.0;
            const double* point = features + min(i, n - 1) * dimensions;
            if (present && (labels[i] < 0 || rule != FROZEN)) labels[i] = nearest(point, centroids, clusters, dimensions);
            for (int column = 0; column <= dimensions; ++column) {
                const double value = column ? point[column - 1] : 1.0;
                add_by_bin<1>(present ? labels[i] : -1, &value, clusters, sums + column, stride);
            }
        }
        double moved = 0.0;
        FOR_BLOCK(column, width) moved += sums[column] != sums[width + column];
        FOR_BLOCK(j, rule == CONVERGED ? 0 : clusters) seen[j] = sums[j * stride] + (rule == SEEDING ? 0.0 : seen[j]);
        if (block_sum(moved) == 0.0) return;
        FOR_BLOCK(entry, clusters * dimensions) {
            const int j = entry / dimensions, column = 1 + entry % dimensions;
            double size = sums[j * stride], sum = sums[j * stride + column];
            double step = rule >= CONVERGED ? 1.0 : rate > 0.0 ? rate : size / seen[j];
            if (size == 0.0) {
                size = column_sum(sums, clusters, stride, 0), sum = column_sum(sums, clusters, stride, column), step = EMPTY_RATE;
            }
            centroids[entry] += step * (sum / size - centroids[entry]);
        }
        __syncthreads();
    }
}

// The cluster of a member that is present, or -1.
DEVICE int cluster_of(int i, int n, const double* components, const i64* labels) {
    return i < n && components[WEIGHT * n + i] > 0.0 ? labels[i] : -1;
}

// `census` (blocks, clusters, 3) gets the members, those with a record, and the sum of their mean likelihoods.
KERNEL count_members(const double* components, const i64* labels, const double* records, int n, int clusters,
                     double* census) {
    double* sums = cleared_row(census, 3 * clusters);
    FOR_TILES(i, n) {
        const bool known = i < n && records[n + i] > 0.0;
        const double values[3] = {1.0, double(known), known ? records[i] / records[n + i] : 0.0};
        add_by_bin<3>(cluster_of(i, n, components, labels), values, clusters, sums);
    }
}

// `partials` is (blocks, clusters, 3).
KERNEL weigh(const double* components, const i64* labels, const double* records, int n, int clusters, const double* census,
             const double* tilts, bool tilted, double* weighted, double* partials, int width) {
    __shared__ double totals[MAX_CLUSTERS][3];
    FOR_BLOCK(column, width) totals[column / 3][column % 3] = column_sum(census, gridDim.x, width, column);
    __syncthreads();
    double* sums = cleared_row(partials, width);
    FOR_TILES(i, n) {
        const int j = cluster_of(i, n, components, labels);
        double b = 0.0, weight = 0.0;
        if (j >= 0) {
            const double merit = records[n + i] > 0.0 ? records[i] / records[n + i] * totals[j][1] / totals[j][2] : 1.0;
            b = merit / totals[j][0];
            weight = tilted ? exp(fmax(b * tilts[j] - fmax(tilts[j], 0.0), MIN_LOG_WEIGHT)) : b;
        }
        for (int row = 0; row < COMPONENT_ROWS && i < n; ++row) {
            weighted[row * n + i] = row == WEIGHT ? weight : components[row * n + i];
        }
        const double values[3] = {1.0, weight, weight * b};
        add_by_bin<3>(j, values, clusters, sums);
    }
}

KERNEL add_census(const double* partials, int blocks, int width, double* sums) {
    FOR_GRID(column, width) sums[column] += column_sum(partials, blocks, width, column);
}

KERNEL record(double* components, int n, double outcome, double discount, double* records) {
    FOR_GRID(i, n) {
        if (!(components[WEIGHT * n + i] > 0.0)) continue;
        records[i] = discount * records[i] + fmax(exp(log_density({components + i, n}, outcome)), MIN_LIKELIHOOD);
        records[n + i] = discount * records[n + i] + 1.0;
    }
}
