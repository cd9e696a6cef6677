// The kernels of `kernels.cpu.books`. In `fit` a block takes a series, and each thread one point of a grid.
#include "block.cuh"

static_assert(FILTER_POINTS <= THREADS && SHAPE_POINTS <= THREADS, "each point of a grid needs a thread");
static_assert(FILTERS_COUNT == FILTER_PERSISTENCE + 1 && SHAPES_COUNT == SHAPE_RIGHT + 1, "every row is read");

KERNEL record(double* rings, int window, int slot, const double* values, int n) {
    FOR_GRID(i, n) rings[i64(i) * window + slot] = values[i];
}

// One leg's P&L in one scenario, for an exposure of 1.
DEVICE double leg_move(const double* history, int window, const double* sds, const double* legs, int n, int leg,
                       int view, int t) {
    const int asset = int(legs[ASSET * n + leg]), rate = int(legs[RATE * n + leg]);
    const double own = (view ? sds[asset] : 1.0) * history[(i64(asset) * 2 + view) * window + t];
    if (rate == 0) return own;
    const double currency = (view ? sds[rate] : 1.0) * history[(i64(rate) * 2 + view) * window + t];
    return own + (own + legs[FUNDED * n + leg]) * currency;
}

KERNEL scenarios(const double* history, int window, const double* sds, const double* legs, int n, const double* starts,
                 const double* days, int books, int newest, double* series, double* gross) {
    FOR_GRID(i, books * 2 * window) {
        const int t = i % window, view = i / window % 2, book = i / window / 2;
        double total = 0.0, moved = 0.0;
        if ((newest - t + window) % window < days[book]) {
            for (int leg = int(starts[book]); leg < starts[book + 1]; ++leg) {
                const double exposure = legs[EXPOSURE * n + leg];
                const double move = leg_move(history, window, sds, legs, n, leg, view, t);
                total += exposure * move;
                moved += fabs(exposure) * (fabs(move) - FALLS * move);
            }
        }
        series[i] = total, gross[i] = moved;
    }
}

KERNEL attribute(const double* history, int window, const double* sds, const double* legs, int n, const double* starts,
                 int books, const double* weights, int measures, double* shares) {
    for (int leg = blockIdx.x; leg < n; leg += gridDim.x) {
        int book = 0;
        for (int after = books; after - book > 1;) {
            const int middle = (book + after) / 2;
            (starts[middle] <= leg ? book : after) = middle;
        }
        for (int k = 0; k < measures; ++k) {
            const double* own = weights + (i64(book) * measures + k) * 2 * window;
            double total = 0.0;
            FOR_BLOCK(i, 2 * window) total += own[i] * leg_move(history, window, sds, legs, n, leg, i / window, i % window);
            total = block_sum(total);
            if (THREAD == 0) shares[i64(leg) * measures + k] = total;
        }
    }
}

struct Params {
    double alpha, tilt, gross, persistence;  // the middle two are alpha gamma and alpha lambda
};

DEVICE double next_variance(double h, double x, double y, double target, const Params& p) {
    x = fmin(fmax(x, -LARGEST_MOVE), LARGEST_MOVE);
    const double news = p.alpha * (x * x) + p.gross * (y - x * x) - p.tilt * (x * fabs(x));
    return fmax((1.0 - p.persistence) * target + news + (p.persistence - p.alpha) * h, MAX_FALL * h);
}

// This thread's share of the weight. Threads beyond the grid's `points` get none.
DEVICE double weight_of(double log_weight, int points) {
    const double top = block_max(THREAD < points ? log_weight : -INFINITE);
    const double weight = THREAD < points ? exp(log_weight - top) : 0.0;
    return weight / block_sum(weight);
}

