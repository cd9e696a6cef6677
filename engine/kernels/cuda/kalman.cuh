// The matrix work of one Kalman filter. `layouts.dma` describes the arrays.
#include "block.cuh"

// One lane of a block of LANES models.
struct Filter {
    int size;
    const int* pattern;
    const u8* regressors;  // this lane's, of pattern 0
    Column theta, gain, covariance;
    DEVICE int regressor(int i) const { return regressors[pattern[i] * LANES]; }
};

// theta += g e / F and P = D (P - g g' / F) D + perturbation I, then g = P z for the next pair: all in one pass over P.
// Sets the model's FIT and SPREAD, and returns its forecast at `now`.
DEVICE double update_filter(const Filter& filter, Column model, const double* next, const double* now, bool forgets,
                            double bound) {
    static_assert(MAX_REGRESSORS <= 64, "`inflated` has a bit for each");
    // Indexed at run time, so these live in the thread's own memory, which the first cache holds.
    double old[MAX_REGRESSORS], fresh[MAX_REGRESSORS], zs[MAX_REGRESSORS];
    const double step = model[STEP], inv_f = model[INV_F], perturbation = model[PERTURBATION], inflation = model[INFLATION];
    double fit = 0.0, mean = 0.0, spread = 0.0;
    u64 inflated = 0;
    for (int i = 0, entry = 0; i < filter.size; entry += ++i) {
        const int r = filter.regressor(i);
        const double g = filter.gain[i], theta = filter.theta[i] += g * step;
        const double z = zs[i] = r == NO_REGRESSOR ? 0.0 : next[r];
        fit += theta * z;
        if (r != NO_REGRESSOR) mean += theta * now[r];

        double diagonal = filter.covariance[entry + i], sum = 0.0;
        const bool inflates = forgets && diagonal < bound;
        const double d = inflates ? inflation : 1.0;
        inflated |= u64(inflates) << i;
        old[i] = d * g;
        const double pull = old[i] * inv_f, both = d * inflation;
        for (int j = 0; j < i; ++j) {
            const double value = filter.covariance[entry + j] * (inflated >> j & 1 ? both : d) - pull * old[j];
            filter.covariance[entry + j] = value;
            sum += value * zs[j];
            fresh[j] += value * z;
        }
        diagonal = diagonal * (d * d) * JITTER - pull * old[i];
        if (diagonal < bound) diagonal += perturbation;
        filter.covariance[entry + i] = diagonal;
        fresh[i] = sum + diagonal * z;
    }
    for (int i = 0; i < filter.size; ++i) {
        filter.gain[i] = fresh[i];
        spread += fresh[i] * zs[i];
    }
    model[FIT] = fit;
    model[SPREAD] = spread < 0.0 ? 0.0 : spread;
    return mean;
}
