// Every target's clusters for one forecast. Block t has target t, but in `link`, where a thread has.
#include "hansen_density.cuh"

#define TARGET i64(blockIdx.x)

DEVICE int used_before(const i64* ends, int clusters) {
    int used = 0;
    for (int j = 0; j < clusters; ++j) used = max(used, int(ends[j]));
    return used;
}

// `whole_sds` is read only if `any_whole`.
KERNEL add_input(const double* components, int n, const i64* counts, const double* whole_sds, bool any_whole, int cluster,
                 int clusters, const double* tilts, double* pooled, int width, i64* ends, double* census,
                 double* narrowest) {
    const double whole = any_whole ? whole_sds[TARGET] : 0.0, *own = components + TARGET * COMPONENT_ROWS * n;
    const int count = whole > 0.0 ? 0 : counts[TARGET], used = used_before(ends + TARGET * clusters, cluster);
    if (!count && whole == 0.0) return;
    double mean = 0.0, variance = 0.0;
    FOR_BLOCK(i, count) mean += own[WEIGHT * n + i] * own[MEAN * n + i];
    mean = block_sum(mean);
    FOR_BLOCK(i, count) {
        const double gap = own[MEAN * n + i] - mean;
        variance += own[WEIGHT * n + i] * (own[SD * n + i] * own[SD * n + i] + gap * gap);
    }
    variance = block_sum(variance) + whole * whole;
    if (THREAD == 0) narrowest[TARGET] = narrowest[TARGET] > 0.0 ? fmin(narrowest[TARGET], variance) : variance;
    if (cluster < 0) return;
    if (const i64 at = TARGET * clusters + cluster; THREAD == 0) {
        census[3 * at] = 1.0, census[3 * at + 1] = census[3 * at + 2] = exp(fmax(fmin(tilts[at], 0.0), MIN_LOG_WEIGHT));
        ends[at] = used + count;
    }
    FOR_BLOCK(i, count) {
        for (int row = 0; row < COMPONENT_ROWS; ++row) pooled[(TARGET * COMPONENT_ROWS + row) * width + used + i] = own[row * n + i];
    }
}

KERNEL add_bank(const double* components, int n, const i64* groups, const i64* counts, int first, int clusters,
                double* pooled, int width, i64* ends, const double* census) {
    const int count = counts[TARGET], used = used_before(ends + TARGET * clusters, first);
    FOR_BLOCK(i, count) {
        const i64 group = groups[TARGET * n + i], at = TARGET * clusters + first + group;
        if (i + 1 == count || groups[TARGET * n + i + 1] != group) ends[at] = used + i + 1;
        for (int row = 0; row < COMPONENT_ROWS; ++row) {
            const double value = components[(TARGET * COMPONENT_ROWS + row) * n + i];
            pooled[(TARGET * COMPONENT_ROWS + row) * width + used + i] = row == WEIGHT ? value / census[3 * at + 1] : value;
        }
    }
}

KERNEL link_clusters(const double* census, const double* tilts, bool tilted, const double* past, const double* narrowest,
                     const double* shares, const double* wanted, int targets, int clusters, int nodes, i64* ends,
                     double* offsets, double* slopes, double* variances, i64* present) {
    FOR_GRID(t, targets) {
        for (i64 at = i64(t) * clusters, used = 0; at < i64(t + 1) * clusters; ++at) {
            const bool there = wanted[t] && census[3 * at] > 0.0;
            if (ends[at] > used) used = ends[at];
            ends[at] = used, present[t] |= there;
            slopes[at] = !tilted ? 1.0 : there ? census[3 * at + 2] / census[3 * at + 1] : 0.0;
            offsets[at] = !there ? -INFINITE : tilted ? log(census[3 * at + 1]) + fmax(tilts[at], 0.0) - slopes[at] * tilts[at] : 0.0;
        }
        const double count = past[3 * t], variance = past[3 * t + 2] / count;
        const bool known = count >= ENOUGH_OUTCOMES && sqrt(variance) > STILL * fabs(past[3 * t + 1]);
        for (int node = 0; node < nodes; ++node) variances[i64(t) * nodes + node] = shares[node] * (known ? variance : narrowest[t]);
    }
}

