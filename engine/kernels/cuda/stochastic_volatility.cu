// Two-factor stochastic volatility. A target has a thread for each of its filters: its own, and the nudged ones.
#include "cholesky.cuh"
#include "effects.cuh"
#include "student.cuh"

constexpr int FREE = 7, FILTERS = 1 + FREE, GROUPS = THREADS / FILTERS;

struct Natural {
    double drift, phi, sigma, rho, wander, tail, skew;
};

// With the parameter `nudged` moved a little; -1 for none.
DEVICE Natural natural(const double* unbounded, int nudged) {
    const auto at = [=](int p) { return unbounded[p] + (p == nudged ? NUDGE : 0.0); };
    return {at(0), 1.0 / (1.0 + exp(-at(1))), exp(at(2)), tanh(at(3)), exp(at(4)), 0.01 + 0.35 / (1.0 + exp(-at(5))),
            0.8 * tanh(at(6))};
}

DEVICE double spread_of(const double* belief) {
    return sqrt(belief[SLOW_VARIANCE] + belief[FAST_VARIANCE] + 2.0 * belief[COVARIANCE]);
}

DEVICE double sd_at(const double* belief, double node) {
    return exp(0.5 * (belief[SLOW] + belief[FAST] + spread_of(belief) * node));
}

// Moves the belief past y. Returns its log density, and leaves in `slope` the slope of that in the density's mean.
DEVICE double filter_step(const Natural& model, double* belief, double y, double& slope) {
    const Hansen law = hansen(model.tail, model.skew);
    const double error = y - model.drift * exp(0.5 * belief[SLOW]), power = 0.5 * (1.0 / model.tail + 1.0);
    double largest = -INFINITE, total = 0.0, shift = 0.0, square = 0.0, news = 0.0;
    slope = 0.0;
#pragma unroll 1
    for (int k = 0; k < WIDTH; ++k) {
        const double sd = sd_at(belief, NODES[k]), scale = sd / law.b, past = error + law.a * scale, z = error / sd;
        const double side = past < 0.0 ? 1.0 - model.skew : 1.0 + model.skew;
        const double stretch = sqrt(model.tail / (1.0 - 2.0 * model.tail)) / scale / side, u = past * stretch;
        const double term = log(WEIGHTS[k] / scale) + law.log_c - power * log(1.0 + u * u);
        const double kept = term > largest ? exp(largest - term) : 1.0;
        largest = fmax(largest, term);
        const double weight = exp(term - largest);
        total = kept * total + weight;
        shift = kept * shift + weight * NODES[k];
        square = kept * square + weight * NODES[k] * NODES[k];
        slope = kept * slope + weight * 2.0 * power * stretch * u / (1.0 + u * u);
        news = kept * news + weight * z * sqrt((1.0 + model.tail) / (1.0 - 2.0 * model.tail + model.tail * z * z));
    }
    shift /= total, slope /= total;
    const double learnt = 1.0 - fmax(square / total - shift * shift, MIN_SHRINK), phi = model.phi;
    const double slow_gain = (belief[SLOW_VARIANCE] + belief[COVARIANCE]) / spread_of(belief);
    const double fast_gain = (belief[FAST_VARIANCE] + belief[COVARIANCE]) / spread_of(belief);
    const double own_variance = model.sigma * model.sigma * (1.0 - model.rho * model.rho);
    belief[SLOW] = clip(belief[SLOW] + slow_gain * shift, MAX_LOG);
    belief[FAST] = clip(phi * (belief[FAST] + fast_gain * shift) + model.sigma * model.rho * news / total, 20.0);
    belief[SLOW_VARIANCE] -= learnt * slow_gain * slow_gain;
    belief[SLOW_VARIANCE] = fmin(belief[SLOW_VARIANCE] + model.wander * model.wander, 4.0);
    belief[FAST_VARIANCE] = phi * phi * (belief[FAST_VARIANCE] - learnt * fast_gain * fast_gain) + own_variance;
    belief[COVARIANCE] = phi * (belief[COVARIANCE] - learnt * slow_gain * fast_gain);
    return largest + log(total);
}

// What a target's threads hand to each other, and the room for its Gauss-Newton step.
struct Step {
    bool active;
    double y, logs[FILTERS], score[FREE], curvature[FREE * FREE];
};

