// Every target's return density from its forecast of log variance, with a thread for each.
#include "hansen_density.cuh"

// The density at x, with parameter `nudged` moved by `nudge`.
DEVICE void fill_component(const double* link, double x, int nudged, double nudge, double* component) {
    const auto parameter = [&](int p) { return link[p] + (p == nudged ? nudge : 0.0); };
    component[WEIGHT] = 1.0, component[MEAN] = parameter(DRIFT);
    component[SD] = exp(fmin(fmax(parameter(LEVEL) + parameter(SLOPE) * x, -MAX_LOG_SD), MAX_LOG_SD));
    component[TAIL] = MIN_TAIL + TAIL_RANGE / (1.0 + exp(-parameter(TAIL_LOGIT)));
    component[SKEW] = MAX_SKEW * tanh(parameter(SKEW_ANGLE));
}

// `means` is read only if `overridden`.
KERNEL forecast(const double* links, const double* components, int n, const i64* counts, int targets, const double* means,
                bool overridden, int terms, const double* inherited, int stride, const i64* kept, int columns, double* found,
                i64* present, double* diagnostics, double* log_variances) {
    const double absent = INFINITE - INFINITE;
    FOR_GRID(t, targets) {
        const double *link = links + i64(t) * LINK_COLUMNS, *input = components + i64(t) * COMPONENT_ROWS * n;
        double *own = found + i64(t) * COMPONENT_ROWS, *figures = diagnostics + i64(t) * (columns + 2);
        double mean = counts[t] ? 0.0 : absent;
        for (int i = 0; i < counts[t]; ++i) mean += input[WEIGHT * n + i] * input[MEAN * n + i];
        log_variances[t] = (overridden && !isnan(means[t]) ? means[t] : mean) / terms;
        if (!(present[t] = counts[t] > 0 && link[UNIT] > 0.0)) {
            for (int column = 0; column < columns + 2; ++column) figures[column] = absent;
            continue;
        }
        fill_component(link, 0.5 * (log_variances[t] - link[CENTRE]), -1, 0.0, own);
        own[MEAN] *= link[UNIT], own[SD] *= link[UNIT];
        for (int column = 0; column < columns; ++column) figures[column] = inherited[i64(t) * stride + kept[column]];
        figures[columns] = 1.0 / own[TAIL], figures[columns + 1] = own[SKEW];
    }
}

// One Gauss-Newton step. `work` has room for the score and the factor of the curvature.
DEVICE void learn_shape(double* link, const double* prior, double discount, double x, double y, double* work) {
    double *information = link + PARAMETERS, *score = work, *factor = work + PARAMETERS;
#pragma unroll 1
    for (int turn = 0; turn < 2 * PARAMETERS; ++turn) {
        const double side = turn % 2 ? 1.0 : -1.0;
        double component[COMPONENT_ROWS];
        fill_component(link, x, turn / 2, side * NUDGE, component);
        score[turn / 2] = (turn % 2 ? score[turn / 2] : 0.0) + side * log_density({component, 1}, y) / (2.0 * NUDGE);
    }
    for (int p = 0; p < PARAMETERS; ++p) {
        for (int q = 0; q <= p; ++q) information[p * PARAMETERS + q] = discount * information[p * PARAMETERS + q] + score[p] * score[q];
    }
    for (int p = 0; p < PARAMETERS; ++p) {
        for (int q = 0; q <= p; ++q) {
            double rest = information[p * PARAMETERS + q] + (p == q ? prior[p] : 0.0);
            for (int k = 0; k < q; ++k) rest -= factor[p * PARAMETERS + k] * factor[q * PARAMETERS + k];
            factor[p * PARAMETERS + q] = p == q ? sqrt(rest) : rest / factor[q * PARAMETERS + q];
        }
        for (int k = 0; k < p; ++k) score[p] -= factor[p * PARAMETERS + k] * score[k];
        score[p] /= factor[p * PARAMETERS + p];
    }
    for (int p = PARAMETERS - 1; p >= 0; --p) {
        for (int k = p + 1; k < PARAMETERS; ++k) score[p] -= factor[k * PARAMETERS + p] * score[k];
        link[p] += score[p] /= factor[p * PARAMETERS + p];
    }
}

KERNEL learn(double* links, double* first, int warm_up, const double* prior, double discount, const double* log_variances,
             const double* outcomes, int targets, double* work) {
    FOR_GRID(t, targets) {
        double *link = links + i64(t) * LINK_COLUMNS, *pairs = first + i64(t) * warm_up * 2;
        const double log_variance = log_variances[t], y = outcomes[t];
        if (isnan(log_variance) || isnan(y)) continue;
        if (link[UNIT] > 0.0) {
            learn_shape(link, prior, discount, 0.5 * (log_variance - link[CENTRE]), y / link[UNIT], work + i64(t) * CENTRE);
            continue;
        }
        const int count = link[GATHERED] + 1.0;
        pairs[2 * count - 2] = log_variance, pairs[2 * count - 1] = y, link[GATHERED] = count % warm_up;
        if (count < warm_up) continue;
        double centre = 0.0, squares = 0.0;
        for (int i = 0; i < count; ++i) centre += pairs[2 * i] / count;
        for (int i = 0; i < count; ++i) squares += pairs[2 * i + 1] * pairs[2 * i + 1] * exp(fmin(centre - pairs[2 * i], MAX_LOG_RATIO));
        link[CENTRE] = centre, link[UNIT] = sqrt(squares / count);
    }
}
