// From a draw of the state to cluster weights and incompleteness, with a thread for each draw.
#include "block.cuh"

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
        : state(state), offsets(offsets), slopes(slopes), weight_rows(link[0]), weight_step(link[1]),
          level_step(link[2]), top(-INFINITE) {
        const double spread = link[3];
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

KERNEL add_log_likelihood(double* draws, int rows, int n, const double* link, const double* offsets,
                          const double* slopes, int clusters, const double* table, int nodes, double* log_weights) {
    FOR_GRID(i, n) {
        const Linked draw({draws + i, n}, rows, link, offsets, slopes, clusters);
        double top = -INFINITE, total = 0.0;
        for (int j = 0; j < clusters; ++j) top = fmax(top, log_term(draw, j, table, nodes));
        for (int j = 0; j < clusters; ++j) total += exp(log_term(draw, j, table, nodes) - top);
        log_weights[i] += top - draw.top + log(total / draw.total(clusters));
    }
}

// `partials` is (blocks, clusters, nodes, 3): the sums of z_j for this node, of z_j for the next, and of z_j v_j.
KERNEL expect(double* draws, int rows, int n, const double* link, const double* offsets, const double* slopes,
              int clusters, int nodes, const double* weights, double* partials, int width) {
    double* sums = cleared_row(partials, width);
    FOR_TILES(i, n) {
        const Linked draw({draws + min(i, n - 1), n}, rows, link, offsets, slopes, clusters);
        const double scale = i < n ? weights[i] / draw.total(clusters) : 0.0;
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
}
