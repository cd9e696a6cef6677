// From a draw of the state to cluster weights and incompleteness, for one filter, by a whole block.
#include "particles.cuh"

// A place on the grid of incompleteness: the node below, and the share of the way to the next.
struct Place {
    int node;
    double beyond;
};

// One draw, through the link. A logit is cheaper to work out again than to keep in memory.
struct Linked {
    Column state;
    const double *offsets, *slopes;
    int weight_rows;
    double weight_step, level_step, top;

    DEVICE Linked(Column state, int rows, const double* link, const double* offsets, const double* slopes, int clusters)
        : state(state), offsets(offsets), slopes(slopes), weight_rows(link[WEIGHT_ROWS]), weight_step(link[WEIGHT_SD]),
          level_step(link[LEVEL_SD]), top(-INFINITE) {
        const double spread = link[STEP_SPREAD];
        const bool stochastic = level_step > 0.0;
        if (spread > 0.0) weight_step *= exp(0.5 * spread * state[rows - 1 - stochastic]);
        if (spread > 0.0 && stochastic) level_step *= exp(0.5 * spread * state[rows - 1]);
        for (int j = 0; j < clusters; ++j) top = fmax(top, logit(j));
    }

    DEVICE double v(int j) const { return j < weight_rows ? weight_step * state[j] : 0.0; }
    DEVICE double logit(int j) const { return offsets[j] + slopes[j] * v(j); }

    DEVICE Place place(int j) const {
        const double level = level_step * state[weight_rows + j];
        const double position = fmin(fmax((level - LOWEST_NODE) * (1.0 / NODE_STEP), 0.0), NODES - 1.0);
        const int node = min(int(position), NODES - 2);
        return {node, position - node};
    }

    // The softmax's denominator, over exp(top).
    DEVICE double total(int clusters) const {
        double sum = 0.0;
#pragma unroll 1
        for (int j = 0; j < clusters; ++j) sum += exp(logit(j) - top);
        return sum;
    }
};

// log z_j g_j, but for the softmax's denominator.
DEVICE double log_term(const Linked& draw, int j, const double* table, int nodes) {
    if (nodes == 1) return table[j] + draw.logit(j);
    const Place place = draw.place(j);
    const double* logs = table + j * nodes + place.node;
    return logs[0] + place.beyond * (logs[1] - logs[0]) + draw.logit(j);
}

// The outcomes of the targets from `first` to `stop` that were heard, which share a filter.
struct Evidence {
    const double *law, *offsets, *slopes, *tables;
    const i64* heard;
    int clusters, nodes, first, stop;
};

// Multiplies the draws' weights by the likelihood of each outcome. Returns the effective sample size.
DEVICE double weigh(const Sample& sample, const Evidence& evidence) {
    const int clusters = evidence.clusters, nodes = evidence.nodes;
    for (i64 t = evidence.first; t < evidence.stop; ++t) {
        const double *offsets = evidence.offsets + t * clusters, *slopes = evidence.slopes + t * clusters;
        const double* table = evidence.tables + t * clusters * nodes;
        FOR_BLOCK(i, evidence.heard[t] ? sample.n : 0) {
            const Linked draw({sample.draws + i, sample.n}, sample.rows, evidence.law, offsets, slopes, clusters);
            double top = -INFINITE, total = 0.0;
#pragma unroll 1
            for (int j = 0; j < clusters; ++j) top = fmax(top, log_term(draw, j, table, nodes));
#pragma unroll 1
            for (int j = 0; j < clusters; ++j) total += exp(log_term(draw, j, table, nodes) - top);
            sample.log_weights()[i] += top - draw.top + log(total / draw.total(clusters));
        }
    }
    return normalise(sample.log_weights(), sample.n, sample.weights());
}

// Fills `masses` (clusters, nodes) and `tilts` (clusters,). It overwrites the small mixtures.
DEVICE void expect(const Sample& sample, const double* law, const double* offsets, const double* slopes, int clusters,
                   int nodes, double* masses, double* tilts) {
    const int n = sample.n;
    double* sums = sample.mixture(0).weights;  // (clusters, nodes, 3): z_j for this node, z_j for the next, and z_j v_j
    FOR_BLOCK(column, clusters * nodes * 3) sums[column] = 0.0;
    for (int i = THREAD; i - THREAD < n; i += THREADS) {
        const Linked draw({sample.draws + min(i, n - 1), n}, sample.rows, law, offsets, slopes, clusters);
        const double scale = i < n ? sample.prior_weights()[i] / draw.total(clusters) : 0.0;
        for (int j = 0; j < clusters; ++j) {
            const Place place = nodes > 1 ? draw.place(j) : Place{};
            const double share = exp(draw.logit(j) - draw.top) * scale, upper = share * place.beyond;
            double values[3] = {share - upper, upper, share * draw.v(j)};
            if (nodes > 1) {
                add_by_bin<3>(place.node, values, nodes, sums + j * nodes * 3);
            } else {
                add_sums<3>(values, sums + j * 3);
            }
        }
    }
    __syncthreads();
    FOR_BLOCK(j, clusters) {
        double total = 0.0, tilt = 0.0;
        for (int at = j * nodes; at < (j + 1) * nodes; ++at) {
            total += masses[at] = sums[3 * at] + (at > j * nodes ? sums[3 * at - 2] : 0.0);
            tilt += sums[3 * at + 2];
        }
        tilts[j] = tilt / fmax(total, MIN_TOTAL);
    }
    __syncthreads();
}
