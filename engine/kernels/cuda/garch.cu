// A GARCH bank. A tick has a thread for each series, and a refit a block for each.
#include "garch_fit.cuh"

// Takes in one series' value. That may make it due a refit.
DEVICE void take(Column series, double y, double* ring, int window, int minimum, int refit_every, double decay,
                 bool exponential, double largest_shock, bool skip_zeros) {
    const bool missing = !(fabs(y) < MAX_VALUE);
    series[IDLE] = missing || y == series[LAST] ? series[IDLE] + 1.0 : 0.0;
    if (skip_zeros && !missing) series[IDLE] = fmin(series[IDLE], MAX_REPEATS + 1.0);
    if (missing || series[IDLE] > MAX_REPEATS || (skip_zeros && y == 0.0)) return;
    const i64 count = ++series[COUNT];
    ring[(count - 1) % window] = series[LAST] = y;
    series[SQUARES] = decay * series[SQUARES] + y * y;
    series[SQUARES_WEIGHT] = decay * series[SQUARES_WEIGHT] + 1.0;
    if (series[SCALE] > 0.0) {
        const Recursion model(series, exponential, largest_shock);
        series[LEVEL] = model.next({series[LEVEL]}, (y - series[CENTRE]) / series[SCALE]).value;
    }
    if (count == minimum || (count > minimum && count % refit_every == series[PHASE])) series[DUE] = 1.0;
}

KERNEL advance(double* table, int n, double* history, int window, const double* values, int in_use, int minimum,
               int refit_every, double decay, bool exponential, double largest_shock, bool skip_zeros) {
    FOR_GRID(i, in_use) {
        double* ring = history + i64(i) * window;
        take({table + i, n}, values[i], ring, window, minimum, refit_every, decay, exponential, largest_shock, skip_zeros);
    }
}

KERNEL forecast(double* table, int n, bool exponential, int horizon, bool cumulative, int target, bool rescale,
                double* components) {
    const bool has_target = rescale && target >= 0;
    const double wanted = has_target ? table[SQUARES * n + target] / table[SQUARES_WEIGHT * n + target] : 0.0;
    FOR_GRID(i, n) {
        const Column series = {table + i, n}, part = {components + i, n};
        const double persistence = series[MEMORY] + (exponential ? 0.0 : series[ALPHA] * (1.0 - series[MEMORY]));
        double level = series[LEVEL], total = 0.0, variance = 0.0;
        for (int step = 0; step < horizon; ++step) {
            variance = exponential ? exp(fmin(level, HIGHEST_LOG)) : level;
            total += variance;
            level = series[OMEGA] + persistence * level;
        }
        const double ratio = rescale ? sqrt(wanted * series[SQUARES_WEIGHT] / series[SQUARES]) : 1.0;
        const double mean = ratio * (series[CENTRE] + series[SCALE] * series[DRIFT]) * (cumulative ? horizon : 1);
        const double sd = ratio * series[SCALE] * sqrt(cumulative ? total : variance);
        const bool live = i != target && series[IDLE] < PATIENCE && MIN_SD < sd && sd < MAX_SD;
        part[WEIGHT] = live;
        part[MEAN] = live ? mean : 0.0;
        part[SD] = live ? sd : 1.0;
        part[TAIL] = series[INVERSE_DOF];
        part[SKEW] = series[LAMBDA];
    }
}

KERNEL as_batch(const double* columns, int n, double* components, i64* counts, int rows) {
    FOR_GRID(row, rows) {
        counts[row] = columns[WEIGHT * n + row] > 0.0;
        for (int entry = 0; entry < COMPONENT_ROWS; ++entry) {
            components[row * COMPONENT_ROWS + entry] = columns[entry * n + row];
        }
    }
}

// A window's CENTRE and SCALE. The scale is 0 if most values repeat the one before: such a likelihood has no peak.
// The last two say whether a standardised value is beyond OUTLIER, and beyond EXTREME_OUTLIER.
struct Units {
    double centre, scale;
    bool outlier, extreme;
};

// Fills the window from a ring of `size` values that has taken `count`.
DEVICE Units standardise(const double* ring, int size, i64 count, Window& window) {
    const int days = window.days = count < size ? count : size, span = window.span = (days + THREADS - 1) / THREADS;
    const int oldest = (count - days) % size, own_days = window.days_of(THREAD);
    double sums[2] = {};  // of the values, and of the repeats
    FOR_BLOCK(t, days) {
        const double y = window.at(t / span, t % span) = ring[(oldest + t) % size];
        sums[0] += y;
        sums[1] += t > 0 && y == ring[(oldest + t - 1) % size];
    }
    block_sums<2>(sums);
    const double centre = sums[0] / days;
    double distance = 0.0;
    for (int k = 0; k < own_days; ++k) distance += fabs(window.at(THREAD, k) - centre);
    const double scale = block_sum(distance) / (days * MEAN_ABSOLUTE), per_scale = 1.0 / scale;
    double backcast[4] = {};  // weighted squares, weights, and the two counts of outliers
    for (int k = 0; k < own_days; ++k) {
        const double y = window.at(THREAD, k) = (window.at(THREAD, k) - centre) * per_scale;
        const int t = THREAD * span + k;
        const double weight = t < BACKCAST_DAYS ? exp(t * log(BACKCAST_DECAY)) : 0.0;
        backcast[0] += weight * y * y;
        backcast[1] += weight;
        backcast[2] += fabs(y) > OUTLIER;
        backcast[3] += fabs(y) > EXTREME_OUTLIER;
    }
    block_sums<4>(backcast);
    window.first = fmax(backcast[0] / backcast[1], MIN_VARIANCE);
    const bool usable = 2.0 * sums[1] < days && scale > MIN_SPREAD * fabs(centre);
    return {centre, usable ? scale : 0.0, backcast[2] > 0.0, backcast[3] > 0.0};
}

