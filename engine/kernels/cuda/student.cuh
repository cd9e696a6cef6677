// Hansen's skewed Student-t with mean 0 and variance 1. `tail` is one over the degrees of freedom.
#include "block.cuh"

constexpr double PI = 3.141592653589793;

// The log density at 0 of the symmetric case.
DEVICE double log_peak(double tail) {
    if (tail < NORMAL_BELOW) return -0.5 * log(2.0 * PI);
    const double dof = 1.0 / tail;
    return lgamma(0.5 * (dof + 1.0)) - lgamma(0.5 * dof) - 0.5 * log(PI * (dof - 2.0));
}

// The density of z is b c (1 + u^2 / (dof - 2))^(-(dof + 1) / 2), where u = (b z + a) / (1 + skew sign(b z + a)).
struct Hansen {
    double log_c, a_by_skew, a, b;
};

DEVICE Hansen hansen(double tail, double skew) {
    const double log_c = log_peak(tail), a_by_skew = 4.0 * exp(log_c) * (1.0 - 2.0 * tail) / (1.0 - tail);
    const double a = skew * a_by_skew;
    return {log_c, a_by_skew, a, sqrt(1.0 + 3.0 * skew * skew - a * a)};
}
