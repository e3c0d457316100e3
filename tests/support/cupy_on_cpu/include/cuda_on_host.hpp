// Enough of CUDA C++ for g++ to build CuPy's generated kernels, and a loop that runs them.
#pragma once
#include <math.h>
#include <setjmp.h>
#include <ucontext.h>

#include <cassert>
#include <cstddef>
#include <cstdlib>
#include <type_traits>
#include <utility>

#define __device__
#define __host__
#define __global__
#define __forceinline__ inline
#define __shared__ static  // Blocks run one at a time.
#define __popc __builtin_popcount
#define __popcll __builtin_popcountll

struct Index3 { unsigned x, y, z; };
static Index3 threadIdx, blockIdx, blockDim, gridDim;

template <class A, class B> std::common_type_t<A, B> min(A a, B b) { return a < b ? a : b; }
template <class A, class B> std::common_type_t<A, B> max(A a, B b) { return a > b ? a : b; }

template <class T, class U> T atomicAdd(T* target, U value) {
    T old = *target;
    *target += value;
    return old;
}

namespace on_host {

static void (*run_thread)();
static void** arguments;

// A kernel with barriers gives each thread a stack, and each runs in turn up to the next barrier.
// Stacks are switched by _longjmp, since swapcontext makes a system call every time.
constexpr unsigned max_threads = 1024;
constexpr size_t stack_bytes = 1 << 15;
struct Fiber { jmp_buf place; bool started, finished; };
static Fiber fibers[max_threads], *running;
static jmp_buf scheduler;

static void jump(jmp_buf from, jmp_buf to) {
    if (!_setjmp(from)) _longjmp(to, 1);
}

static Index3 unravel(unsigned i, Index3 shape) {
    return {i % shape.x, i / shape.x % shape.y, i / shape.x / shape.y};
}

static void run_block_without_barriers(unsigned threads) {
    for (unsigned t = 0; t < threads; t++) {
        threadIdx = unravel(t, blockDim);
        run_thread();
    }
}

static void run_fiber() {
    for (;;) {
        run_thread();
        running->finished = true;
        jump(running->place, scheduler);
    }
}

static void start_fiber() {
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = malloc(stack_bytes);
    context.uc_stack.ss_size = stack_bytes;
    makecontext(&context, run_fiber, 0);
    running->started = true;
    if (!_setjmp(scheduler)) setcontext(&context);
}

static void run_block_with_barriers(unsigned threads) {
    for (unsigned t = 0; t < threads; t++) fibers[t].finished = false;
    for (unsigned left = threads; left > 0;) {
        for (unsigned t = 0; t < threads; t++) {
            running = &fibers[t];
            if (running->finished) continue;
            threadIdx = unravel(t, blockDim);
            if (running->started) jump(scheduler, running->place);
            else start_fiber();
            left -= running->finished;
        }
    }
}

template <class... Parameters, size_t... I>
void call(void (*kernel)(Parameters...), std::index_sequence<I...>) {
    kernel(*static_cast<std::remove_cv_t<Parameters>*>(arguments[I])...);
}

template <class... Parameters> void call(void (*kernel)(Parameters...)) {
    call(kernel, std::index_sequence_for<Parameters...>{});
}

template <auto kernel, bool has_barriers> void launch(const Index3* shapes, void** pointers) {
    gridDim = shapes[0];
    blockDim = shapes[1];
    arguments = pointers;
    run_thread = [] { call(kernel); };
    const unsigned threads = blockDim.x * blockDim.y * blockDim.z;
    assert(threads <= max_threads);
    for (unsigned block = 0; block < gridDim.x * gridDim.y * gridDim.z; block++) {
        blockIdx = unravel(block, gridDim);
        if constexpr (has_barriers) run_block_with_barriers(threads);
        else run_block_without_barriers(threads);
    }
}

}  // namespace on_host

static void __syncthreads() { on_host::jump(on_host::running->place, on_host::scheduler); }
