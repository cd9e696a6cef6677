// One tick of every bank of Kalman filters, with a thread for each model: learn, temper, update, summarise.
// A row of the grid is a bank, and the arrays between the stages have a part for each.
#include "rows.cuh"
#include "kalman.cuh"
#include "softmax.cuh"

KERNEL start(const i64* row_start, const i64* triangle_start, double* covariance, i64 entries, int n, double prior_variance) {
    covariance += GRID_ROW * entries;
    FOR_GRID(m, n) {
        const int block = m / LANES, size = row_start[block + 1] - row_start[block];
        double* own = covariance + triangle_start[block] * LANES + m % LANES;
        for (int i = 0; i < size; ++i) own[i * (i + 3) / 2 * LANES] = prior_variance;
    }
}

// Less the constant that all models share.
DEVICE double log_density(double error, double variance, double tail) {
    const double surprise = error * error / variance;
    const double fall = tail > 0.0 ? (1.0 / tail + 1.0) * log(1.0 + tail / (1.0 - 2.0 * tail) * surprise) : surprise;
    return -0.5 * (log(variance) + fall);
}

// H moves after the gain is fixed, and before the perturbation.
DEVICE void prepare_update(Column model, double error, double running_rate) {
    const double square = error * error, least = model[MIN_FORGETTING], most = model[MAX_FORGETTING];
    const double inv_f = 1.0 / (model[NOISE] + model[SPREAD]);
    const double rate = model[KAPPA] < 1.0 ? 1.0 - model[KAPPA] : running_rate;
    const double noise = fmax(model[NOISE] + rate * (square - model[NOISE]), MIN_VARIANCE);
    model[INV_F] = inv_f;
    model[STEP] = error * inv_f;
    model[NOISE] = noise;
    model[PERTURBATION] = model[BETA] * fmax(floor(square / noise - 1.0), 0.0);
    if (least < most) {
        const double calm = exp2(-floor(model[SENSITIVITY] * square + 0.5));
        model[INFLATION] = rsqrt(least + (most - least) * calm);
    }
}

// Each model's likelihood, and the scalars of its update.
KERNEL learn(double* models, const double* issued, int n, int count, double tail, const double* outcomes,
             double* shares) {
    const double* outcome = outcomes + GRID_ROW * OUTCOME_COLUMNS;
    if (outcome[SLOT] < 0.0) return;
    models += GRID_ROW * MODEL_ROWS * n, issued += i64(outcome[SLOT]) * 2 * n;
    const double y = outcome[Y], horizon = outcome[HORIZON], running_rate = 1.0 / (outcome[SEEN] + 2.0);
    FOR_GRID(m, n) {
        const Column model = {models + m, n};
        if (isnan(y)) {
            model[STEP] = model[INV_F] = model[PERTURBATION] = 0.0;
            model[INFLATION] = rsqrt(model[MAX_FORGETTING]);
            model[ISSUED_NOISE] *= outcome[SINCE_LAST_STEP];
            continue;
        }
        const double error = y - issued[m];
        model[LOG_WEIGHT] += log_density(error, issued[n + m], tail) / horizon;
        if (horizon > 1.0) {
            const double rate = fmax((1.0 - model[KAPPA]) / horizon, running_rate);
            const double old = model[ISSUED_NOISE] * outcome[SINCE_LAST_STEP];
            model[ISSUED_NOISE] = fmax(old + rate * (outcome[SINCE_ISSUE] * error * error - old), MIN_VARIANCE);
        }
        prepare_update(model, y - model[FIT], running_rate);
    }
    share_exponentials(models + LOG_WEIGHT * n, count, shares + GRID_ROW * BLOCK_COUNT * 3);
}

// w = p^alpha + floor, not yet normalised. `tempered` (blocks, 2) gets each block's sum and its largest.
KERNEL temper(double* models, double* components, int n, int count, double alpha, double floor, const double* shares,
              const double* outcomes, double* tempered) {
    if (outcomes[GRID_ROW * OUTCOME_COLUMNS + SLOT] < 0.0) return;
    models += GRID_ROW * MODEL_ROWS * n, components += GRID_ROW * COMPONENT_ROWS * n, tempered += GRID_ROW * BLOCK_COUNT * 2;
    const Exponentials all = all_exponentials(shares + GRID_ROW * BLOCK_COUNT * 3);
    const double log_total = all.top + log(all.sum);
    double total = 0.0, largest = 0.0;
    FOR_GRID(m, count) {
        const double log_weight = alpha * (models[LOG_WEIGHT * n + m] - log_total), weight = exp(log_weight) + floor;
        models[LOG_WEIGHT * n + m] = floor > 0.0 ? log(weight) : log_weight;
        components[WEIGHT * n + m] = weight;
        total += weight;
        largest = fmax(largest, weight);
    }
    total = block_sum(total);
    largest = block_max(largest);
    if (THREAD == 0) {
        tempered[2 * OWN_BLOCK] = total;
        tempered[2 * OWN_BLOCK + 1] = largest;
    }
}

