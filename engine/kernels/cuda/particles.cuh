// One filter's weighted draws, shared out among a block's threads: sampling from a mixture, its density, an EM step,
// resampling. A whole block calls each function, and all its threads can then read the result.
#include "multivariate.cuh"
#include "random.cuh"

// A block's workspace. The draws come first, and the small mixtures last.
struct Sample {
    double* draws;
    int rows, n;

    DEVICE double* log_weights() const { return draws + rows * n; }
    DEVICE double* prior_weights() const { return draws + (rows + 1) * n; }
    DEVICE double* weights() const { return draws + (rows + 2) * n; }
    DEVICE double* work() const { return draws + (rows + 3) * n; }
    DEVICE Mixture mixture(int number) const { return Mixture::at(work() + max(rows, 3 * MAX_COMPONENTS) * n, number, rows); }
};

// The small mixtures by number. From SPARE on there are MAX_COMPONENTS more, as plain memory.
enum { PRIOR, CANDIDATE, BEST, SINGLE, FITTED, FACTORS, WHITE, SPARE };
static_assert(SPARE + MAX_COMPONENTS == MIXTURES, "the host makes the room");

// The column at which each component's draws end, and its share of them.
__shared__ int ends[MAX_COMPONENTS];
__shared__ double drawn_shares[MAX_COMPONENTS];

DEVICE int component_of(int column) {
    int k = 0;
    while (column >= ends[k]) ++k;
    return k;
}

// sqrt(dof / chi-squared): -2 log of a uniform for each two degrees of freedom, and a squared Normal for an odd one.
DEVICE double student_factor(i64 key, int dof, int rows, i64 pair, i64 pairs) {
    const double odd = dof % 2 ? normal(key, rows * pairs + pair) : 0.0;
    double product = exp(-0.5 * odd * odd);
#pragma unroll 1
    for (int term = 0; term < dof / 2; ++term) product *= uniform(key, (2 * rows + 2 + term) * pairs + pair);
    return sqrt(dof / (-2.0 * log(product)));
}

// A thread for each pair of draws, which have the same noise with opposite signs. `source` may be null.
DEVICE void draw(i64 key, const Mixture& mixture, const double* decay, const double* source, const Sample& sample) {
    constexpr int HALF = TILE / 2;
    const int rows = sample.rows, n = sample.n, pairs = n / 2;
    const Mixture factors = sample.mixture(FACTORS);
    double running = 0.0;
#pragma unroll 1
    for (int k = 0; k < mixture.size && THREAD == 0; ++k) {
        running += mixture.weights[k];
        ends[k] = TILE * (int(running * (n / TILE - mixture.size) + 0.49) + k + 1);
        drawn_shares[k] = double(ends[k] - (k ? ends[k - 1] : 0)) / n;
    }
    factorise(mixture, factors);
    FOR_BLOCK(pair, pairs) {
        const int column = pair / HALF * TILE + pair % HALF, k = component_of(column);
        const double stretch = isinf(mixture.dofs[k]) ? 1.0 : student_factor(key, mixture.dofs[k], rows, pair, pairs);
        const Column normals = {sample.work() + pair, n};
        for (int a = 0; a < rows; ++a) {
            normals[a] = normal(key, i64(a) * pairs + pair);
            double noise = 0.0;
            for (int b = 0; b <= a; ++b) noise += factors.scale(k, a, b) * normals[b];
            const int at = a * n + column;
            sample.draws[at] = mixture.mean(k, a) + (source ? decay[a] * source[at] : 0.0) + stretch * noise;
            sample.draws[at + HALF] = mixture.mean(k, a) + (source ? decay[a] * source[at + HALF] : 0.0) - stretch * noise;
        }
    }
    __syncthreads();
}

// With these `weights` for the mixture's own. Leaves each component's share of a draw, and its distance, in `work`.
DEVICE void add_log_density(const Mixture& mixture, const double* weights, double times, const Sample& sample) {
    const Mixture white = sample.mixture(WHITE);
    const int rows = sample.rows, n = sample.n;
    whiten(mixture, weights, sample.mixture(FACTORS), white);
    FOR_BLOCK(i, n) {
        const Column x = {sample.draws + i, n}, own = {sample.work() + i, n};
        double top = -INFINITE, total = 0.0;
        for (int k = 0; k < mixture.size; ++k) {
            double q = 0.0;
            for (int a = 0; a < rows; ++a) {
                double z = -white.mean(k, a);
                for (int b = 0; b <= a; ++b) z += white.scale(k, a, b) * x[b];
                q += z * z;
            }
            const double dof = mixture.dofs[k];
            own[DISTANCES + k] = q;
            own[SHARES + k] = white.weights[k] - 0.5 * (isinf(dof) ? q : (dof + rows) * log(1.0 + q / dof));
            top = fmax(top, own[SHARES + k]);
        }
#pragma unroll 1
        for (int k = 0; k < mixture.size; ++k) total += own[SHARES + k] = exp(own[SHARES + k] - top);
#pragma unroll 1
        for (int k = 0; k < mixture.size; ++k) own[SHARES + k] /= total;
        sample.log_weights()[i] += times * (top + log(total));
    }
    __syncthreads();
}

// What an EM step needs of each component, beside the sums of term x and of term x x'.
__shared__ double new_masses[MAX_COMPONENTS], term_totals[MAX_COMPONENTS];

