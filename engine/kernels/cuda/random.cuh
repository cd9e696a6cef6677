// The draws of `kernels.cpu.random`: the uniforms to the bit, and the Normals to rounding.
#include "block.cuh"

DEVICE double uniform(i64 key, i64 counter) {
    u64 z = key + u64(counter + 1) * GOLDEN_GAMMA;
    z = (z ^ z >> 30) * FIRST_MIXER;
    z = (z ^ z >> 27) * SECOND_MIXER;
    z ^= z >> 31;
    return __longlong_as_double(z >> 12 | ONE_BITS) - (1.0 - 0x1p-53);
}

DEVICE double normal(i64 key, i64 counter) {
    return sqrt(-2.0 * log(uniform(key, 2 * counter))) * sinpi(uniform(key, 2 * counter + 1) - 0.5);
}