// Turns the gross moves into y, fills in g after each day, and returns the variance before the first. For one thread.
DEVICE double fill_targets(const double* x, double* y, int days, double* targets) {
    const int first = min(days, OPENING_DAYS);
    double mean = 0.0, opening = 0.0, gross = 1e-300, gross_squares = 1e-300;
    for (int t = 0; t < days; ++t) {
        const double square = fmin(x[t] * x[t], LARGEST_MOVE * LARGEST_MOVE);
        mean += square, gross += y[t];
        if (t < first) opening += square;
    }
    for (int t = 0; t < days; ++t) {
        const double moved = fmin(y[t] * (days / gross), LARGEST_MOVE);
        gross_squares += y[t] = moved * moved;
    }
    double slow = mean / days;
    for (int t = 0; t < days; ++t) {
        const double square = fmin(fmin(x[t] * x[t], LARGEST_MOVE * LARGEST_MOVE), SLOW_LARGEST * slow);
        slow = SLOW_DECAY * slow + (1.0 - SLOW_DECAY) * square;
        targets[t] = SLOW_SHARE * slow + (1.0 - SLOW_SHARE) * (mean / days);
        y[t] *= mean / gross_squares;
    }
    return 0.5 * (mean / days + opening / first);
}

// Leaves the means of the four params and of the next variance in `means`.
DEVICE void weigh_filters(const double* x, const double* y, int days, const double* targets, double h, double* means) {
    const double* point = FILTERS + min(THREAD, FILTER_POINTS - 1);
    const double alpha = point[FILTER_ALPHA * FILTER_POINTS];
    const Params own = {alpha, alpha * point[FILTER_GAMMA * FILTER_POINTS],
                        alpha * point[FILTER_LAMBDA * FILTER_POINTS], point[FILTER_PERSISTENCE * FILTER_POINTS]};
    double found = 0.0;
    for (int start = 0; start < days; start += RUN) {
        double below = 1.0, above = 1.0;
        for (int t = start; t < min(start + RUN, days); ++t) {
            below *= h;
            above *= h + x[t] * x[t] / (FILTER_DOF - 2.0);
            h = next_variance(h, x[t], y[t], targets[t], own);
        }
        found += 0.5 * TEMPERING * (FILTER_DOF * log(below) - (FILTER_DOF + 1.0) * log(above));
    }
    const double weight = weight_of(found, FILTER_POINTS);
    means[0] = weight * alpha, means[1] = weight * own.tilt, means[2] = weight * own.gross;
    means[3] = weight * own.persistence, means[4] = weight * h;
    block_sums<5>(means);
}

// Takes the mean out of `values`, and leaves the means of their sd, 1 / dof and skew in `means`.
DEVICE void weigh_shapes(double* values, int count, double* means) {
    double mean = 0.0, distance = 0.0;
    FOR_BLOCK(t, count) mean += values[t];
    mean = block_sum(mean) / count;
    FOR_BLOCK(t, count) distance += fabs(values[t] -= mean);
    distance = block_sum(distance) + 1e-300;
    const double* point = SHAPES + min(THREAD, SHAPE_POINTS - 1);
    const double dof = point[SHAPE_DOF * SHAPE_POINTS], skew = point[SHAPE_SKEW * SHAPE_POINTS];
    const double mode = point[SHAPE_MODE * SHAPE_POINTS];
    const double left = point[SHAPE_LEFT * SHAPE_POINTS], right = point[SHAPE_RIGHT * SHAPE_POINTS];
    double found = count * point[SHAPE_LOG_PEAK * SHAPE_POINTS] - 0.5 * (skew / SKEW_PRIOR) * (skew / SKEW_PRIOR);
    for (int start = 0; start < count; start += RUN) {
        double product = 1.0;
        for (int t = start; t < min(start + RUN, count); ++t) {
            const double value = values[t] * (count / distance);
            const double u = fmax((mode - value) * left, (value - mode) * right);
            product *= 1.0 + u * u;
        }
        found -= 0.5 * (dof + 1.0) * log(product);
    }
    const double weight = weight_of(found, SHAPE_POINTS);
    means[0] = weight * point[SHAPE_SD * SHAPE_POINTS] * distance / count, means[1] = weight / dof;
    means[2] = weight * skew;
    block_sums<3>(means);
}

