// The CPU drivers of the steps that visit every pixel.
#pragma once
#include "mask.h"
#include "tile.h"

namespace {

template <class Step> void run_dense(const Job& job, int top) {
    const auto params = params_of<Step>(job);
    const int height = lesser(kCell, job.height - top);
    Tiles<Step> tiles;
    Block<Step, kWidestSpan> block;
    for (int left = 0, width; left < job.width; left += width) {
        width = tiles.take(job, left, top, height);
        const int whole = width / kBlock * kBlock;
        for (int y = 0; y < height; ++y) {
            auto* const row = row_of<typename Step::Out>(job.out, top + y) + left;
            const auto compute = [&](int start, int count, auto* to) {
                tiles.around(start, y, [&](auto... windows) { block.compute(params, to, count, windows...); });
                if (to == block.results) convert(row + start, to, count);
                if constexpr (Step::searches)
                    for (int x = 0; x < count; x += kBlock)
                        for (Mask m = mask_of(block.open + x) & first_bits(count - x); m; m &= m - 1)
                            search<Step>(job, params, left + start + x + lowest_bit(m), top + y);
            };
            if (width <= kTileWidth) prefetch<kTileWidth>(row, to_next_tile<typename Step::Out>(job, job.out, left));
            if (whole) compute(0, whole, row);
            if (whole < width) compute(whole, width - whole, block.results);
        }
    }
}

template <class Step> void run_tally(const Job& job, int top) {
    constexpr int counters = Step::counters;
    const auto params = params_of<Step>(job);
    const int height = lesser(kCell, job.height - top);
    int* totals = row_of<int>(job.out, top / kCell);
    if (Step::skips(params, top / kCell)) {
        memset(totals, 0, (job.width + kCell - 1) / kCell * counters * sizeof(int));
        return;
    }
    Tiles<Step> tiles;
    for (int left = 0, width; left < job.width; left += width) {
        width = tiles.take(job, left, top, height);
        const int padded = whole_blocks(width);
        alignas(64) u8 columns[counters][kWidestSpan];
        for (auto& column : columns) memset(column, 0, padded);
        for (int y = 0; y < height; ++y)
            tiles.around(0, y, [&](auto... windows) AT2FF_LAMBDA {
                AT2FF_VECTORISE
                for (int x = 0; x < padded; ++x) {
                    u8 hits[counters];
                    Step::count(params, hits, windows.next(x)...);
                    AT2FF_UNROLL
                    for (int k = 0; k < counters; ++k) columns[k][x] += hits[k];
                }
            });
        for (int k = 0; k < counters; ++k) {
            for (int x = width; x < padded; ++x) columns[k][x] = 0;
            for (int x = 0; x < width; x += kCell) {
                u16 sum = 0;
                for (int i = 0; i < kCell; ++i) sum += columns[k][x + i];
                totals[(left + x) / kCell * counters + k] = sum;
            }
        }
    }
}

}  // namespace
