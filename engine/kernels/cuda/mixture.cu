// Mixture reduction for each row of a batch, with a thread for each component: survey, find cells, gather, merge.
//
// Cells get their places in the hash table, and their numbers, in whatever order the threads come. No sum depends on
// either, and the cells come out in the order of their keys.
#include "rows.cuh"

constexpr i64 VACANT = -1;

// This row's hash table, in `tables` (rows, 1 + most + 2 size). There is room for `most` keys, and `size` slots.
struct Table {
    int most, size;
    int* count;
    i64 *keys, *slots, *numbers;

    DEVICE Table(i64* tables, int most, int size)
        : most(most), size(size), keys(tables + GRID_ROW * (1 + most + 2 * size) + 1) {
        count = reinterpret_cast<int*>(keys - 1), slots = keys + most, numbers = slots + size;
    }

    // The key's slot, or -1 once there are too many cells. The thread that takes a slot gives its cell the next number.
    DEVICE int slot_of(i64 key) const {
        int slot = (key * GOLDEN_GAMMA >> 32) * size >> 32;
        for (int tries = 0; tries < size; ++tries, slot = (slot + 1) % size) {
            i64 found = static_cast<volatile i64*>(slots)[slot];  // most find their cell there, with no atomic
            if (found == VACANT) found = atomicCAS(reinterpret_cast<u64*>(slots + slot), u64(VACANT), u64(key));
            if (found == VACANT) {
                const int number = numbers[slot] = atomicAdd(count, 1);
                if (number < most) keys[number] = key;
            }
            if (found == VACANT || found == key) return slot;
            if (*static_cast<volatile int*>(count) > most) break;
        }
        return -1;
    }
};