KERNEL fit(const double* series, const double* gross, int n, int window, i64 ticks, int minimum, const double* horizons,
           int horizon_count, const double* picks, int paths, double* fits, double* residuals, double* work) {
    double* x = work + i64(blockIdx.x) * (4 * window + 3 * paths);
    double *y = x + window, *targets = y + window, *z = targets + window, *sums = z + window, *levels = sums + paths;
    double* sample = levels + paths;
    const int width = FIT_HEAD + FORECAST_SIZE * horizon_count, oldest = int(ticks % window);
    for (int i = blockIdx.x; i < n; i += gridDim.x) {
        const double* ring = series + i64(i) * window;
        double *found = fits + i64(i) * width, *own_residuals = residuals + i64(i) * window;
        double totals[2] = {};
        FOR_BLOCK(k, width) found[k] = 0.0;
        FOR_BLOCK(t, window) own_residuals[t] = 0.0, totals[0] += ring[t] != 0.0, totals[1] += fabs(ring[t]);
        block_sums<2>(totals);
        const int days = int(totals[0]);
        if (days < minimum) continue;
        const double size = totals[1] * (SD_PER_MEAN_ABSOLUTE / days);
        double first = 0.0, filter[5], shape[3];
        if (THREAD == 0) {
            for (int t = 0, day = 0; t < window; ++t) {
                const int slot = (oldest + t) % window;
                if (ring[slot] == 0.0) continue;
                x[day] = ring[slot] / size, y[day] = gross[i64(i) * window + slot];
                ++day;
            }
            first = fill_targets(x, y, days, targets);
        }
        first = block_sum(first);
        weigh_filters(x, y, days, targets, first, filter);
        const Params params = {filter[0], filter[1], filter[2], filter[3]};
        const double persistence = params.persistence, target = targets[days - 1];
        if (THREAD == 0) {
            double h = first;
            for (int t = 0, day = 0; t < window; ++t) {
                const int slot = (oldest + t) % window;
                if (ring[slot] == 0.0) continue;
                own_residuals[slot] = z[day] = x[day] / sqrt(h);
                const double next = next_variance(h, x[day], y[day], targets[day], params);
                y[day] /= h, h = next;
                ++day;
            }
            found[DAYS] = days, found[SIZE] = size, found[PERSISTENCE] = persistence;
            found[ALPHA] = params.alpha, found[GAMMA] = params.tilt / params.alpha;
            found[LAMBDA] = params.gross / params.alpha;
        }
        double variance = filter[4], total = 0.0;
        FOR_BLOCK(path, paths) sums[path] = 0.0, levels[path] = variance;
        __syncthreads();
        weigh_shapes(z, days, shape);
        const double sd = shape[0];
        const int turn = ticks > window ? int((ticks - window) % days) : 0;
        for (int k = 0, step = 0; k < horizon_count; ++k) {
            for (; step < horizons[k]; ++step) {
                FOR_BLOCK(path, horizons[horizon_count - 1] > 1.0 ? paths : 0) {
                    const int day = int(picks[step * paths + path] * days) - turn;
                    const int chosen = day < 0 ? day + days : day;
                    const double move = sqrt(levels[path]) * z[chosen];
                    const double moved = fmin(levels[path] * y[chosen], LARGEST_MOVE * LARGEST_MOVE);
                    sums[path] += move;
                    levels[path] = next_variance(levels[path], move, moved, target, params);
                }
                total += variance;
                variance = target + persistence * (variance - target);
            }
            if (step > 1) {
                FOR_BLOCK(path, paths) sample[path] = sums[path];
                weigh_shapes(sample, paths, shape);
            }
            if (THREAD == 0) {
                double* forecast = found + FIT_HEAD + FORECAST_SIZE * k;
                forecast[FORECAST_SD] = size * sd * sqrt(total);
                forecast[FORECAST_TAIL] = shape[1], forecast[FORECAST_SKEW] = shape[2];
            }
        }
    }
}
