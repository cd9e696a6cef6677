// The density of one component of a mixture.
#include "student.cuh"

// The log of its weight times its density.
DEVICE double log_density(Column component, double x) {
    const double tail = component[TAIL], skew = component[SKEW];
    const Hansen shape = hansen(tail, skew);
    const double past_mode = shape.b * (x - component[MEAN]) / component[SD] + shape.a;
    const double stretch = sqrt(tail < NORMAL_BELOW ? 0.5 : tail / (1.0 - 2.0 * tail));
    const double u = fmin(fabs(past_mode) * stretch / (past_mode < 0.0 ? 1.0 - skew : 1.0 + skew), FARTHEST);
    const double fall = tail < NORMAL_BELOW ? u * u : 0.5 * (1.0 / tail + 1.0) * log(1.0 + u * u);
    return log(component[WEIGHT] * shape.b / component[SD]) + shape.log_c - fall;
}
