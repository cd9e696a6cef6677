// The matrix work of one Kalman filter. `dma_layout` describes the arrays.
#include "block.cuh"

// One lane of a block of LANES models.
struct Filter {
    int size, lane;
    const u8 *regressor, *mask;
    Column theta, gain, covariance;
    DEVICE bool has(int i) const { return mask[i] >> lane & 1; }
};

// theta += g e / F and P = D (P - g g' / F) D + bump I, then g = P z for the next pair: all in one pass over P.
// Sets the model's FIT and SPREAD, and returns its forecast at `now`.
DEVICE double update_filter(const Filter& filter, Column model, const double* next, const double* now, bool forgets,
                            double bound) {
    static_assert(MOST_REGRESSORS <= 64, "`inflated` has a bit for each");
    // Indexed at run time, so these live in the thread's own memory, which the first cache holds.
    double old[MOST_REGRESSORS], fresh[MOST_REGRESSORS];
    const double step = model[STEP], shrink = model[SHRINK], bump = model[BUMP], inflation = model[INFLATION];
    double fit = 0.0, mean = 0.0, spread = 0.0;
    u64 inflated = 0;
    for (int i = 0, entry = 0; i < filter.size; entry += ++i) {
        const double g = filter.gain[i], z = next[filter.regressor[i]], theta = filter.theta[i] += g * step;
        fit += theta * z;
        mean += theta * now[filter.regressor[i]];

        double diagonal = filter.covariance[entry + i], sum = 0.0;
        const bool inflates = forgets && diagonal < bound;
        const double d = inflates ? inflation : 1.0;
        inflated |= u64(inflates) << i;
        old[i] = d * g;
        const double pull = old[i] * shrink, both = d * inflation;
        for (int j = 0; j < i; ++j) {
            const double value = filter.covariance[entry + j] * (inflated >> j & 1 ? both : d) - pull * old[j];
            filter.covariance[entry + j] = value;
            sum += value * next[filter.regressor[j]];
            fresh[j] += value * z;
        }
        diagonal = diagonal * (d * d) * JITTER - pull * old[i];
        if (diagonal < bound) diagonal += bump;
        filter.covariance[entry + i] = diagonal;
        // A model without this regressor has zeros off the diagonal here, so only the diagonal needs the mask.
        fresh[i] = sum + (filter.has(i) ? diagonal * z : 0.0);
    }
    for (int i = 0; i < filter.size; ++i) {
        filter.gain[i] = fresh[i];
        spread += fresh[i] * next[filter.regressor[i]];
    }
    model[FIT] = fit;
    model[SPREAD] = spread < 0.0 ? 0.0 : spread;
    return mean;
}
