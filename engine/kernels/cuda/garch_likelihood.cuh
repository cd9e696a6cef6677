// One series' log likelihood, its gradient and its curvature, by a whole block: each thread has a run of days.
#include "garch_recursion.cuh"
#include "student.cuh"

// A standardised window. Thread t has `span` days from t span on, and its day k is at values[k THREADS + t].
struct Window {
    double* values;
    int days, span;
    double first;  // the variance before day 0

    DEVICE int days_of(int thread) const { return max(min(span, days - thread * span), 0); }
    DEVICE double& at(int thread, int k) const { return values[k * THREADS + thread]; }
};

// What is being fitted. `limits` is (2, PARAMETERS).
struct Problem {
    Window window;
    const double* limits;
    bool exponential;
    double largest_shock;

    DEVICE double lowest(int p) const { return limits[p]; }
    DEVICE double highest(int p) const { return limits[PARAMETERS + p]; }
    DEVICE bool has(int p) const { return lowest(p) < highest(p); }
};

// The density of a day's error e, given its variance h.
struct Errors {
    double tail, skew;
    Hansen shape;
    double log_height, peak_by_dof, peak_by_skew, a_by_dof, b_by_dof, b_by_skew;
};

// A day's log likelihood, and its derivatives. `by_mean` is -dl/de.
struct Term {
    double log_likelihood, by_variance, by_mean, by_tail, by_skew;
};

// Set by `evaluate` for the point that it was last given: the level at the start of each thread's run, and the errors.
__shared__ Level run_starts[THREADS];
__shared__ Errors errors;

DEVICE double digamma(double x) {
    double total = 0.0;
    for (; x < 12.0; x += 1.0) total -= 1.0 / x;
    const double r = 1.0 / (x * x);
    return total + log(x) - 0.5 / x - r * (1.0 / 12 - r * (1.0 / 120 - r * (1.0 / 252 - r / 240)));
}

DEVICE Errors errors_of(double tail, double skew) {
    const Hansen shape = hansen(tail, skew);
    Errors own = {tail, skew, shape, shape.log_c + log(shape.b)};
    if (tail == 0.0) return own;
    const double dof = 1.0 / tail, per_excess = 1.0 / (dof - 2.0);
    const double log_c_by_dof = 0.5 * (digamma(0.5 * (dof + 1.0)) - digamma(0.5 * dof) - per_excess);
    own.a_by_dof = shape.a * (log_c_by_dof + per_excess - 1.0 / (dof - 1.0));
    own.b_by_dof = -shape.a * own.a_by_dof / shape.b;
    own.b_by_skew = (3.0 * skew - shape.a * shape.a_by_skew) / shape.b;
    own.peak_by_dof = log_c_by_dof + own.b_by_dof / shape.b;
    own.peak_by_skew = own.b_by_skew / shape.b;
    return own;
}

DEVICE Term term_of(double e, double h) {
    const double per_sd = rsqrt(h), z = e * per_sd, height = errors.log_height - 0.5 * log(h);
    if (errors.tail == 0.0) return {height - 0.5 * z * z, 0.5 * (z * z - 1.0) * per_sd * per_sd, z * per_sd};
    const double dof = 1.0 / errors.tail, per_excess = 1.0 / (dof - 2.0), a = errors.shape.a, b = errors.shape.b;
    const double side = 1.0 / (b * z + a < 0.0 ? 1.0 - errors.skew : 1.0 + errors.skew), u = (b * z + a) * side;
    const double base = 1.0 + u * u * per_excess, log_base = log(base);
    const double by_u = -(dof + 1.0) * per_excess * u / base, pull = by_u * side;
    const double by_dof =
        errors.peak_by_dof - 0.5 * (by_u * u * per_excess + log_base) + pull * (errors.b_by_dof * z + errors.a_by_dof);
    const double by_skew = errors.peak_by_skew + pull * (errors.b_by_skew * z + errors.shape.a_by_skew - fabs(u));
    return {height - 0.5 * (dof + 1.0) * log_base, -0.5 * (1.0 + pull * b * z) * per_sd * per_sd, -pull * b * per_sd,
            -dof * dof * by_dof, by_skew};
}

