// `kernels.cpu.effects`, for one target. Each term is worked out where it is needed, so that no array holds them.
#include "screening.cuh"

struct Effects {
    double *coefficients, *information, *traces;

    DEVICE Effects(double* effects, double* all_traces, int row)
        : coefficients(effects + (row * 2 + COEFFICIENT) * TERMS),
          information(effects + (row * 2 + INFORMATION) * TERMS),
          traces(all_traces + i64(row) * TRACES) {}

    DEVICE bool is_dated() const { return traces[DAY] != NO_DAY; }

    // Days before 1970 are negative.
    DEVICE int place_in(int cycle, int shift = 0) const { return ((int(traces[DAY]) + shift) % cycle + cycle) % cycle; }

    DEVICE double term(int j) const {
        if (j == BY_LAST || j == BY_RECENT) return traces[j == BY_LAST ? LAST_SURPRISE : RECENT];
        if (!is_dated() || j == BY_PREVIOUS) return 0.0;
        if (j < WEEK) return j == place_in(WEEK);
        if (j == BY_YEAR) return traces[YEARLY + place_in(YEAR)];
        const double* quarterly = traces + QUARTERLY;
        const double near = quarterly[place_in(QUARTER, -WEEK)] + quarterly[place_in(QUARTER, -1)] +
                            quarterly[place_in(QUARTER, 1)] + quarterly[place_in(QUARTER, WEEK)];
        return quarterly[place_in(QUARTER)] + NEIGHBOUR * near;
    }

    DEVICE double shift() const { return coefficients[BY_PREVIOUS] * traces[PREVIOUS]; }

    DEVICE double scale() const {
        double offset = 0.0;
        for (int j = 0; j < BY_PREVIOUS; ++j) offset += coefficients[j] * term(j);
        return exp(0.5 * clip(offset, MAX_OFFSET));
    }

    DEVICE void learn(const double* prior, double by_log_variance, double by_previous) const {
#pragma unroll 1
        for (int j = 0; j < TERMS; ++j) {
            const double sd = prior[TERMS + j];
            if (!(sd > 0.0)) continue;
            const double score = j == BY_PREVIOUS ? by_previous : by_log_variance * term(j);
            const double precision = 1.0 / (sd * sd);
            information[j] = DISCOUNT * information[j] + score * score;
            const double pull = (1.0 - DISCOUNT) * (coefficients[j] - prior[j]) * precision;
            coefficients[j] += (score - pull) / (information[j] + precision);
        }
        coefficients[BY_PREVIOUS] = clip(coefficients[BY_PREVIOUS], MAX_AUTOREGRESSION);
        double total = 0.0, weight = 1e-9;
        for (int j = 0; j < WEEK; ++j) total += coefficients[j] * information[j], weight += information[j];
        for (int j = 0; j < WEEK; ++j) coefficients[j] -= information[j] > 0.0 ? total / weight : 0.0;
    }

    DEVICE void remember(double value, double error, double sd, double factor) const {
        const double plain = error / sd, scaled = error / (sd * factor);
        traces[PREVIOUS] = clip(value, MAX_PREVIOUS * sd * factor);
        traces[LAST_SURPRISE] = log((LAST_SQUARE + fmin(scaled * scaled, MAX_SQUARE)) / (LAST_SQUARE + 1.0));
        traces[RECENT] += RECENT_RATE * (traces[LAST_SURPRISE] - traces[RECENT]);
        if (!is_dated()) return;
        const double surprise = log(1.0 + fmin(plain * plain, MAX_SQUARE) / CYCLE_SQUARE);
        traces[SURPRISES] += 1.0;
        traces[USUAL] += (surprise - traces[USUAL]) / fmin(traces[SURPRISES], USUAL_MEMORY);
        double &in_quarter = traces[QUARTERLY + place_in(QUARTER)], &in_year = traces[YEARLY + place_in(YEAR)];
        in_quarter += QUARTER_RATE * (surprise - traces[USUAL] - in_quarter);
        in_year += YEAR_RATE * (surprise - traces[USUAL] - in_year);
    }
};
