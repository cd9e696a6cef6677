// Moments, quantiles, tail means and scores of a batch of densities, with a block for each.
//
// The panels and their nodes are those of `kernels.cpu.integrals`, but no table is kept, as its size is not known in
// advance. A first walk out from the centre finds the totals, and a second the panel of each level and of the outcome.
#include "student.cuh"

constexpr int TILE = THREADS / NODES;  // panels at a time
constexpr int FEW_COMPONENTS = 64;     // so few are quicker for one thread than for a block with its barriers
#define NOT_A_NUMBER __longlong_as_double(0x7FF8000000000000ll)

// One component, as a column of `shapes` in `kernels.cpu.pdf`.
struct Shape {
    double log_height, mode, left, right, power, core;

    DEVICE double log_density(double x) const {
        const double u = (x - mode) * (x < mode ? left : right);
        return log_height - (power == 0.0 ? u * u : power * log1p(u * u));
    }
};

DEVICE Shape shape_of(const double* mixture, int width, int k) {
    const double tail = mixture[TAIL * width + k], skew = mixture[SKEW * width + k];
    const Hansen law = hansen(tail, skew);
    const bool is_normal = tail < NORMAL_BELOW;
    const double scale = mixture[SD * width + k] / law.b;
    const double stretch = sqrt(is_normal ? 0.5 : tail / (1.0 - 2.0 * tail)) / scale;
    return {log(mixture[WEIGHT * width + k] / scale) + law.log_c,
            mixture[MEAN * width + k] - law.a * scale,
            stretch / (1.0 - skew),
            stretch / (1.0 + skew),
            is_normal ? 0.0 : 0.5 * (1.0 / tail + 1.0),
            scale * (1.0 - fabs(skew)) * sqrt(1.0 - 2.0 * tail)};
}

// By the whole block, and in logs, so that it stays finite far out in the tails.
DEVICE double log_density(const double* mixture, int width, int count, double y) {
    double largest = -INFINITE, total = 0.0;
    FOR_BLOCK(k, count) {
        const double term = shape_of(mixture, width, k).log_density(y);
        if (term > largest) total = 1.0 + total * exp(largest - term), largest = term;
        else if (term > -INFINITE) total += exp(term - largest);
    }
    const double top = block_max(largest);
    return top + log(block_sum(total > 0.0 ? total * exp(largest - top) : 0.0));
}

struct Mixture {
    const Shape* shapes;
    int count;
    bool stop_at_kinks;
    double centre;
};

// The widest panel from x that the components `first`, `first + stride` and so on allow.
DEVICE double widest_step(const Mixture& mixture, double x, double direction, int first, int stride) {
    double step = INFINITE;
    for (int k = first; k < mixture.count; k += stride) {
        const Shape& shape = mixture.shapes[k];
        const double ahead = direction * (shape.mode - x), near = fmax(fmax(1.5 * shape.core, 0.5 * ahead), -ahead);
        step = fmin(step, ahead < -11.0 * shape.core ? -3.0 * ahead : near);
        if (mixture.stop_at_kinks && ahead > 1e-14 * fabs(x) && shape.left != shape.right) step = fmin(step, ahead);
    }
    return step;
}

// Integrals of f, x f and x G f, with x from the centre and G the mass from there, negative below it.
struct Integrals {
    double mass, first, ranked;
};

__shared__ double edges[TILE + 1], values[TILE][NODES];
__shared__ Integrals panel_sums[TILE];

DEVICE void fill_edges(const Mixture& mixture, double x, double direction) {
    const bool alone = mixture.count <= FEW_COMPONENTS;
    for (int p = 0; p <= TILE && (THREAD == 0 || !alone); ++p) {
        if (THREAD == 0) edges[p] = x;
        const double own = widest_step(mixture, x, direction, THREAD, alone ? 1 : THREADS);
        x += direction * fmax(alone ? own : -block_max(-own), 1e-14 * fabs(x));
    }
    __syncthreads();
}

// A panel on a walk. Positions, masses and moments count from the centre.
struct Panel {
    const double* density;  // at its nodes
    double start, half, mass_below, mass_above, moment_below;
    bool is_outermost;
};

// One side's integrals, and the edge and the mass of the power law beyond them.
struct Side {
    Integrals sums;
    double edge, beyond;
};

