// Runs a step on the GPU: one block of 32x8 threads for each cell of 32x32 pixels.
// A warp is one row of a cell, so its loads and stores fall on consecutive samples.
#pragma once
#include "../step.h"

namespace {

constexpr int kThreadRows = 8, kThreads = kCell * kThreadRows;

AT2FF_INLINE int thread_number() { return threadIdx.y * kCell + threadIdx.x; }
AT2FF_INLINE int cell_left() { return blockIdx.x * kCell; }
AT2FF_INLINE int cell_top() { return blockIdx.y * kCell; }

// Calls visit(x, y), relative to the cell, for each of this thread's pixels that the plane has.
template <class Visit> AT2FF_INLINE void each_own_pixel(const Job& job, Visit visit) {
    if (cell_left() + int(threadIdx.x) >= job.width) return;
    const int rows = lesser(kCell, job.height - cell_top());
    for (int y = threadIdx.y; y < rows; y += kThreadRows) visit(int(threadIdx.x), y);
}

// One input over the cell and its halo, in shared memory.
template <class In, int Halo> struct SharedTile {
    static constexpr int side = kCell + 2 * Halo;
    typename In::Work samples[In::used ? side * side : 1];

    AT2FF_INLINE void stage(const Job& job, const Plane& plane) {
        if constexpr (In::used) {
            const Image<In> image = {plane, job.width, job.height};
            for (int i = thread_number(); i < side * side; i += kThreads) {
                const int x = cell_left() + i % side - Halo, y = cell_top() + i / side - Halo;
                if (x < job.width + Halo && y < job.height + Halo) samples[i] = image.mirrored(x, y);
            }
        }
    }

    AT2FF_INLINE Window<typename In::Work, side> around(int x, int y) const {
        return {samples + (In::used ? (y + Halo) * side + x + Halo : 0)};
    }
};

template <class Step> struct SharedTiles {
    SharedTile<typename Step::A, Step::halo> a;
    SharedTile<typename Step::B, Step::halo> b;
    SharedTile<typename Step::C, Step::halo> c;

    AT2FF_INLINE void stage(const Job& job) {
        a.stage(job, job.a);
        b.stage(job, job.b);
        c.stage(job, job.c);
        __syncthreads();  // tiles are staged
    }

    AT2FF_INLINE auto compute(const typename Step::Params& params, int x, int y) const {
        return Step::at(params, a.around(x, y), b.around(x, y), c.around(x, y));
    }
};

// Pixels of the cell that await work. Threads then take them in turn, so that a few scattered
// pixels fill one warp rather than hold up many.
struct SharedQueue {
    int count;
    u16 pixels[kCell * kCell];

    AT2FF_INLINE void push(int x, int y) { pixels[atomicAdd(&count, 1)] = u16(y * kCell + x); }

    template <class Visit> AT2FF_INLINE void share_out(Visit visit) const {
        for (int i = thread_number(); i < count; i += kThreads) visit(pixels[i] % kCell, pixels[i] / kCell);
    }
};

template <class Step, class Value> AT2FF_INLINE void store(const Job& job, int x, int y, Value value) {
    using Out = typename Step::Out;
    row_of<Out>(job.out, cell_top() + y)[cell_left() + x] = narrow<Out>(value);
}

template <class Step> AT2FF_INLINE void run_dense(const Job& job) {
    __shared__ SharedTiles<Step> tiles;
    const auto params = params_of<Step>(job);
    tiles.stage(job);
    each_own_pixel(job, [&](int x, int y) { store<Step>(job, x, y, tiles.compute(params, x, y)); });
}

template <class Step> AT2FF_INLINE void run_sparse(const Job& job) {
    __shared__ SharedTiles<Step> tiles;
    __shared__ SharedQueue wanted, undecided;
    const auto params = params_of<Step>(job);
    if (thread_number() == 0) wanted.count = undecided.count = 0;
    __syncthreads();  // queues are empty

    const Image<typename Step::A> a = {job.a, job.width, job.height};
    const Image<typename Step::B> b = {job.b, job.width, job.height};
    each_own_pixel(job, [&](int x, int y) {
        const auto own = a(cell_left() + x, cell_top() + y);
        if (Step::wanted(params, own, b(cell_left() + x, cell_top() + y))) wanted.push(x, y);
        else store<Step>(job, x, y, own);
    });
    __syncthreads();  // wanted pixels are queued
    if (wanted.count == 0) return;

    tiles.stage(job);
    wanted.share_out([&](int x, int y) {
        const auto result = tiles.compute(params, x, y);
        if constexpr (Step::searches)
            if (result <= kUndecided || at_clipped_edge<Step>(job, cell_left() + x, cell_top() + y))
                return undecided.push(x, y);
        store<Step>(job, x, y, result);
    });
    if constexpr (Step::searches) {
        __syncthreads();  // undecided pixels are queued
        undecided.share_out([&](int x, int y) {
            store<Step>(job, x, y, search_at<Step>(job, params, cell_left() + x, cell_top() + y));
        });
    }
}

template <class Step> AT2FF_INLINE void run_tally(const Job& job) {
    constexpr int counters = Step::counters;
    __shared__ SharedTiles<Step> tiles;
    __shared__ int totals[counters];
    const auto params = params_of<Step>(job);
    if (thread_number() < counters) totals[thread_number()] = 0;
    tiles.stage(job);

    int sums[counters] = {};
    each_own_pixel(job, [&](int x, int y) {
        u8 hits[counters];
        Step::count(params, tiles.a.around(x, y), hits);
        AT2FF_UNROLL
        for (int k = 0; k < counters; ++k) sums[k] += hits[k];
    });
    AT2FF_UNROLL
    for (int k = 0; k < counters; ++k)
        if (sums[k]) atomicAdd(&totals[k], sums[k]);
    __syncthreads();  // totals are summed
    if (thread_number() < counters)
        row_of<int>(job.out, blockIdx.y)[blockIdx.x * counters + thread_number()] = totals[thread_number()];
}

template <class Step> AT2FF_INLINE void run(const Job& job) {
    if constexpr (Step::kind == Kind::Dense) run_dense<Step>(job);
    else if constexpr (Step::kind == Kind::Sparse) run_sparse<Step>(job);
    else run_tally<Step>(job);
}

}  // namespace
