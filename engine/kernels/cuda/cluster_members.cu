// A bank's members, with a thread for each: their features, their clusters and their weights within those.
// The clusters' densities have a block for each entry of their table.
#include "student.cuh"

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

// `partials` is (blocks, clusters, 1 + dimensions).
KERNEL assign(const double* components, const double* features, int n, const double* centroids, int clusters,
              int dimensions, bool frozen, i64* labels, double* partials, int width) {
    double* sums = cleared_row(partials, width);
    FOR_TILES(i, n) {
        const bool present = i < n && components[WEIGHT * n + i] > 0.0;
        const double* point = features + min(i, n - 1) * dimensions;
        if (present && (labels[i] < 0 || !frozen)) labels[i] = nearest(point, centroids, clusters, dimensions);
        for (int column = 0; column <= dimensions; ++column) {
            const double value = column ? point[column - 1] : 1.0;
            add_by_bin<1>(present ? labels[i] : -1, &value, clusters, sums + column, 1 + dimensions);
        }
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

// Of a part, times its weight.
DEVICE double log_density(Column part, double x) {
    const double tail = part[TAIL], skew = part[SKEW];
    const Hansen shape = hansen(tail, skew);
    const double past_mode = shape.b * (x - part[MEAN]) / part[SD] + shape.a;
    const double stretch = sqrt(tail < NORMAL_BELOW ? 0.5 : tail / (1.0 - 2.0 * tail));
    const double u = fmin(fabs(past_mode) * stretch / (past_mode < 0.0 ? 1.0 - skew : 1.0 + skew), FARTHEST);
    const double fall = tail < NORMAL_BELOW ? u * u : 0.5 * (1.0 / tail + 1.0) * log(1.0 + u * u);
    return log(part[WEIGHT] * shape.b / part[SD]) + shape.log_c - fall;
}

KERNEL record(double* components, int n, double outcome, double discount, double* records) {
    FOR_GRID(i, n) {
        if (!(components[WEIGHT * n + i] > 0.0)) continue;
        records[i] = discount * records[i] + fmax(exp(log_density({components + i, n}, outcome)), MIN_LIKELIHOOD);
        records[n + i] = discount * records[n + i] + 1.0;
    }
}

// The grid is clusters times nodes. Widening a part is the same as moving the outcome toward its mean.
KERNEL tabulate(double* pooled, int k, const double* ends, const double* variances, int nodes, double outcome,
                double* table) {
    const int j = blockIdx.x / nodes, first = j ? ends[j - 1] : 0;
    double top = NO_DENSITY, total = 0.0;  // this thread's sum is total exp(top)
    FOR_BLOCK(i, int(ends[j]) - first) {
        const Column part = {pooled + first + i, k};
        const double narrowing = rsqrt(1.0 + variances[blockIdx.x % nodes] / (part[SD] * part[SD]));
        const double term = log_density(part, part[MEAN] + (outcome - part[MEAN]) * narrowing) + log(narrowing);
        const double higher = fmax(top, term);
        total = total * exp(top - higher) + exp(term - higher);
        top = higher;
    }
    const double highest = block_max(top);
    total = block_sum(total * exp(top - highest));
    if (THREAD == 0) table[blockIdx.x] = total > 0.0 ? highest + log(total) : NO_DENSITY;
}