// Walks from the centre until `end` is passed, and shows each panel to `visit`, which must have no barrier.
template <class Visit>
DEVICE Side walk(const Mixture& mixture, double direction, double end, double index, Visit visit) {
    Side side = {};
    for (double x = mixture.centre; direction * (end - x) > 0.0;) {
        fill_edges(mixture, x, direction);
        if (const int p = THREAD / NODES; direction * (end - edges[p]) > 0.0) {
            const double low = fmin(edges[p], edges[p + 1]), half = 0.5 * fabs(edges[p + 1] - edges[p]);
            const double point = low + half * (1.0 + NODE[THREAD % NODES]);
            double total = 0.0;
            for (int k = 0; k < mixture.count; ++k) total += exp(mixture.shapes[k].log_density(point));
            values[p][THREAD % NODES] = total;
        }
        __syncthreads();
        if (const int p = THREAD; p < TILE && direction * (end - edges[p]) > 0.0) {
            const double low = fmin(edges[p], edges[p + 1]) - mixture.centre;
            const double half = 0.5 * fabs(edges[p + 1] - edges[p]);
            Integrals sums = {};
#pragma unroll 1
            for (int i = 0; i < NODES; ++i) {
                const double at = low + half * (1.0 + NODE[i]), share = half * NODE_WEIGHT[i] * values[p][i];
                double running = 0.0;
                for (int j = 0; j < NODES; ++j) running += TO_RUNNING[j * NODES + i] * values[p][j];
                sums.mass += share, sums.first += share * at, sums.ranked += share * at * half * running;
            }
            panel_sums[p] = sums;
        }
        __syncthreads();
#pragma unroll 1
        for (int p = 0; p < TILE && direction * (end - x) > 0.0; ++p) {
            const Integrals own = panel_sums[p], before = side.sums;
            const double mass = before.mass + direction * own.mass, first = before.first + direction * own.first;
            const double below = fmin(before.mass, mass), half = 0.5 * fabs(edges[p + 1] - x);
            const double start = fmin(x, edges[p + 1]) - mixture.centre;
            side.sums = {mass, first, before.ranked + own.ranked + below * own.first};
            x = edges[p + 1];
            const bool is_outermost = direction * (end - x) <= 0.0;
            const double moment = direction > 0.0 ? before.first : first;
            visit(Panel{values[p], start, half, below, fmax(before.mass, mass), moment, is_outermost});
            if (!is_outermost) continue;
            const int node = direction > 0.0 ? NODES - 1 : 0;
            const double point = fabs(start + half * (1.0 + NODE[node]));
            side.edge = x - mixture.centre;
            side.beyond = values[p][node] * point / index * exp(index * log(point / fabs(side.edge)));
        }
        __syncthreads();
    }
    return side;
}

// The integral over a panel up to t in [-1, 1], of f or of x f, and its slope in t.
struct Partial {
    double value, slope;
};

DEVICE Partial integral_to(const Panel& panel, bool of_moment, double t) {
    double b1 = 0.0, b2 = 0.0, d1 = 0.0, d2 = 0.0;
#pragma unroll 1
    for (int n = NODES;; --n) {  // Clenshaw's recurrence
        double term = 0.0;
        for (int i = 0; i < NODES; ++i) {
            const double factor = of_moment ? panel.start + panel.half * (1.0 + NODE[i]) : 1.0;
            term += TO_SERIES[i * TERMS + n] * panel.density[i] * factor;
        }
        term *= panel.half;
        if (n == 0) return {term + t * b1 - b2, b1 + t * d1 - d2};
        const double d = 2.0 * (b1 + t * d1) - d2, b = term + 2.0 * t * b1 - b2;
        d2 = d1, d1 = d, b2 = b1, b1 = b;
    }
}

// Where the panel's mass reaches `wanted`: Newton's method, kept in a bracket.
DEVICE double solve(const Panel& panel, double wanted) {
    double low = -1.0, high = 1.0, t = 2.0 * wanted / (panel.mass_above - panel.mass_below) - 1.0;
#pragma unroll 1
    for (int turn = 0; turn < 60; ++turn) {
        const Partial found = integral_to(panel, false, t);
        if (found.value < wanted) low = t;
        else high = t;
        const double step = (wanted - found.value) / found.slope;
        if (fabs(step) < 1e-8) return t + step;
        t = low < t + step && t + step < high ? t + step : 0.5 * (low + high);
    }
    return t;
}

