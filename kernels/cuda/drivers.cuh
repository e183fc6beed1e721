// Runs a step on the GPU: one block of 32x8 threads for each cell of 32x32 pixels.
// A warp is one row of a cell, so its loads and stores fall on consecutive samples.
#pragma once
#include "../steps/step.h"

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
template <class In> struct SharedTile {
    static constexpr int halo = In::reach, side = kCell + 2 * halo;
    typename In::Work samples[side * side];

    AT2FF_INLINE void stage(const Job& job, int number) {
        const Image<In> image = image_of<In>(job, number);
        for (int i = thread_number(); i < side * side; i += kThreads) {
            const int x = cell_left() + i % side - halo, y = cell_top() + i / side - halo;
            if (x < job.width + halo && y < job.height + halo) samples[i] = image.mirrored(x, y);
        }
    }

    AT2FF_INLINE Window<typename In::Work, side> around(int x, int y) const {
        return {samples + (y + halo) * side + x + halo};
    }
};

template <class Step> struct SharedTiles {
    typename Step::In::template Each<SharedTile> all;

    AT2FF_INLINE void stage(const Job& job) {
        all.each([&](auto& tile, int number) { tile.stage(job, number); });
        __syncthreads();  // tiles are staged
    }

    // Returns f(windows...) for the pixel at (x, y) of the cell.
    template <class F> AT2FF_INLINE auto around(int x, int y, F f) const {
        return all.call([&](const auto& tile) { return tile.around(x, y); }, f);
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

template <class Step> AT2FF_INLINE void run_step(const Job& job) {
    __shared__ SharedTiles<Step> tiles;
    __shared__ SharedQueue wanted, undecided;  // the compiler drops a queue that a step does not use
    const auto params = params_of<Step>(job);
    const auto compute = [&](int x, int y) {
        const auto result = tiles.around(x, y, [&](auto... windows) { return Step::at(params, windows...); });
        if constexpr (Step::searches)
            if (result <= kUndecided || at_clipped_edge<Step>(job, cell_left() + x, cell_top() + y))
                return undecided.push(x, y);
        store<Step>(job, x, y, result);
    };

    if constexpr (Step::searches)
        if (thread_number() == 0) undecided.count = 0;
    if constexpr (Step::kind == Kind::Sparse) {
        if (thread_number() == 0) wanted.count = 0;
        __syncthreads();  // queues are empty
        each_own_pixel(job, [&](int x, int y) {
            const auto own = first_image<Step>(job)(cell_left() + x, cell_top() + y);
            if (Step::wanted(params, own, second_image<Step>(job)(cell_left() + x, cell_top() + y))) wanted.push(x, y);
            else store<Step>(job, x, y, own);
        });
        __syncthreads();  // wanted pixels are queued
        if (wanted.count == 0) return;
        tiles.stage(job);
        wanted.share_out(compute);
    } else {
        tiles.stage(job);
        each_own_pixel(job, compute);
    }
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
        if (Step::skips(params, blockIdx.y)) return;
        u8 hits[counters];
        tiles.around(x, y, [&](auto... windows) { Step::count(params, hits, windows...); });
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
    if constexpr (Step::kind == Kind::Tally) run_tally<Step>(job);
    else run_step<Step>(job);
}

}  // namespace