// The last fit, in the new window's units.
DEVICE void warm_start(Column series, Units units, bool exponential, Vector theta) {
    FOR_PARAMETERS(p) theta[p] = series[p];
    const double ratio = series[SCALE] / units.scale;
    theta[DRIFT] = theta[DRIFT] * ratio + (series[CENTRE] - units.centre) / units.scale;
    if (exponential) {
        theta[OMEGA] += 2.0 * (1.0 - theta[MEMORY]) * log(ratio);
    } else {
        theta[OMEGA] *= ratio * ratio;
    }
}

DEVICE void cold_start(int number, bool exponential, Vector theta) {
    theta[DRIFT] = theta[GAMMA] = theta[LAMBDA] = 0.0;
    theta[ALPHA] = STARTS[3 * number];
    theta[MEMORY] = STARTS[3 * number + 1];
    theta[INVERSE_DOF] = START_INVERSE_DOF;
    theta[OMEGA] = exponential ? 0.0 : STARTS[3 * number + 2] * (1.0 - theta[ALPHA]) * (1.0 - theta[MEMORY]);
}

// A warm start can stay on a peak that another has outgrown, so now and then a cold one competes with it.
DEVICE bool worth_trying(const Vector peak, int start, i64 refits, Units units) {
    if (units.outlier) return units.extreme || refits % STARTS_COUNT == start;
    const int every = peak[ALPHA] < DOUBTFUL_ALPHA || peak[MEMORY] < DOUBTFUL_MEMORY ? 1 : COLD_EVERY;
    return refits % (every * USUAL_STARTS) == every * start;
}

// Climbs from each start that is worth it, and keeps the best peak. Returns whether there was one.
DEVICE bool fit(const Problem& problem, Column series, Units units, bool warm, i64 refits, int& passes) {
    double best = -INFINITE;
    for (int start = -warm; start < (units.outlier ? STARTS_COUNT : USUAL_STARTS) && units.scale > 0.0; ++start) {
        if (warm && best > -INFINITE && !worth_trying(climb.rival, start, refits, units)) continue;
        if (THREAD == 0 && start < 0) warm_start(series, units, problem.exponential, climb.theta);
        if (THREAD == 0 && start >= 0) cold_start(start, problem.exponential, climb.theta);
        const Evaluation found = maximise(problem, best, passes);
        if (!(best + CLEARLY_BETTER < found.log_likelihood && found.log_likelihood < INFINITE)) continue;
        best = found.log_likelihood;
        if (THREAD == 0) {
            FOR_PARAMETERS(p) series[p] = climb.rival[p] = climb.theta[p];
            series[CENTRE] = units.centre;
            series[SCALE] = units.scale;
            series[LEVEL] = found.level;
            series[LOG_LIKELIHOOD] = best - problem.window.days * log(units.scale);
        }
        __syncthreads();
    }
    return best > -INFINITE;
}

// `work` is (blocks, room). `failed` (n,) marks the fits that failed, and `partials` (blocks, 2) counts them and the
// passes over windows.
KERNEL refit(double* table, int n, const double* history, int window, const double* limits, bool exponential,
             double largest_shock, int refit_every, bool outlier_starts, double* work, int room, bool* failed,
             double* partials) {
    Problem problem = {{work + i64(blockIdx.x) * room}, limits, exponential, largest_shock};
    int failures = 0, passes = 0;
    for (int i = blockIdx.x; i < n; i += gridDim.x) {
        const Column series = {table + i, n};
        if (THREAD == 0) failed[i] = false;
        if (!series[DUE]) continue;
        const i64 count = series[COUNT];
        const bool warm = series[SCALE] > 0.0;
        Units units = standardise(history + i64(i) * window, window, count, problem.window);
        units.outlier &= outlier_starts;
        const bool fitted = fit(problem, series, units, warm, count / refit_every, passes);
        failures += !fitted;
        if (THREAD == 0) series[DUE] = 0.0, failed[i] = !fitted;
    }
    if (THREAD == 0) partials[2 * blockIdx.x] = failures, partials[2 * blockIdx.x + 1] = passes;
}