// What is asked of one density, and what the first walk found. It is in shared memory to spare the registers.
struct Task {
    const double *common, *own;
    double* results;
    int commons, levels;
    double x, centre, index, mass, mean, half_gini, mass_at_centre, moment_at_centre;
    double edge[2], beyond[2];  // below and above

    DEVICE double level(int i) const { return i < commons ? common[i] : own[i - commons]; }

    DEVICE bool is_far(double level) const { return level * mass < beyond[0] || (1.0 - level) * mass <= beyond[1]; }

    DEVICE void write_quantile(int i, double at, double moment) const {
        results[FIRST_QUANTILE + i] = centre + at;
        results[FIRST_QUANTILE + levels + i] = centre + fmin(moment / level(i), at);
    }

    DEVICE void write_scores(double below, double moment) const {
        results[PIT] = below;
        results[CRPS] = x * (2.0 * below - 1.0) - 2.0 * moment + mean - half_gini;
    }

    // The first moment below a point outside the panels, given the share of the mass beyond it.
    DEVICE double far_moment(int side, double at, double share) const {
        const double moment = share > 0.0 ? share * at * index / (index - 1.0) : 0.0;
        return side ? mean - moment : moment;
    }

    DEVICE void answer_in_tails() const {
        FOR_BLOCK(i, levels) {
            if (!is_far(level(i))) continue;
            const int side = level(i) * mass >= beyond[0];
            const double share = side ? 1.0 - level(i) : level(i);
            const double at = edge[side] * exp(log(beyond[side] / mass / share) / index);
            write_quantile(i, at, far_moment(side, at, share));
        }
        if (THREAD == THREADS - 1 && (x < edge[0] || x >= edge[1])) {
            const int side = x >= edge[1];
            const double share = beyond[side] / mass * exp(index * log(edge[side] / x));
            write_scores(side ? 1.0 - share : share, far_moment(side, x, share));
        }
    }

    // Rounding may leave a sliver between the outermost panel and the tail, so that panel is open at its far end.
    DEVICE void answer_in(const Panel& panel, double direction) const {
        const bool open_below = panel.is_outermost && direction < 0.0, open_above = panel.is_outermost && !open_below;
        FOR_BLOCK(i, levels) {
            const double wanted = level(i) * mass - mass_at_centre;
            const bool inside = (open_below || wanted >= panel.mass_below) && (open_above || wanted < panel.mass_above);
            if (!inside || is_far(level(i))) continue;
            const double t = solve(panel, wanted - panel.mass_below);
            const double moment = moment_at_centre + panel.moment_below + integral_to(panel, true, t).value;
            write_quantile(i, panel.start + (t + 1.0) * panel.half, moment / mass);
        }
        const double t = (x - panel.start) / panel.half - 1.0;
        if (THREAD == THREADS - 1 && fabs(t) <= 1.0 + 1e-12 && edge[0] <= x && x < edge[1]) {
            const double below = panel.mass_below + fmax(integral_to(panel, false, t).value, 0.0);
            const double moment = moment_at_centre + panel.moment_below + integral_to(panel, true, t).value;
            write_scores(fmin(fmax(mass_at_centre + fmin(below, panel.mass_above), 0.0) / mass, 1.0), moment / mass);
        }
    }
};

__shared__ Task task;

// Fills the shapes, and finds how far the panels must reach and the power law's index.
DEVICE Mixture prepare(const double* components, int width, int count, Shape* shapes, double* ends, double& index) {
    double tops[4] = {-INFINITE, -INFINITE, -INFINITE, -THINNEST_TAIL}, kinks = 0.0;
    FOR_BLOCK(k, count) {
        const Shape shape = shapes[k] = shape_of(components, width, k);
        const double reach = shape.power == 0.0 ? NORMAL_REACH : T_REACH;
        tops[0] = fmax(tops[0], shape.log_height);
        tops[1] = fmax(tops[1], reach / shape.left - shape.mode);
        tops[2] = fmax(tops[2], reach / shape.right + shape.mode);
        if (shape.power > 0.0) tops[3] = fmax(tops[3], 1.0 - 2.0 * shape.power);
        kinks += shape.left != shape.right;
    }
    block_join<4>(tops, [](double a, double b) { return fmax(a, b); });
    ends[0] = -tops[1], ends[1] = tops[2], index = -tops[3];
    double tallest = 1.0 - count;
    FOR_BLOCK(k, count) tallest = shapes[k].log_height == tops[0] ? fmax(tallest, -double(k)) : tallest;
    const double centre = shapes[int(-block_max(tallest))].mode;
    return {shapes, count, block_sum(kinks) <= MAX_KINKS, centre};
}

