// The CPU drivers of the steps that visit every pixel.
#pragma once
#include "mask.h"
#include "tile.h"

namespace {

template <class Step> void run_dense(const Job& job, int top) {
    const auto params = params_of<Step>(job);
    const int height = lesser(kCell, job.height - top);
    Tiles<Step> tiles;
    Block<Step> block;
    for (int left = 0; left < job.width; left += kTileWidth) {
        const int width = lesser(kTileWidth, job.width - left);
        tiles.stage(job, left, top, width, height);
        const long long next = to_next_tile<typename Step::Out>(job, job.out, left);
        for (int y = 0; y < height; ++y)
            for (int x = 0; x < width; x += kBlock) {
                auto* to = row_of<typename Step::Out>(job.out, top + y) + left + x;
                prefetch<kBlock>(to, next);
                const bool whole = x + kBlock <= width;
                tiles.around(x, y,
                             [&](auto... windows) { block.compute(params, whole ? to : block.results, windows...); });
                if (!whole) convert(to, block.results, width - x);
                if constexpr (Step::searches)
                    for (Mask m = mask_of(block.open) & first_bits(width - x); m; m &= m - 1)
                        search<Step>(job, params, left + x + lowest_bit(m), top + y);
            }
    }
}

template <class Step> void run_tally(const Job& job, int top) {
    constexpr int counters = Step::counters;
    const auto params = params_of<Step>(job);
    const int height = lesser(kCell, job.height - top);
    int* totals = row_of<int>(job.out, top / kCell);
    Tiles<Step> tiles;
    for (int left = 0; left < job.width; left += kTileWidth) {
        const int width = lesser(kTileWidth, job.width - left), padded = whole_blocks(width);
        alignas(64) u8 columns[counters][kTileWidth] = {};
        tiles.stage(job, left, top, width, height);
        for (int y = 0; y < height; ++y) {
            AT2FF_VECTORISE
            for (int x = 0; x < padded; ++x) {
                u8 hits[counters];
                tiles.around(x, y, [&](auto... windows) AT2FF_LAMBDA { Step::count(params, hits, windows...); });
                AT2FF_UNROLL
                for (int k = 0; k < counters; ++k) columns[k][x] += hits[k];
            }
        }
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
