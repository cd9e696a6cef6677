// Enough of CUDA to run a kernel on the host. Blocks run one after another. Each thread of a block is a fibre, which
// runs until its next barrier, and the order of blocks and of threads is the caller's choice.
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include <type_traits>
#include <utility>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(threads, blocks)
#define __shared__ static
#define __constant__ static const
#define __syncthreads() host::pause(__COUNTER__)
#define EXPORTED extern "C" __attribute__((visibility("default")))
// Neither the optimiser nor the sanitiser can follow a change of stack.
#define UNWATCHED __attribute__((noipa, no_sanitize("address")))

static struct { unsigned x, y; } threadIdx, blockIdx, gridDim;

inline int min(int a, int b) { return a < b ? a : b; }
inline int max(int a, int b) { return a > b ? a : b; }
inline double rsqrt(double x) { return 1.0 / sqrt(x); }
#define sinpi(x) sin(M_PI * (x))

inline double __longlong_as_double(long long bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

// For whole numbers only: a floating-point atomic would make a sum depend on the threads' order.
inline int atomicAdd(int* total, int value) { return std::exchange(*total, *total + value); }

inline unsigned long long atomicCAS(unsigned long long* place, unsigned long long expected, unsigned long long value) {
    return std::exchange(*place, *place == expected ? value : *place);
}

namespace host {

enum Order { RISING, FALLING, SHUFFLED };
constexpr int MAX_THREADS = 1024, STACK_BYTES = 64 * 1024, FINISHED = -1;

typedef void* Context[5];
static Context scheduler, fibres[MAX_THREADS];
static int fibre_count, waiting_at[MAX_THREADS];
static void (*body)(void**);
static void** arguments;

// swapcontext would make a system call at each switch.
UNWATCHED static void jump(Context to) { __builtin_longjmp(to, 1); }

UNWATCHED static void swap(Context from, Context to) {
    if (!__builtin_setjmp(from)) jump(to);
}

inline void pause(int barrier) {
    waiting_at[threadIdx.x] = barrier;
    swap(fibres[threadIdx.x], scheduler);
}

static void serve() {
    for (;; body(arguments)) pause(FINISHED);
}

UNWATCHED static void add_fibre() {
    static ucontext_t context;
    getcontext(&context);
    // Stacks a power of two apart would evict each other from the cache.
    context.uc_stack = {malloc(STACK_BYTES), 0, size_t(STACK_BYTES - 272 * (fibre_count % 64))};
    makecontext(&context, serve, 0);
    threadIdx.x = fibre_count++;
    if (!__builtin_setjmp(scheduler)) setcontext(&context);
}

static void arrange(int* items, int count, int order) {
    static unsigned long long seed;
    for (int i = 0; i < count; ++i) {
        items[i] = order == FALLING ? count - 1 - i : i;
        if (order != SHUFFLED) continue;
        seed = seed * 6364136223846793005ull + 1;
        std::swap(items[i], items[(seed >> 32) * (i + 1) >> 32]);
    }
}

// False if the threads do not all stop at the same barrier, which on a GPU may hang.
static bool run_block(int threads, int order) {
    int turns[MAX_THREADS];
    do {
        arrange(turns, threads, order);
        for (int turn = 0; turn < threads; ++turn) swap(scheduler, fibres[threadIdx.x = turns[turn]]);
        for (int thread = 0; thread < threads; ++thread) {
            if (waiting_at[thread] != waiting_at[0]) return false;
        }
    } while (waiting_at[0] != FINISHED);
    return true;
}

static bool run(void (*kernel)(void**), void** values, int width, int height, int threads, int order) {
    while (fibre_count < threads) add_fibre();
    body = kernel, arguments = values, gridDim.x = width, gridDim.y = height;
    const int blocks = width * height;
    int turns[blocks];
    arrange(turns, blocks, order);
    for (int turn = 0; turn < blocks; ++turn) {
        blockIdx.x = turns[turn] % width, blockIdx.y = turns[turn] / width;
        if (!run_block(threads, order)) return fibre_count = 0;  // those fibres are stuck, so later runs get new ones
    }
    return true;
}

// As the driver does, reads each parameter from the address that it is given.
template <class... Parameters, size_t... places>
void call(void (*kernel)(Parameters...), void** values, std::index_sequence<places...>) {
    kernel(*static_cast<Parameters*>(values[places])...);
}

// NumPy's character for a type, after a star for a pointer.
template <class Type>
void describe(char*& text) {
    using Item = std::remove_cv_t<std::remove_pointer_t<Type>>;
    if (std::is_pointer_v<Type>) *text++ = '*';
    const char whole = std::is_same_v<Item, bool> ? 'b' : std::is_signed_v<Item> ? 'i' : 'u';
    *text++ = std::is_floating_point_v<Item> ? 'f' : whole;
    *text++ = '0' + sizeof(Item);
    *text++ = ' ';
}

template <class... Parameters>
auto places_of(void (*)(Parameters...)) { return std::index_sequence_for<Parameters...>(); }

template <class... Parameters>
void describe_all(void (*)(Parameters...), char* text) { (describe<Parameters>(text), ...); }

}  // namespace host

#define EXPORT_KERNEL(name)                                                                         \
    EXPORTED void describe_##name(char* text) { host::describe_all(name, text); }                   \
    EXPORTED bool run_##name(void** values, int width, int height, int threads, int order) {        \
        auto kernel = [](void** values) { host::call(name, values, host::places_of(name)); };       \
        return host::run(kernel, values, width, height, threads, order);                            \
    }