DEVICE void take_totals(const Side& low, const Side& high, double index) {
    const double stretch = index / (index - 1.0);
    const double low_moment = low.beyond * low.edge * stretch, high_moment = high.beyond * high.edge * stretch;
    const double at_centre = low.beyond - low.sums.mass, inner = high.sums.first - low.sums.first;
    const double mass = at_centre + high.sums.mass + high.beyond;
    const double ranked = low.sums.ranked + high.sums.ranked + at_centre * inner + high_moment * mass;
    task.index = index, task.mass = mass, task.mean = (low_moment + inner + high_moment) / mass;
    task.half_gini = 2.0 * ranked / (mass * mass) - task.mean;
    task.mass_at_centre = at_centre, task.moment_at_centre = low_moment - low.sums.first;
    task.edge[0] = low.edge, task.edge[1] = high.edge, task.beyond[0] = low.beyond, task.beyond[1] = high.beyond;
}

DEVICE void write_moments(const double* mixture, int width, int count, double* results) {
    double mean = 0.0, variance = 0.0;
    FOR_BLOCK(k, count) mean += mixture[WEIGHT * width + k] * mixture[MEAN * width + k];
    mean = block_sum(mean);
    FOR_BLOCK(k, count) {
        const double sd = mixture[SD * width + k], offset = mixture[MEAN * width + k] - mean;
        variance += mixture[WEIGHT * width + k] * (sd * sd + offset * offset);
    }
    variance = block_sum(variance);
    if (THREAD == 0) results[OWN_MEAN] = mean, results[OWN_SD] = sqrt(variance);
}

// `work` has room for `width` shapes in each block.
KERNEL evaluate(const double* components, const i64* counts, int rows, int width, const double* levels, int commons,
                const double* own_levels, int owns, const double* outcomes, bool scored, double* results,
                double* work) {
    const int columns = FIRST_QUANTILE + 2 * (commons + owns);
    for (int row = blockIdx.x; row < rows; row += gridDim.x) {
        const double* mixture = components + i64(row) * COMPONENT_ROWS * width;
        double* found = results + i64(row) * columns;
        const int count = counts[row];
        const double y = scored ? outcomes[row] : NOT_A_NUMBER;
        FOR_BLOCK(column, columns) found[column] = NOT_A_NUMBER;
        if (!count) continue;
        write_moments(mixture, width, count, found);
        if (y != y && !(commons + owns)) continue;
        if (y == y) {
            const double log_score = log_density(mixture, width, count, y);
            if (THREAD == 0) found[LOG_SCORE] = log_score;
        }
        double ends[2], index;
        Shape* shapes = reinterpret_cast<Shape*>(work) + i64(blockIdx.x) * width;
        const Mixture prepared = prepare(mixture, width, count, shapes, ends, index);
        const Side low = walk(prepared, -1.0, ends[0], index, [](const Panel&) {});
        const Side high = walk(prepared, 1.0, ends[1], index, [](const Panel&) {});
        if (THREAD == 0) {
            task.common = levels, task.own = own_levels + i64(row) * owns, task.results = found;
            task.commons = commons, task.levels = commons + owns;
            task.centre = prepared.centre, task.x = y - prepared.centre;
            take_totals(low, high, index);
        }
        __syncthreads();
        task.answer_in_tails();
#pragma unroll 1
        for (double direction = -1.0; direction < 2.0; direction += 2.0) {
            const double end = direction < 0.0 ? ends[0] : ends[1];
            walk(prepared, direction, end, index, [=](const Panel& panel) { task.answer_in(panel, direction); });
        }
    }
}

KERNEL log_densities(const double* components, const i64* counts, int rows, int width, const double* outcomes,
                     double* logs) {
    for (int row = blockIdx.x; row < rows; row += gridDim.x) {
        const double* mixture = components + i64(row) * COMPONENT_ROWS * width;
        const double y = outcomes[row];
        const double found = counts[row] && y == y ? log_density(mixture, width, counts[row], y) : NOT_A_NUMBER;
        if (THREAD == 0) logs[row] = found;
    }
}
