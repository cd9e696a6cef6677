// Mixture reduction, with a thread for each component: survey, find cells, gather, merge.
//
// Cells get their places in the hash table, and their numbers, in whatever order the threads come. No sum depends on
// either, and the host sorts the cells by key.
#include "block.cuh"

constexpr i64 VACANT = -1;

// `reference` (blocks, 3) gets the sums of weight, and of weight times mean and sd. Also empties the hash table.
KERNEL survey(const double* components, int n, double* reference, i64* slots, int* count) {
    FOR_GRID(slot, SLOTS) slots[slot] = VACANT;
    FOR_GRID(i, 1) *count = 0;
    double sums[3] = {};
    FOR_GRID(i, n) {
        const double weight = components[WEIGHT * n + i];
        sums[0] += weight;
        sums[1] += weight * components[MEAN * n + i];
        sums[2] += weight * components[SD * n + i];
    }
    add_sums<3>(sums, cleared_row(reference, 3));
}

// Appends `position` to `key` as the nearest whole number, offset and clipped to fit `bits` bits.
DEVICE i64 append(i64 key, double position, int bits) {
    const double half = 1 << (bits - 1);
    return key << bits | i64(fmin(fmax(floor(position + 0.5), -half), half - 1.0) + half);
}

DEVICE i64 key_of(Column component, bool light, double centre, double per_scale, double coarseness) {
    const double width = light ? coarseness * LIGHT_CELLS : coarseness, per_width = 1.0 / width;
    const double sd_cell = floor(log(component[SD] * per_scale) * per_width * (1.0 / SD_CELL) + 0.5);
    const double tail_cell = ceil(log(1.0 - 2.0 * component[TAIL]) * per_width * (-1.0 / TAIL_CELL));
    const double per_peak = exp((0.5 * tail_cell * TAIL_CELL - sd_cell * SD_CELL) * width) * per_scale;
    i64 key = append(light, tail_cell, TAIL_BITS);
    key = append(key, component[SKEW] * per_width * (1.0 / SKEW_CELL), SKEW_BITS);
    key = append(key, sd_cell, SD_BITS);
    return append(key, (component[MEAN] - centre) * per_peak * per_width * (1.0 / MEAN_CELL), MEAN_BITS);
}

// The key's slot, or -1 once there are too many cells. The thread that takes a slot gives its cell the next number.
DEVICE int slot_of(i64 key, i64* slots, int* numbers, i64* keys, int* count) {
    int slot = (key * GOLDEN_GAMMA >> 32) * SLOTS >> 32;
    for (int tries = 0; tries < SLOTS; ++tries, slot = (slot + 1) % SLOTS) {
        i64 found = static_cast<volatile i64*>(slots)[slot];  // most components find their cell there, with no atomic
        if (found == VACANT) found = atomicCAS(reinterpret_cast<u64*>(slots + slot), u64(VACANT), u64(key));
        if (found == VACANT) {
            const int number = numbers[slot] = atomicAdd(count, 1);
            if (number < MAX_REDUCED) keys[number] = key;
        }
        if (found == VACANT || found == key) return slot;
        if (*static_cast<volatile int*>(count) > MAX_REDUCED) break;
    }
    return -1;
}

// `groups` is read only if `grouped`. `places` (n,) gets each component's slot, or -1.
KERNEL find_cells(double* components, const i64* groups, bool grouped, int n, double coarseness, const double* reference,
                  i64* slots, int* numbers, i64* keys, int* count, int* places, double* centre) {
    double sums[3];
    column_sums<3>(reference, 3, sums);
    const double light_below = LIGHT_WEIGHT * sums[0] / n, mean = sums[1] / sums[0], scale = sums[2] / sums[0];
    FOR_GRID(i, 1) *centre = mean;
    FOR_GRID(i, n) {
        const Column component = {components + i, n};
        const i64 group = grouped ? groups[i] : 0;
        places[i] = -1;
        if (!(component[WEIGHT] > NO_WEIGHT) || group < 0) continue;
        const i64 key = key_of(component, component[WEIGHT] < light_below, mean, 1.0 / scale, coarseness);
        places[i] = slot_of(key | group << GROUP_SHIFT, slots, numbers, keys, count);
    }
}

// Fills `partials` (blocks, count, SUMS).
KERNEL gather(double* components, int n, const int* places, const int* numbers, const int* count, const double* centre,
              double* partials) {
    if (*count > MAX_REDUCED) return;
    double* sums = cleared_row(partials, *count * SUMS);
    FOR_TILES(i, n) {
        const Column component = {components + min(i, n - 1), n};
        const double weight = component[WEIGHT], offset = component[MEAN] - *centre, spread = weight * (component[SD] * component[SD]);
        const double values[SUMS] = {
            weight, weight * offset, weight * offset * offset, spread, spread * component[TAIL], weight * component[SKEW]};
        add_by_bin<SUMS>(i < n && places[i] >= 0 ? numbers[places[i]] : -1, values, *count, sums);
    }
}

// `cells` gets the count, and then for each cell its component and the bits of its key.
KERNEL merge(const double* partials, int blocks, const i64* keys, const int* count, const double* centre,
             double* cells) {
    FOR_GRID(i, 1) cells[0] = *count;
    if (*count > MAX_REDUCED) return;
    FOR_GRID(cell, *count) {
        double sums[SUMS];
#pragma unroll
        for (int k = 0; k < SUMS; ++k) sums[k] = column_sum(partials, blocks, *count * SUMS, cell * SUMS + k);
        const double weight = sums[0], offset = sums[1] / weight;
        double* component = cells + 1 + cell * (COMPONENT_ROWS + 1);
        component[WEIGHT] = weight;
        component[MEAN] = *centre + offset;
        component[SD] = sqrt(sums[3] / weight + fmax(sums[2] / weight - offset * offset, 0.0));
        component[TAIL] = sums[4] / sums[3];
        component[SKEW] = sums[5] / weight;
        component[COMPONENT_ROWS] = __longlong_as_double(keys[cell]);
    }
}
