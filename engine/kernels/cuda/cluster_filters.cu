// Every target's filter of cluster weights, with a block for each. A block does a whole step, MitISEM too, so the host
// never waits to learn what comes next.
#include "m_filter.cuh"

// The dofs of a carry are never read.
DEVICE Mixture carry_of(int filter, double* weights, double* means, double* covariances, const Sample& sample) {
    const i64 first = i64(filter) * MAX_COMPONENTS, rows = sample.rows;
    Mixture carry = {weights + first, means + first * rows, covariances + first * rows * rows, sample.mixture(BEST).dofs, 0, sample.rows};
    for (int k = 0; k < MAX_COMPONENTS; ++k) carry.size += carry.weights[k] > 0.0;
    return carry;
}

// Moves the posterior on to the forecast issued at `origin`, and draws from that. `particles` is null for the M-Filter.
DEVICE Mixture draw_prior(i64 key, double origin, const double* law, const Mixture& carry, const double* particles,
                          const double* status, const Sample& sample) {
    const int rows = sample.rows, moving = rows - (law[STEP_SPREAD] > 0.0 ? 1 + (law[LEVEL_SD] > 0.0) : 0);
    const double ticks = isnan(status[ORIGIN]) ? 1.0 : fmax(origin - status[ORIGIN], 1.0);
    const double kept = exp(ticks * log(law[REVERSION])), learnt = exp(ticks * log(STEP_PERSISTENCE));
    const double variance = law[REVERSION] == 1.0 ? ticks : expm1(2.0 * ticks * log(law[REVERSION])) / expm1(2.0 * log(law[REVERSION]));
    Mixture prior = sample.mixture(PRIOR);
    double* decay = sample.mixture(SINGLE).means;
    FOR_BLOCK(a, rows) decay[a] = a < moving ? kept : learnt;
    __syncthreads();
    FOR_ENTRIES(carry.size, rows) {
        const double shared = max(a, b) < law[WEIGHT_ROWS] ? law[DIFFERENCES] : 0.0;
        const double own = a != b ? 0.0 : a < moving ? variance : 1.0 - status[HAS_LEARNT] * learnt * learnt;
        prior.scale(k, a, b) = carry.scale(k, a, b) * (decay[a] * decay[b]) + shared * variance + own;
        if (b == 0) prior.mean(k, a) = decay[a] * carry.mean(k, a);
        if (a + b == 0) prior.weights[k] = carry.weights[k], prior.dofs[k] = INFINITE;
    }
    prior.size = carry.size;
    __syncthreads();
    draw(key, prior, decay, particles, sample);
    FOR_BLOCK(i, sample.n) {
        const int k = component_of(i);
        sample.log_weights()[i] = particles ? particles[rows * sample.n + i] : log(prior.weights[k] / (drawn_shares[k] * sample.n));
    }
    normalise(sample.log_weights(), sample.n, sample.prior_weights());
    return prior;
}

// `keys` holds the bits of whole numbers. Targets that share a filter write its ORIGIN in a later launch, `begin`.
KERNEL forecast(const double* status, double* weights, double* means, double* covariances, const double* particles,
                bool bootstrap, int filters, int rows, int n, const double* law, const double* offsets,
                const double* slopes, int clusters, int nodes, const i64* active, int targets, const double* origins,
                const double* keys, double* samples, i64 room, double* masses, double* tilts) {
    const Sample sample = {samples + blockIdx.x * room, rows, n};
    for (i64 t = blockIdx.x; t < targets; t += gridDim.x) {
        if (!active[t]) continue;
        const i64 filter = filters < targets ? 0 : t;
        draw_prior(reinterpret_cast<const i64*>(keys)[t], origins[t], law, carry_of(filter, weights, means, covariances, sample),
                   bootstrap ? particles + filter * (rows + 1) * n : nullptr, status + filter * STATUS_COLUMNS, sample);
        expect(sample, law, offsets + t * clusters, slopes + t * clusters, clusters, nodes, masses + t * clusters * nodes,
               tilts + t * clusters);
    }
}

// A filter's first forecast is one step from the start.
KERNEL begin(double* status, int filters, const i64* active, int targets, const double* origins) {
    FOR_GRID(filter, filters) {
        double& origin = status[filter * STATUS_COLUMNS + ORIGIN];
        for (int t = filter; t < (filters < targets ? targets : filter + 1) && isnan(origin); ++t) {
            if (active[t]) origin = origins[t] - 1.0;
        }
    }
}

KERNEL learn(double* status, double* weights, double* means, double* covariances, double* particles, bool bootstrap,
             int filters, int rows, int n, const double* law, const double* offsets, const double* slopes, int clusters,
             int nodes, const i64* active, int targets, const double* origins, const double* keys, double* samples,
             i64 room, const double* tables) {
    const Sample sample = {samples + blockIdx.x * room, rows, n};
    for (int filter = blockIdx.x; filter < min(filters, targets); filter += gridDim.x) {
        Evidence evidence = {law, offsets, slopes, tables, active, clusters, nodes, filter, filters < targets ? targets : filter + 1};
        while (evidence.first < evidence.stop && !active[evidence.first]) ++evidence.first;
        if (evidence.first == evidence.stop) continue;
        const i64 key = reinterpret_cast<const i64*>(keys)[evidence.first];
        double *own = status + filter * STATUS_COLUMNS, *kept = bootstrap ? particles + i64(filter) * (rows + 1) * n : nullptr;
        const Mixture carry = carry_of(filter, weights, means, covariances, sample);
        const Mixture prior = draw_prior(key, origins[evidence.first], law, carry, kept, own, sample);
        double first_ess = weigh(sample, evidence), ess = first_ess;
        int size = 1;
        if (!bootstrap) {
            ess = correct(key, prior, sample, evidence, ess, carry, size);
        } else if (ess < law[ENOUGH]) {
            resample(key, sample, kept);
            FOR_BLOCK(i, n) kept[rows * n + i] = 0.0;
        } else {
            FOR_BLOCK(i, (rows + 1) * n) kept[i] = sample.draws[i];  // the log weights follow the draws
        }
        if (THREAD == 0) {
            own[ORIGIN] = fmax(own[ORIGIN], origins[evidence.first]), own[HAS_LEARNT] = 1.0;
            own[ESS] = first_ess, own[CV] = variation(ess, n), own[CANDIDATE_SIZE] = size;
        }
        __syncthreads();
    }
}