__shared__ Step steps[GROUPS];

DEVICE void climb(Step& step, double* unbounded, double* information, const double* prior, double discount) {
    for (int p = 0; p < FREE; ++p) step.score[p] = (step.logs[1 + p] - step.logs[0]) / NUDGE;
#pragma unroll 1
    for (int p = 0; p < FREE; ++p) {
        for (int at = p * FREE; at <= p * FREE + p; ++at) {
            information[at] = discount * information[at] + step.score[p] * step.score[at % FREE];
            step.curvature[at] = information[at];
        }
    }
    for (int p = 0; p < FREE; ++p) {
        const double variance = prior[FREE + p] * prior[FREE + p];
        step.curvature[p * FREE + p] += 1.0 / variance;
        step.score[p] -= (1.0 - discount) * (unbounded[p] - prior[p]) / variance;
    }
    solve_in_place(step.curvature, step.score, FREE);
    for (int p = 0; p < FREE; ++p) {
        const double reach = REACH * prior[FREE + p];
        unbounded[p] = fmin(fmax(unbounded[p] + step.score[p], prior[p] - reach), prior[p] + reach);
    }
}

KERNEL learn(double* tally, double* square, double* unbounded, double* beliefs, double* information, double* effects,
             double* traces, const double* prior, const double* effects_prior, double discount, bool skip_zeros,
             double day, const double* values, int rows) {
    FOR_TILES(item, rows * FILTERS) {
        const int row = min(item / FILTERS, rows - 1), filter = item % FILTERS;
        const bool leads = filter == 0 && item < rows * FILTERS;
        const Effects own(effects, traces, row);
        double *parameters = unbounded + row * FREE, *belief = beliefs + (i64(row) * FILTERS + filter) * BELIEF_SIZE;
        double value = 0.0, scale = 0.0, error = 0.0, sd = 0.0, slope = 0.0;
        Step& step = steps[THREAD / FILTERS];
        if (filter == 0) step.active = false;
        if (leads && !admit(tally + row * TALLY_SIZE, values[row], skip_zeros)) {
            if (fabs(values[row]) < MAX_VALUE) own.traces[PREVIOUS] = 0.0;
        } else if (leads && tally[row * TALLY_SIZE + COUNT] <= SCALING) {
            square[row] += values[row] * values[row] / SCALING;
        } else if (leads) {
            value = clip(values[row] / sqrt(square[row]), 1e50), scale = own.scale();
            step.active = true, step.y = (value - own.shift()) / scale;
            error = step.y - parameters[0] * exp(0.5 * belief[SLOW]), sd = sd_at(belief, 0.0);
        }
        __syncthreads();
        if (step.active) step.logs[filter] = filter_step(natural(parameters, filter - 1), belief, step.y, slope);
        __syncthreads();
        if (leads && step.active) {
            climb(step, parameters, information + i64(row) * FREE * FREE, prior, discount);
            own.learn(effects_prior, 0.5 * (slope * error - 1.0), slope * own.traces[PREVIOUS] / scale);
            own.remember(value, error * scale, sd, scale);
        }
        if (leads && fabs(values[row]) < MAX_VALUE) own.traces[DAY] = day;
    }
}

KERNEL forecast(const double* tally, const double* square, const double* unbounded, const double* beliefs,
                double* effects, double* traces, int rows, int minimum, double* components, i64* counts) {
    FOR_GRID(row, rows) {
        const Effects own(effects, traces, row);
        const Natural model = natural(unbounded + row * FREE, -1);
        const double *belief = beliefs + i64(row) * FILTERS * BELIEF_SIZE, unit = sqrt(square[row]);
        const double scale = unit * own.scale();
        counts[row] = is_ready(tally + row * TALLY_SIZE, minimum) ? WIDTH : 0;
        for (int k = 0; k < WIDTH; ++k) {
            const Column component = {components + i64(row) * COMPONENT_ROWS * WIDTH + k, WIDTH};
            component[WEIGHT] = WEIGHTS[k], component[TAIL] = model.tail, component[SKEW] = model.skew;
            component[MEAN] = scale * model.drift * exp(0.5 * belief[SLOW]) + unit * own.shift();
            component[SD] = scale * sd_at(belief, NODES[k]);
        }
    }
}