// Adds the block's weight, and weight times theta, for each of k regressors to `sums` (k, 2).
DEVICE void add_averages(const Filter& filter, double weight, int k, double* sums) {
    constexpr int REGRESSORS = AT_ONCE / 2;
    for (int first = 0, i = 0; first < k; first += REGRESSORS) {
        double values[AT_ONCE] = {};
#pragma unroll
        for (int r = 0; r < REGRESSORS; ++r) {
            while (i < filter.size && filter.regressor(i) == NO_REGRESSOR) ++i;
            if (i == filter.size || filter.regressor(i) != first + r) continue;
            values[2 * r] = weight;
            values[2 * r + 1] = weight * filter.theta[i++];
        }
        add_sums<AT_ONCE>(values, sums + 2 * first, 2 * (k - first));
    }
}

// Updates the filters and issues their forecasts. `candidates` (blocks,) gets, for each block's model of top weight with
// the lowest number, that number times n plus its place.
KERNEL update(const i64* row_start, const i64* triangle_start, const int* pattern, const u8* regressor,
              const int* number, double* models, double* theta, double* gain, double* covariance, double* issued,
              double* components, const double* regressors, int n, int k, bool forgets, double bound,
              const double* outcomes, i64 rows, i64 entries, const double* tempered, double* partials,
              double* candidates) {
    const double* outcome = outcomes + GRID_ROW * OUTCOME_COLUMNS;
    if (outcome[SLOT] < 0.0) return;
    models += GRID_ROW * MODEL_ROWS * n, components += GRID_ROW * COMPONENT_ROWS * n, issued += i64(outcome[SLOT]) * 2 * n;
    theta += GRID_ROW * rows, gain += GRID_ROW * rows, covariance += GRID_ROW * entries, regressors += GRID_ROW * 3 * k;
    tempered += GRID_ROW * BLOCK_COUNT * 2, partials += GRID_ROW * BLOCK_COUNT * 2 * k, candidates += GRID_ROW * BLOCK_COUNT;
    double total, largest = 0.0, leader = INFINITE;
    double* sums = cleared_row(partials, 2 * k);
    column_sums<1>(tempered, 2, &total);
    FOR_BLOCK(block, BLOCK_COUNT) largest = fmax(largest, tempered[2 * block + 1]);
    const double share = 1.0 / total, nearly_top = block_max(largest) * share * NEAR_TIE;
    FOR_TILES(m, n) {
        Filter filter = {};
        double weight = 0.0;
        if (m < n) {
            const int block = m / LANES, lane = m % LANES;
            const i64 row = row_start[block];
            filter = {int(row_start[block + 1] - row), pattern + row, regressor + lane,
                      {theta + row * LANES + lane, LANES}, {gain + row * LANES + lane, LANES},
                      {covariance + triangle_start[block] * LANES + lane, LANES}};
            const Column model = {models + m, n}, part = {components + m, n};
            issued[m] = update_filter(filter, model, regressors + NEXT_PAIR * k, regressors + NOW * k, forgets, bound);
            issued[n + m] = outcome[HORIZON] == 1.0 ? model[NOISE] + model[SPREAD] : model[ISSUED_NOISE];
            part[MEAN] = outcome[SHIFT] + outcome[SCALE] * issued[m], part[SD] = outcome[SCALE] * sqrt(issued[n + m]);
            weight = part[WEIGHT] *= share;
            if (!(weight < nearly_top)) leader = fmin(leader, double(number[m]) * n + m);
        }
        add_averages(filter, weight, k, sums);
    }
    leader = -block_max(-leader);
    if (THREAD == 0) candidates[OWN_BLOCK] = leader;
}

// One block a bank.
KERNEL summarise(const double* partials, const double* candidates, const double* components, const double* regressors,
                 const double* outcomes, int blocks, int n, int k, int count, int optional, int columns, double* best,
                 i64* counts, double* leaders, double* averages) {
    __shared__ double sums[MAX_REGRESSORS][2];
    const bool begun = outcomes[GRID_ROW * OUTCOME_COLUMNS + SLOT] >= 0.0;
    components += GRID_ROW * COMPONENT_ROWS * n, regressors += GRID_ROW * 3 * k;
    FOR_BLOCK(column, 2 * k) {
        sums[column / 2][column % 2] = column_sum(partials + GRID_ROW * blocks * 2 * k, begun * blocks, 2 * k, column);
    }
    double leader = begun ? INFINITE : 0.0, size = 0.0;
    FOR_BLOCK(block, begun * blocks) leader = fmin(leader, candidates[GRID_ROW * blocks + block]);
    const i64 first = -block_max(-leader);
    const int place = first % n, head = 2 * (count > 1);
    const double absent = INFINITE - INFINITE, lead = THREAD ? components[WEIGHT * n + place] : first / n;
    FOR_BLOCK(row, COMPONENT_ROWS) best[GRID_ROW * COMPONENT_ROWS + row] = row == WEIGHT ? 1.0 : components[row * n + place];
    FOR_BLOCK(column, 2) leaders[GRID_ROW * 2 + column] = begun ? lead : absent;
    if (THREAD == 0) counts[GRID_ROW] = begun;
    for (int r = 1; r < k; ++r) size += sums[r][0];
    FOR_BLOCK(column, columns) {
        const int r = column - head + 1;
        const double value = column < head      ? lead
                             : r < k            ? sums[r][1] * regressors[SLOPE_UNITS * k + r]
                             : r < k + optional ? sums[r - optional][0]
                                                : size;
        averages[GRID_ROW * columns + column] = begun ? value : absent;
    }
}