// A thread takes a run of the pairs of a component and a node, so that those with weight stay in their order.
KERNEL mix(const double* components, int width, const i64* ends, const double* variances, const double* masses, int clusters,
           int nodes, const double* census, const double* status, int filters, int head, int columns, double* diagnostics,
           double* mixed, i64* counts) {
    components += TARGET * COMPONENT_ROWS * width, ends += TARGET * clusters, variances += TARGET * nodes;
    masses += TARGET * clusters * nodes, diagnostics += TARGET * columns, mixed += TARGET * COMPONENT_ROWS * width * nodes;
    FOR_BLOCK(column, head) diagnostics[column] = status[min(int(TARGET), filters - 1) * STATUS_COLUMNS + ESS + column];
    FOR_BLOCK(j, clusters) {
        double weight = 0.0, added = 0.0;
        for (int node = 0; node < nodes; ++node) weight += masses[j * nodes + node], added += masses[j * nodes + node] * variances[node];
        diagnostics[head + j] = weight, diagnostics[head + clusters + j] = census[3 * (TARGET * clusters + j)];
        if (columns == head + 2 * clusters) continue;
        diagnostics[head + 2 * clusters + j] = ends[j] > (j ? ends[j - 1] : 0) ? added / fmax(weight, MIN_WEIGHT) : 0.0;
    }
    const int cells = ends[clusters - 1] * nodes, span = (cells + THREADS - 1) / THREADS, stride = width * nodes;
    const auto weight_of = [&](int cell) {
        int j = 0;
        while (cell / nodes >= ends[j]) ++j;
        return components[WEIGHT * width + cell / nodes] * masses[j * nodes + cell % nodes];
    };
    double sums[2] = {};
    for (int cell = THREAD * span; cell < min(cells, (THREAD + 1) * span); ++cell) sums[0] += weight_of(cell), sums[1] += weight_of(cell) > 0.0;
    leaf_bins[THREAD] = sums[1];
    block_sums<2>(sums);
    int place = 0;
    for (int leaf = 0; leaf < THREAD; ++leaf) place += leaf_bins[leaf];
    for (int cell = THREAD * span; cell < min(cells, (THREAD + 1) * span); ++cell) {
        if (!(weight_of(cell) > 0.0)) continue;
        for (int row = 0; row < COMPONENT_ROWS; ++row) {
            const double value = components[row * width + cell / nodes];
            mixed[row * stride + place] =
                row == WEIGHT ? weight_of(cell) / sums[0] : row == SD ? sqrt(value * value + variances[cell % nodes]) : value;
        }
        ++place;
    }
    if (THREAD == 0) counts[TARGET] = sums[1];
}

// A thread for each entry of the table. Widening a component is the same as moving the outcome toward its mean.
KERNEL tabulate(double* components, int width, const i64* ends, const double* offsets, const double* variances,
                int clusters, int nodes, const double* outcomes, const double* whole_logs, bool any_whole, double* past,
                double* tables, i64* heard) {
    const double y = outcomes[TARGET];
    bool present = false;
    for (int j = 0; j < clusters; ++j) present |= offsets[TARGET * clusters + j] > -INFINITE;
    if (!present || isnan(y)) return;
    ends += TARGET * clusters, past += TARGET * 3, tables += TARGET * clusters * nodes;
    if (THREAD == 0) {
        const double change = y - past[1];
        past[1] += change / ++past[0];
        past[2] += change * (y - past[1]);
        heard[TARGET] = 1;
    }
    double highest = NO_DENSITY;
    FOR_BLOCK(entry, clusters * nodes) {
        const int j = entry / nodes;
        double top = NO_DENSITY, total = 0.0;  // the sum is total exp(top)
        for (int i = j ? ends[j - 1] : 0; i < ends[j]; ++i) {
            const Column own = {components + TARGET * COMPONENT_ROWS * width + i, width};
            const double narrowing = rsqrt(1.0 + variances[TARGET * nodes + entry % nodes] / (own[SD] * own[SD]));
            const double term = log_density(own, own[MEAN] + (y - own[MEAN]) * narrowing) + log(narrowing), higher = fmax(top, term);
            total = total * exp(top - higher) + exp(term - higher);
            top = higher;
        }
        const bool whole = any_whole && !isnan(whole_logs[TARGET * clusters + j]);
        tables[entry] = fmax(whole ? whole_logs[TARGET * clusters + j] : top + log(total), NO_DENSITY);
        highest = fmax(highest, tables[entry]);
    }
    highest = block_max(highest);
    FOR_BLOCK(entry, clusters * nodes) {
        const double below = highest - tables[entry];
        tables[entry] = -(below > FAR ? FAR * (1.0 + log(below / FAR)) : below);
    }
}
