// The M-Filter's correction of one filter, by a whole block. Every call is inlined, so the loops here make few of them.
#include "cluster_link.cuh"

DEVICE double variation(double ess, int draws) { return sqrt(fmax(draws / ess - 1.0, 0.0)); }

// Gives equal weights to the TOP_SHARE of the draws, found by bisection, and to any that tie. Returns how many.
DEVICE double choose_heaviest(const double* log_weights, int n, double* chosen) {
    const int wanted = TOP_SHARE * n + 0.5;
    double low = INFINITE, high = -INFINITE, count = n;
    FOR_BLOCK(i, n) low = fmin(low, log_weights[i]), high = fmax(high, log_weights[i]);
    low = -block_max(-low), high = block_max(high);
    for (int halving = 0; halving < MAX_HALVINGS && count != wanted; ++halving) {
        double middle = 0.5 * (low + high), above = 0.0;
        FOR_BLOCK(i, n) above += log_weights[i] >= middle;
        if ((above = block_sum(above)) < wanted) {
            high = middle;
        } else {
            low = middle, count = above;
        }
    }
    FOR_BLOCK(i, n) chosen[i] = log_weights[i] >= low ? 1.0 / count : 0.0;
    __syncthreads();
    return count;
}

// Draws from a candidate, and weighs by likelihood times prior over candidate.
DEVICE double try_candidate(const Mixture& candidate, i64 key, const Mixture& prior, const Sample& sample,
                            const Evidence& evidence) {
    draw(key, candidate, nullptr, nullptr, sample);
    FOR_BLOCK(i, sample.n) sample.log_weights()[i] = 0.0;
#pragma unroll 1
    for (int times = -1; times <= 1; times += 2) {
        add_log_density(times > 0 ? Mixture(prior) : Mixture(candidate), times > 0 ? prior.weights : drawn_shares, times, sample);
    }
    return weigh(sample, evidence);
}

// Makes the candidate after `trial`. Step 0 matches one Student-t to the weighted draws, or to the heaviest of them.
DEVICE void adapt(Mixture& candidate, int trial, const Mixture& prior, const Sample& sample, double ess) {
#pragma unroll 1
    for (int step = trial == 1; step <= (trial ? EM_STEPS : 0); ++step) {
        const bool joins = trial && !step;
        Mixture old = step ? Mixture(candidate) : sample.mixture(SINGLE);
        if (!step) collapse(prior, INFINITE, old);
        const double effective = joins ? choose_heaviest(sample.log_weights(), sample.n, sample.prior_weights()) : ess;
        const Mixture fitted = em_step(old, joins ? sample.prior_weights() : sample.weights(), effective, false, sample);
        const int kept = joins ? candidate.size : 0;
        copy_components(fitted, fitted.size, candidate.from(kept));
        candidate.size = kept + fitted.size;
        FOR_BLOCK(k, step ? 0 : candidate.size) {
            if (k == kept) candidate.dofs[k] = FIRST_DOF;
            if (joins) candidate.weights[k] *= k < kept ? 1.0 - TOP_SHARE : TOP_SHARE;
        }
        __syncthreads();
    }
}

// Leaves the draws and weights of the best candidate. Returns their effective sample size, and sets its `size`.
// Trial 0 has the prior's moments, trial 1 those of its weighted draws, and trial 1 + k has k fitted components.
DEVICE double mitisem(i64 key, const Mixture& prior, const Sample& sample, const Evidence& evidence, int& size) {
    Mixture candidate = sample.mixture(CANDIDATE);
    collapse(prior, FIRST_DOF, candidate);
    double best_ess = 0.0, cv = 0.0;
    bool again = false;
#pragma unroll 1
    for (int trial = 0;; ++trial) {
        const double ess = try_candidate(candidate, again ? key : key ^ (trial + 1), prior, sample, evidence), before = cv;
        cv = variation(ess, sample.n);
        const bool is_best = again || trial <= 1 || ess > best_ess;
        if (is_best) best_ess = ess, size = candidate.size;
        const bool settled = trial > 2 && fabs(cv - before) < SETTLED * before;
        again |= settled || trial > MAX_COMPONENTS || (trial > 0 && best_ess >= evidence.law[ENOUGH]);
        if (again && is_best) return best_ess;
        if (again) {
            copy_components(sample.mixture(BEST), candidate.size = size, candidate);
        } else {
            if (is_best) copy_components(candidate, size, sample.mixture(BEST));
            adapt(candidate, trial, prior, sample, ess);
        }
    }
}

// Makes the carry from the prior's draws, now weighed. Returns the effective sample size of the draws that gave it.
DEVICE double correct(i64 key, const Mixture& prior, const Sample& sample, const Evidence& evidence, double ess,
                      const Mixture& carry, int& size) {
    bool controlled = ess >= evidence.law[ENOUGH];
    size = prior.size;
    if (!controlled) ess = mitisem(key, prior, sample, evidence, size);
    Mixture posterior;
#pragma unroll 1
    for (;; controlled = false) {
        posterior = em_step(prior, sample.weights(), ess, controlled, sample);
        if (!controlled || factorise(posterior, sample.mixture(FACTORS))) break;
    }
    double* shift = sample.mixture(SINGLE).means;
    FOR_BLOCK(a, sample.rows) shift[a] = overall_mean(posterior, a) - overall_mean(prior, a);
    __syncthreads();
    refresh(posterior, shift, carry, sample.mixture(SPARE).weights);
    return ess;
}
