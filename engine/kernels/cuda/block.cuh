// Loops over a grid, and sums in a fixed order. Every thread of a block must call a function here that has a barrier.
//
// A sum over the grid takes two launches: each block leaves its share in its row of `partials`, and a later kernel, or
// the host, adds up the rows.

typedef unsigned char u8;
typedef long long i64;
typedef unsigned long long u64;

// Two blocks to a multiprocessor leave a thread all 255 registers. Given no figure, the compiler spills to fit more.
#define KERNEL extern "C" __global__ void __launch_bounds__(THREADS, 2)
#define DEVICE __device__ __forceinline__
#define INFINITE __longlong_as_double(0x7FF0000000000000ll)
#define THREAD int(threadIdx.x)
#ifndef OWN_BLOCK  // rows.cuh gives each row of a batch a grid of its own
#define OWN_BLOCK int(blockIdx.x)
#define BLOCK_COUNT int(gridDim.x)
#endif

// Items 0 to n - 1, shared out among the threads of one block, or of the grid.
#define FOR_BLOCK(i, n) for (int i = THREAD; i < (n); i += THREADS)
#define FOR_GRID(i, n) for (int i = OWN_BLOCK * THREADS + THREAD; i < (n); i += BLOCK_COUNT * THREADS)
// For a loop with barriers: all threads of a block take the same turns, so i can pass n.
#define FOR_TILES(i, n) for (int i = OWN_BLOCK * THREADS + THREAD; i - THREAD < (n); i += BLOCK_COUNT * THREADS)

// One thread's column of a row-major array. Neighbouring threads have neighbouring columns, so accesses coalesce.
struct Column {
    double* first;
    int stride;
    DEVICE double& operator[](int row) const { return first[row * stride]; }
};

constexpr int BRANCHES = 16, AT_ONCE = THREADS / BRANCHES;
__shared__ double leaves[AT_ONCE][THREADS], branches[BRANCHES][AT_ONCE], roots[AT_ONCE];
__shared__ int leaf_bins[THREADS];

// Replaces each of N values by its combination over the block, through a tree of two levels.
template <int N, class Join>
DEVICE void block_join(double* values, Join join) {
    static_assert(N <= AT_ONCE, "each branch needs a thread");
    for (int k = 0; k < N; ++k) leaves[k][THREAD] = values[k];
    __syncthreads();
    if (const int k = THREAD / BRANCHES, branch = THREAD % BRANCHES; k < N) {
        double value = leaves[k][branch];
        for (int leaf = BRANCHES; leaf < THREADS; leaf += BRANCHES) value = join(value, leaves[k][branch + leaf]);
        branches[branch][k] = value;
    }
    __syncthreads();
    if (THREAD < N) {
        double value = branches[0][THREAD];
        for (int branch = 1; branch < BRANCHES; ++branch) value = join(value, branches[branch][THREAD]);
        roots[THREAD] = value;
    }
    __syncthreads();
    for (int k = 0; k < N; ++k) values[k] = roots[k];
}

template <int N>
DEVICE void block_sums(double* values) {
    block_join<(N < AT_ONCE ? N : AT_ONCE)>(values, [](double a, double b) { return a + b; });
    if constexpr (N > AT_ONCE) block_sums<N - AT_ONCE>(values + AT_ONCE);
}

DEVICE double block_sum(double value) {
    block_sums<1>(&value);
    return value;
}

DEVICE double block_max(double value) {
    block_join<1>(&value, [](double a, double b) { return fmax(a, b); });
    return value;
}

// This block's row of `partials`, all zeros once the block has passed a barrier.
DEVICE double* cleared_row(double* partials, int width) {
    double* row = partials + i64(OWN_BLOCK) * width;
    FOR_BLOCK(column, width) row[column] = 0.0;
    return row;
}

// Adds the block's sums of N values to totals[0] and on, but to no more than `most` of them.
template <int N>
DEVICE void add_sums(double* values, double* totals, int most = N) {
    static_assert(N <= AT_ONCE, "the sums are read from one pass");
    block_sums<N>(values);
    if (THREAD < min(N, most)) totals[THREAD] += roots[THREAD];
}

// Adds each thread's N values to totals[bin * stride] and on, in the threads' order. A negative bin adds nothing.
template <int N>
DEVICE void add_by_bin(int bin, const double* values, int bins, double* totals, int stride = N) {
    leaf_bins[THREAD] = bin;
    for (int k = 0; k < N; ++k) leaves[k][THREAD] = values[k];
    __syncthreads();
    FOR_BLOCK(own, bins) {
        double sums[N] = {};
        for (int leaf = 0; leaf < THREADS; ++leaf) {
            if (leaf_bins[leaf] != own) continue;
            for (int k = 0; k < N; ++k) sums[k] += leaves[k][leaf];
        }
        for (int k = 0; k < N; ++k) totals[own * stride + k] += sums[k];
    }
    __syncthreads();
}

// One column's sum, by one thread.
DEVICE double column_sum(const double* partials, int blocks, int width, int column) {
    double sum = 0.0;
#pragma unroll 8
    for (int block = 0; block < blocks; ++block) sum += partials[i64(block) * width + column];
    return sum;
}

// The sums of N neighbouring columns, by the whole block, from a kernel that had the same grid.
template <int N>
DEVICE void column_sums(const double* partials, int width, double* sums) {
    for (int k = 0; k < N; ++k) sums[k] = 0.0;
    FOR_BLOCK(block, BLOCK_COUNT) {
        for (int k = 0; k < N; ++k) sums[k] += partials[block * width + k];
    }
    block_sums<N>(sums);
}
