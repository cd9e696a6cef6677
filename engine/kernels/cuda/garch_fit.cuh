// Maximum likelihood for one series, by one block: a scoring step, then BFGS steps, inside the parameters' bounds.
//
// All threads take the same path, and share each pass over the data. Thread 0 does the small algebra between passes.
#include "garch_likelihood.cuh"

#define FOR_PARAMETERS(p) _Pragma("unroll 1") for (int p = 0; p < PARAMETERS; ++p)

typedef double Vector[PARAMETERS];
typedef double Matrix[PARAMETERS][PARAMETERS];

// `rival` is the best peak so far. `system`, `first` and `second` are scratch.
struct Climb {
    Vector theta, trial, rival, gradient, new_gradient, step, first, second;
    Matrix curvature, system;
    double slope;
    bool hopeless;
};
__shared__ Climb climb;

// Cholesky's method. Leaves matrix^-1 vector in `vector`.
DEVICE void solve_in_place(Matrix matrix, Vector vector) {
    FOR_PARAMETERS(i) {
        for (int j = 0; j <= i; ++j) {
            double rest = matrix[i][j];
            for (int k = 0; k < j; ++k) rest -= matrix[i][k] * matrix[j][k];
            matrix[i][j] = i == j ? sqrt(rest) : rest / matrix[j][j];
        }
        for (int k = 0; k < i; ++k) vector[i] -= matrix[i][k] * vector[k];
        vector[i] /= matrix[i][i];
    }
    for (int i = PARAMETERS - 1; i >= 0; --i) {
        for (int k = i + 1; k < PARAMETERS; ++k) vector[i] -= matrix[k][i] * vector[k];
        vector[i] /= matrix[i][i];
    }
}

// Climbs the quadratic model, holding each parameter at a bound once it gets there. Returns the step's slope.
DEVICE double bounded_step(const Problem& problem) {
    double *theta = climb.theta, *step = climb.step, *move = climb.first;
    int held = 0;  // a bit for each parameter
    FOR_PARAMETERS(i) {
        step[i] = 0.0;
        held |= (climb.gradient[i] <= 0.0 ? theta[i] <= problem.lowest(i) : theta[i] >= problem.highest(i)) << i;
    }
    for (int blocking = -1; blocking; held |= blocking) {
        FOR_PARAMETERS(i) {
            move[i] = climb.gradient[i];
            FOR_PARAMETERS(j) {
                move[i] -= climb.curvature[i][j] * step[j];
                climb.system[i][j] = held & (1 << i | 1 << j) ? 0.0 : climb.curvature[i][j];
            }
            if (held >> i & 1) move[i] = 0.0;
            climb.system[i][i] = climb.system[i][i] * JITTER + RIDGE;
        }
        solve_in_place(climb.system, move);
        double share = 1.0;
        blocking = 0;
        FOR_PARAMETERS(i) {
            const double room = (move[i] > 0.0 ? problem.highest(i) : problem.lowest(i)) - theta[i] - step[i];
            if (!(held >> i & 1) && fabs(room) < share * fabs(move[i])) blocking = 1 << i, share = fabs(room / move[i]);
        }
        FOR_PARAMETERS(i) step[i] += share * move[i];
    }
    double slope = 0.0;
    FOR_PARAMETERS(i) slope += climb.gradient[i] * step[i];
    return slope;
}

// The BFGS update with Powell's damping, which keeps the matrix positive definite.
DEVICE void learn_curvature() {
    double *expected = climb.first, *found = climb.second, along_expected = 0.0, along_found = 0.0;
    FOR_PARAMETERS(i) {
        expected[i] = 0.0;
        found[i] = climb.gradient[i] - climb.new_gradient[i];
        FOR_PARAMETERS(j) expected[i] += climb.curvature[i][j] * (climb.trial[j] - climb.theta[j]);
        along_expected += expected[i] * (climb.trial[i] - climb.theta[i]);
        along_found += found[i] * (climb.trial[i] - climb.theta[i]);
    }
    if (!(along_expected > 0.0)) return;
    const bool plausible = along_found >= DAMPING * along_expected;
    const double trust = plausible ? 1.0 : (1.0 - DAMPING) * along_expected / (along_expected - along_found);
    along_found = trust * along_found + (1.0 - trust) * along_expected;
    FOR_PARAMETERS(i) found[i] = trust * found[i] + (1.0 - trust) * expected[i];
    FOR_PARAMETERS(i) FOR_PARAMETERS(j) {
        climb.curvature[i][j] += found[i] * found[j] / along_found - expected[i] * expected[j] / along_expected;
    }
}

