// The variance recursions of `layouts.garch`, with their derivatives.
#include "block.cuh"

constexpr int RECURSIVE = MEMORY + 1;  // the parameters that the variance depends on come first

// h, or log h, and its derivative by each of those. The compiler drops the derivatives where nothing reads them.
struct Level {
    double value, by[RECURSIVE];
};

struct Recursion {
    double drift, omega, alpha, gamma, memory;
    bool exponential;
    double largest_shock;

    DEVICE Recursion(Column theta, bool exponential, double largest_shock)
        : drift(theta[DRIFT]), omega(theta[OMEGA]), alpha(theta[ALPHA]), gamma(theta[GAMMA]), memory(theta[MEMORY]),
          exponential(exponential), largest_shock(largest_shock) {}

    DEVICE double beta() const { return memory * (1.0 - alpha); }

    // The level on day 0, from the variance before it.
    DEVICE Level start(double first) const {
        Level level = {};
        level.by[OMEGA] = 1.0;
        if (exponential) {
            level.by[MEMORY] = log(first);
            level.value = omega + memory * log(first);
            return clipped(level);
        }
        level.by[ALPHA] = (1.0 - memory) * first;
        level.by[MEMORY] = (1.0 - alpha) * first;
        level.value = omega + (alpha + beta()) * first;
        return level;
    }

    // The level on the day after the standardised value y.
    DEVICE Level next(const Level& level, double y) const {
        return exponential ? next_log(level, y - drift) : next_square(level, y - drift);
    }

    DEVICE Level next_square(const Level& h, double e) const {
        const double tilted = e - gamma * fabs(e), shock = tilted * e;
        Level after;
        after.by[DRIFT] = beta() * h.by[DRIFT] - 2.0 * alpha * tilted;
        after.by[OMEGA] = beta() * h.by[OMEGA] + 1.0;
        after.by[ALPHA] = beta() * h.by[ALPHA] + (shock - memory * h.value);
        after.by[GAMMA] = beta() * h.by[GAMMA] - alpha * e * fabs(e);
        after.by[MEMORY] = beta() * h.by[MEMORY] + (1.0 - alpha) * h.value;
        after.value = beta() * h.value + (omega + alpha * shock);
        return after;
    }

    DEVICE Level next_log(const Level& x, double e) const {
        const double per_sd = exp(-0.5 * x.value);
        double z = e * per_sd, slope = copysign(alpha, z) + gamma;
        if (fabs(z) > largest_shock) z = copysign(largest_shock, z), slope = 0.0;
        const double carry = memory - 0.5 * slope * z;
        Level after;
        after.by[DRIFT] = carry * x.by[DRIFT] - slope * per_sd;
        after.by[OMEGA] = carry * x.by[OMEGA] + 1.0;
        after.by[ALPHA] = carry * x.by[ALPHA] + (fabs(z) - MEAN_ABSOLUTE);
        after.by[GAMMA] = carry * x.by[GAMMA] + z;
        after.by[MEMORY] = carry * x.by[MEMORY] + x.value;
        after.value = (omega - alpha * MEAN_ABSOLUTE + memory * x.value) + (alpha * fabs(z) + gamma * z);
        return clipped(after);
    }

    static DEVICE Level clipped(const Level& x) {
        if (LOWEST_LOG < x.value && x.value < HIGHEST_LOG) return x;
        return {fmin(fmax(x.value, LOWEST_LOG), HIGHEST_LOG), {}};
    }
};