// `reference` (rows, blocks, 3) gets the sums of weight, and of weight times mean and sd. Also empties the hash table.
KERNEL survey(const double* components, int n, const i64* counts, bool counted, i64* tables, int most, int size,
              double* reference) {
    const Table table(tables, most, size);
    components += GRID_ROW * COMPONENT_ROWS * n;
    FOR_GRID(slot, size) table.slots[slot] = VACANT;
    FOR_GRID(i, 1) *table.count = 0;
    double sums[3] = {};
    FOR_GRID(i, counted ? counts[GRID_ROW] : n) {
        const double weight = components[WEIGHT * n + i];
        sums[0] += weight;
        sums[1] += weight * components[MEAN * n + i];
        sums[2] += weight * components[SD * n + i];
    }
    add_sums<3>(sums, cleared_row(reference + GRID_ROW * BLOCK_COUNT * 3, 3));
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

// `places` (rows, n) gets each component's slot, or -1. `groups` is read only if `grouped`.
//
// It is launched twice. In the second launch, `again`, a row has one block, which finds wider cells while there are too
// many. That is rare, and spares the host a wait to find out.
KERNEL find_cells(double* components, int n, const i64* counts, bool counted, const i64* groups, bool grouped,
                  bool again, const double* reference, int blocks, i64* tables, int most, int size, int* places,
                  double* centres) {
    const Table table(tables, most, size);
    const int used = counted ? counts[GRID_ROW] : n;
    double sums[3] = {};
    FOR_BLOCK(block, blocks) {
        for (int k = 0; k < 3; ++k) sums[k] += reference[(GRID_ROW * blocks + block) * 3 + k];
    }
    block_sums<3>(sums);
    const double light_below = LIGHT_WEIGHT * sums[0] / used, mean = sums[1] / sums[0], scale = sums[2] / sums[0];
    FOR_GRID(i, 1) centres[GRID_ROW] = mean;
    for (double coarseness = 1.0 + again;; coarseness *= 2.0) {
        if (again) {
            if (block_max(*static_cast<volatile int*>(table.count)) <= most) return;
            FOR_BLOCK(slot, size) table.slots[slot] = VACANT;
            FOR_BLOCK(i, 1) *table.count = 0;
            __syncthreads();
        }
        FOR_GRID(i, used) {
            const Column component = {components + GRID_ROW * COMPONENT_ROWS * n + i, n};
            const i64 group = grouped ? groups[i] : 0;
            places[GRID_ROW * n + i] = -1;
            if (!(component[WEIGHT] > NO_WEIGHT) || group < 0) continue;
            const i64 key = key_of(component, component[WEIGHT] < light_below, mean, 1.0 / scale, coarseness);
            places[GRID_ROW * n + i] = table.slot_of(key | group << GROUP_SHIFT);
        }
        if (!again) return;
        __syncthreads();
    }
}

// Fills `partials` (rows, blocks, most, SUMS).
KERNEL gather(double* components, int n, const i64* counts, bool counted, const int* places, i64* tables, int most,
              int size, const double* centres, double* partials) {
    const Table table(tables, most, size);
    const int used = counted ? counts[GRID_ROW] : n;
    double* sums = partials + (GRID_ROW * BLOCK_COUNT + OWN_BLOCK) * most * SUMS;
    FOR_BLOCK(column, *table.count * SUMS) sums[column] = 0.0;
    FOR_TILES(i, used) {
        const Column component = {components + GRID_ROW * COMPONENT_ROWS * n + min(i, used - 1), n};
        const double weight = component[WEIGHT], offset = component[MEAN] - centres[GRID_ROW];
        const double spread = weight * (component[SD] * component[SD]);
        const double values[SUMS] = {
            weight, weight * offset, weight * offset * offset, spread, spread * component[TAIL], weight * component[SKEW]};
        const int place = i < used ? places[GRID_ROW * n + i] : -1;
        add_by_bin<SUMS>(place >= 0 ? table.numbers[place] : -1, values, *table.count, sums);
    }
}

// Fills `merged` (rows, 5, most), `merged_groups` (rows, most) and `found` (rows,).
KERNEL merge(const double* components, int n, const i64* counts, bool counted, int keep, const i64* sources,
             int source_count, const double* partials, int blocks, i64* tables, int most, int size,
             const double* centres, double* merged, i64* merged_groups, i64* found) {
    const Table table(tables, most, size);
    const int used = counted ? counts[GRID_ROW] : n;
    bool copied = used <= keep;
    for (int s = 0; s < source_count; ++s) copied |= sources[GRID_ROW * source_count + s] == used && used <= most;
    const int count = copied ? used : *table.count;
    components += GRID_ROW * COMPONENT_ROWS * n, partials += GRID_ROW * blocks * most * SUMS;
    merged += GRID_ROW * COMPONENT_ROWS * most, merged_groups += GRID_ROW * most;
    FOR_GRID(i, 1) found[GRID_ROW] = count;
    FOR_GRID(cell, most) {
        if (cell >= count || copied) {
            for (int k = 0; k < COMPONENT_ROWS; ++k) merged[k * most + cell] = cell < count ? components[k * n + cell] : k == SD;
            merged_groups[cell] = cell < count ? 0 : -1;
            continue;
        }
        double sums[SUMS];
#pragma unroll
        for (int k = 0; k < SUMS; ++k) sums[k] = column_sum(partials, blocks, most * SUMS, cell * SUMS + k);
        int place = 0;
        for (int other = 0; other < count; ++other) place += table.keys[other] < table.keys[cell];
        const double weight = sums[0], offset = sums[1] / weight;
        const Column component = {merged + place, most};
        component[WEIGHT] = weight;
        component[MEAN] = centres[GRID_ROW] + offset;
        component[SD] = sqrt(sums[3] / weight + fmax(sums[2] / weight - offset * offset, 0.0));
        component[TAIL] = sums[4] / sums[3];
        component[SKEW] = sums[5] / weight;
        merged_groups[place] = table.keys[cell] >> GROUP_SHIFT;
    }
}

// One block a row.
KERNEL normalise(double* components, int n, const i64* counts, double* totals) {
    double *weights = components + (GRID_ROW * COMPONENT_ROWS + WEIGHT) * n, total = 0.0;
    FOR_BLOCK(i, counts[GRID_ROW]) total += weights[i];
    total = block_sum(total);
    FOR_BLOCK(i, counts[GRID_ROW]) weights[i] /= total;
    if (THREAD == 0) totals[GRID_ROW] = counts[GRID_ROW] ? total : INFINITE - INFINITE;
}