// A GARCH level is linear in the one before. So each thread runs its days from zero, and then one joins up the runs.
DEVICE void join_runs(const Recursion& model, const Window& window) {
    Level own = {};
    for (int k = 0; k < window.days_of(THREAD); ++k) own = model.next_square(own, window.at(THREAD, k) - model.drift);
    run_starts[THREAD] = own;
    __syncthreads();
    if (THREAD != 0) return;
    double kept = 1.0, kept_by_beta = 0.0;  // beta^span
    for (int k = 0; k < window.span; ++k) kept_by_beta = kept_by_beta * model.beta() + kept, kept *= model.beta();
    Level level = model.start(window.first);
    for (int thread = 0; window.days_of(thread); ++thread) {
        const Level added = run_starts[thread];
        run_starts[thread] = level;
#pragma unroll
        for (int p = 0; p < RECURSIVE; ++p) level.by[p] = kept * level.by[p] + added.by[p];
        level.by[ALPHA] -= kept_by_beta * level.value * model.memory;
        level.by[MEMORY] += kept_by_beta * level.value * (1.0 - model.alpha);
        level.value = kept * level.value + added.value;
    }
}

// An EGARCH level is not, so one thread goes through all the days.
DEVICE void walk_runs(const Recursion& model, const Window& window) {
    if (THREAD != 0) return;
    Level level = model.start(window.first);
    for (int thread = 0; window.days_of(thread); ++thread) {
        run_starts[thread] = level;
        for (int k = 0; k < window.days_of(thread); ++k) level = model.next(level, window.at(thread, k));
    }
}

// Calls visit(log likelihood, scores) for each of this thread's days, and returns the level after them. Fat tails would
// inflate the Normal's outer product of scores, so there `for_curvature` gives the variance's score its expected size.
template <class Visit>
DEVICE double visit_days(const Recursion& model, const Window& window, bool for_curvature, Visit visit) {
    Level level = run_starts[THREAD];
    for (int k = 0; k < window.days_of(THREAD); ++k) {
        const double y = window.at(THREAD, k), h = model.exponential ? exp(level.value) : level.value;
        const Term term = term_of(y - model.drift, h);
        const double by_variance = for_curvature && errors.tail == 0.0 ? sqrt(0.5) / h : term.by_variance;
        double scores[PARAMETERS];
#pragma unroll
        for (int p = 0; p < RECURSIVE; ++p) scores[p] = by_variance * (model.exponential ? h : 1.0) * level.by[p];
        scores[DRIFT] += term.by_mean;
        scores[INVERSE_DOF] = term.by_tail;
        scores[LAMBDA] = term.by_skew;
        visit(term.log_likelihood, scores);
        level = model.next(level, y);
    }
    return level.value;
}

struct Evaluation {
    double log_likelihood, level;  // the level is the next day's
};

// `theta` and `gradient` are shared. Thread 0 writes the gradient, so the others need a barrier before they read it.
DEVICE Evaluation evaluate(const Problem& problem, double* theta, double* gradient) {
    const Recursion model({theta, 1}, problem.exponential, problem.largest_shock);
    const Window& window = problem.window;
    if (THREAD == THREADS - 1) errors = errors_of(theta[INVERSE_DOF], theta[LAMBDA]);  // beside thread 0's serial work
    if (model.exponential) {
        walk_runs(model, window);
    } else {
        join_runs(model, window);
    }
    __syncthreads();
    __shared__ double last_level;
    double sums[PARAMETERS + 1] = {};
    const double level = visit_days(model, window, false, [&](double log_likelihood, const double* scores) {
#pragma unroll
        for (int p = 0; p < PARAMETERS; ++p) sums[p] += scores[p];
        sums[PARAMETERS] += log_likelihood;
    });
    if (THREAD == (window.days - 1) / window.span) last_level = level;
    block_sums<PARAMETERS + 1>(sums);
#pragma unroll
    for (int p = 0; p < PARAMETERS; ++p) {
        if (THREAD == 0) gradient[p] = sums[p];
    }
    return {sums[PARAMETERS], last_level};
}

// The outer product of the scores at `theta`, which `evaluate` was last given. Thread 0 writes it.
DEVICE void fill_information(const Problem& problem, double* theta, double (*information)[PARAMETERS]) {
    constexpr int ENTRIES = PARAMETERS * (PARAMETERS + 1) / 2;
    const Recursion model({theta, 1}, problem.exponential, problem.largest_shock);
    double sums[ENTRIES] = {};
    visit_days(model, problem.window, true, [&](double, const double* scores) {
#pragma unroll
        for (int i = 0; i < PARAMETERS; ++i) {
#pragma unroll
            for (int j = 0; j <= i; ++j) sums[i * (i + 1) / 2 + j] += scores[i] * scores[j];
        }
    });
    block_sums<ENTRIES>(sums);
    if (THREAD != 0) return;
#pragma unroll
    for (int i = 0; i < PARAMETERS; ++i) {
#pragma unroll
        for (int j = 0; j <= i; ++j) {
            information[i][j] = information[j][i] = problem.has(i) && problem.has(j) ? sums[i * (i + 1) / 2 + j] : 0.0;
        }
    }
}