// A point within rounding of a bound, or beyond it, goes on the bound.
DEVICE double within_bounds(const Problem& problem, int p, double value) {
    if (value > problem.highest(p) - ON_BOUND) return problem.highest(p);
    return value < problem.lowest(p) + ON_BOUND ? problem.lowest(p) : value;
}

DEVICE bool heads_for_rival() {
    double *gap = climb.first, distance = 0.0;
    FOR_PARAMETERS(i) gap[i] = climb.theta[i] + climb.step[i] - climb.rival[i];
    FOR_PARAMETERS(i) FOR_PARAMETERS(j) distance += gap[i] * climb.curvature[i][j] * gap[j];
    return distance < SAME_PEAK;
}

// Shortens the step until `trial` is higher than `best`. If none is, the result is no higher either.
DEVICE Evaluation search_line(const Problem& problem, double best, double slope, int& passes) {
    Evaluation found = {-INFINITE};
    for (double length = 1.0; length > SHORTEST && length * slope > 2.0 * TOLERANCE;) {
        FOR_BLOCK(p, PARAMETERS) climb.trial[p] = within_bounds(problem, p, climb.theta[p] + length * climb.step[p]);
        __syncthreads();
        found = evaluate(problem, climb.trial, climb.new_gradient);
        ++passes;
        if (found.log_likelihood > best) break;
        length *= fmax(0.5 * length * slope / (length * slope + best - found.log_likelihood), MIN_CUT);
    }
    return found;
}

DEVICE Evaluation climb_once(const Problem& problem, double to_beat, int& passes) {
    if (THREAD == 0) FOR_PARAMETERS(p) climb.theta[p] = within_bounds(problem, p, climb.theta[p]);
    __syncthreads();
    Evaluation best = evaluate(problem, climb.theta, climb.gradient);
    passes = 1;
    for (int steps = 0; passes < MAX_PASSES && isfinite(best.log_likelihood); ++steps) {
        const double height = best.log_likelihood;
        if (steps % REFRESH == 0) fill_information(problem, climb.theta, climb.curvature);
        if (THREAD == 0) {
            climb.slope = bounded_step(problem);
            const double hope = height + HOPE_SLOPES * climb.slope + HOPE_MARGIN;
            climb.hopeless = steps && height < to_beat && (hope < to_beat || heads_for_rival());
        }
        __syncthreads();
        if (climb.hopeless) break;
        const Evaluation found = search_line(problem, height, climb.slope, passes);
        if (!(found.log_likelihood > height)) break;
        best = found;
        if (THREAD == 0) {
            learn_curvature();
            FOR_PARAMETERS(p) climb.theta[p] = climb.trial[p], climb.gradient[p] = climb.new_gradient[p];
        }
        __syncthreads();
    }
    return best;
}

// Moves `climb.theta`, which thread 0 has set, to the peak above it. It ends early if that cannot reach `to_beat`.
DEVICE Evaluation maximise(const Problem& problem, double to_beat, int& all_passes) {
    for (int climbs = 1, side = 0;; ++climbs) {
        int passes = 0;
        const Evaluation best = climb_once(problem, to_beat, passes);
        all_passes += passes;
        // Here GJR's GAMMA has no effect, yet it sets the slope in ALPHA, which is steepest at a bound.
        const bool flat = side < 2 && climb.theta[ALPHA] == 0.0 && !problem.exponential && problem.has(GAMMA);
        __syncthreads();
        if (flat && THREAD == 0) climb.theta[GAMMA] = side ? problem.highest(GAMMA) : problem.lowest(GAMMA);
        side += flat;
        if (climbs == MAX_CLIMBS || (!flat && passes <= SURE_PASSES)) return best;
    }
}