// Fills a component's terms, as `particles.moments` defines them, and chooses its degrees of freedom.
DEVICE void fill_terms(const Mixture& old, int k, const double* weights, bool controlled, const Sample& sample,
                       const Mixture& fitted) {
    const int rows = sample.rows, n = sample.n;
    const double *share = sample.work() + (SHARES + k) * n, *distance = sample.work() + (DISTANCES + k) * n;
    const double *control = sample.prior_weights(), tail = 1.0 / old.dofs[k];
    double sums[2] = {}, total = 0.0, dof = INFINITE, best = -INFINITE;
    FOR_BLOCK(i, n) sums[0] += share[i] * weights[i], sums[1] += share[i] * control[i];
    block_sums<2>(sums);
    const double ratio = controlled ? sums[0] / (sums[1] + MIN_CONTROL) : 0.0;
    const double mass = (controlled ? ratio * old.weights[k] : sums[0]) + MIN_MASS;
    FOR_BLOCK(i, n) {
        const double net = weights[i] - ratio * control[i];
        total += sample.work()[(TERMS + k) * n + i] = share[i] * net * (1.0 + rows * tail) / (1.0 + distance[i] * tail);
    }
    total = block_sum(total);
#pragma unroll 1
    for (int rung = 0; rung < DOFS_COUNT && tail > 0.0; ++rung) {
        double logs = 0.0;
        FOR_BLOCK(i, n) logs += share[i] * weights[i] * log(1.0 + distance[i] / DOFS[rung]);
        const double score = mass * log_peak(DOFS[rung], rows) - 0.5 * (DOFS[rung] + rows) * block_sum(logs);
        if (score > best) dof = DOFS[rung], best = score;
    }
    if (THREAD == 0) new_masses[k] = mass, term_totals[k] = controlled ? mass : total + MIN_MASS, fitted.dofs[k] = dof;
}

// One step of weighted EM, as `multivariate.refitted` takes it. Returns the mixture FITTED.
DEVICE Mixture em_step(const Mixture& old, const double* weights, double ess, bool controlled, const Sample& sample) {
    const int rows = sample.rows, n = sample.n;
    Mixture fitted = sample.mixture(FITTED);
    fitted.size = old.size;
    add_log_density(old, old.weights, 0.0, sample);
#pragma unroll 1
    for (int k = 0; k < old.size; ++k) fill_terms(old, k, weights, controlled, sample, fitted);
    for (int a = 0; a < rows; ++a) {
        for (int b = -1; b <= a; ++b) {  // the sums for the mean come first, and thread k keeps component k
            double sums[MAX_COMPONENTS] = {};
            FOR_BLOCK(i, n) {
                const double product = sample.draws[a * n + i] * (b < 0 ? 1.0 : sample.draws[b * n + i]);
#pragma unroll
                for (int k = 0; k < MAX_COMPONENTS; ++k) sums[k] += k < old.size ? sample.work()[(TERMS + k) * n + i] * product : 0.0;
            }
            block_sums<MAX_COMPONENTS>(sums);
            FOR_BLOCK(k, old.size) {
                const double mass = new_masses[k], kept = controlled ? mass : MIN_MASS, held = controlled ? mass : rows / ess;
                if (b < 0) {
                    fitted.mean(k, a) = (roots[k] + kept * old.mean(k, a)) / term_totals[k];
                    continue;
                }
                const double squares = roots[k] + kept * old.mean(k, a) * old.mean(k, b);
                const double spread = squares - term_totals[k] * fitted.mean(k, a) * fitted.mean(k, b);
                fitted.scale(k, a, b) = fitted.scale(k, b, a) = (spread + held * old.scale(k, a, b)) / (controlled ? mass : mass + held);
            }
        }
    }
    FOR_BLOCK(k, old.size) {
        double total = 0.0;
        for (int other = 0; other < old.size; ++other) total += new_masses[other];
        fitted.weights[k] = new_masses[k] / total;
    }
    __syncthreads();
    return fitted;
}

// Fills `weights`, which add up to one, and returns the effective sample size.
DEVICE double normalise(const double* log_weights, int n, double* weights) {
    double top = -INFINITE, sums[2] = {};
    FOR_BLOCK(i, n) top = fmax(top, log_weights[i]);
    top = block_max(top);
    FOR_BLOCK(i, n) {
        const double weight = weights[i] = exp(log_weights[i] - top);
        sums[0] += weight, sums[1] += weight * weight;
    }
    block_sums<2>(sums);
    FOR_BLOCK(i, n) weights[i] *= 1.0 / sums[0];
    __syncthreads();
    return sums[0] * sums[0] / sums[1];
}

// Systematic resampling. Each thread adds up a run of the weights, and then finds the parents of its draws.
DEVICE void resample(i64 key, const Sample& sample, double* chosen) {
    const int n = sample.n, span = (n + THREADS - 1) / THREADS;
    double *running = sample.work(), sum = 0.0;
    for (int i = THREAD * span; i < min(n, (THREAD + 1) * span); ++i) running[i] = sum += sample.weights()[i];
    leaves[0][THREAD] = sum;
    __syncthreads();
    sum = 0.0;
    for (int leaf = 0; leaf < THREAD; ++leaf) sum += leaves[0][leaf];
    for (int i = THREAD * span; i < min(n, (THREAD + 1) * span); ++i) running[i] += sum;
    __syncthreads();
    const double u = uniform(key, -1);
    FOR_BLOCK(i, n) {
        int parent = 0;
        for (int last = n - 1; parent < last;) {
            const int middle = (parent + last) / 2;
            if (running[middle] * n < i + u) {
                parent = middle + 1;
            } else {
                last = middle;
            }
        }
        for (int row = 0; row < sample.rows; ++row) chosen[row * n + i] = sample.draws[row * n + parent];
    }
    __syncthreads();
}
