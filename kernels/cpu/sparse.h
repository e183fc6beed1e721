// The CPU driver of the steps that change few pixels. It copies the band while noting the wanted
// pixels as bit masks, then packs their windows side by side, so that the step's arithmetic runs
// on full vectors however scattered the pixels are. Crowded tiles are computed whole instead.
#pragma once
#include "batch.h"

namespace {

template <class Step> class SparseBand {
    using Out = typename Step::Out;
    using B = typename Step::B;
    static constexpr int kSpan = 8 * kTileWidth;  // columns scanned at a time; they stay in L2
    static constexpr int kMasksPerTile = kTileWidth / kBlock;

    const Job job;
    const typename Step::Params params;
    const int top, height;
    int start = 0, span = 0;  // the columns at hand
    Mask masks[kCell][kSpan / kBlock];
    Mask occupied[kCell];  // which of each row's masks are not empty
    Batch<Step> batch;

  public:
    SparseBand(const Job& job, int top)
        : job(job), params(params_of<Step>(job)), top(top), height(lesser(kCell, job.height - top)), batch(job) {}

    void run() {
        for (; start < job.width; start += kSpan) {
            span = lesser(kSpan, job.width - start);
            for (int y = 0; y < height; ++y) copy_and_mark(y);
            if constexpr (Step::dense_above < 100)
                for (int x = 0; x < span; x += kTileWidth)
                    if (is_crowded(x)) run_whole_tile(x);
            for (int y = 0; y < height; ++y) pack_row(y);
        }
        batch.finish();
    }

  private:
    AT2FF_INLINE const typename B::Stored* marks_of(int x, int y, int n, typename B::Stored* buffer) const {
        if constexpr (B::coarse) read_run(Image<B>{job.b, job.width, job.height}, x, y, n, buffer);
        return B::used && !B::coarse ? row_of<typename B::Stored>(job.b, y) + x : buffer;
    }

    void copy_and_mark(int y) {
        alignas(64) u8 wanted[kSpan];
        alignas(64) typename B::Stored buffer[kSpan];
        const int n = span;
        const auto* from = row_of<Out>(job.a, top + y) + start;
        const auto* marks = marks_of(start, top + y, n, buffer);
        const auto p = params;
        memcpy(row_of<Out>(job.out, top + y) + start, from, n * sizeof(Out));
        AT2FF_VECTORISE
        for (int x = 0; x < n; ++x) wanted[x] = Step::wanted(p, from[x], B::used ? marks[x] : 0);
        memset(wanted + n, 0, whole_blocks(n) - n);
        Mask any = 0;
        for (int i = whole_blocks(n) / kBlock - 1; i >= 0; --i) {
            masks[y][i] = mask_of(wanted + i * kBlock);
            any = 2 * any + (masks[y][i] != 0);
        }
        occupied[y] = any;
    }

    // Judged on every fourth row: either way gives the same picture.
    bool is_crowded(int left) const {
        const int width = lesser(kTileWidth, span - left);
        int count = 0, area = 0;
        for (int y = 0; y < height; y += 4, area += width)
            for (int x = left; x < left + width; x += kBlock) count += bits_in(masks[y][x / kBlock]);
        return count * 100 > area * Step::dense_above;
    }

    void run_whole_tile(int offset) {
        const int left = start + offset, width = lesser(kTileWidth, span - offset);
        Tiles<Step> tiles;
        Block<Step> block;
        tiles.stage(job, left, top, width, height);
        for (int y = 0; y < height; ++y) {
            for (int x = 0; x < width; x += kBlock) {
                const Mask wanted = masks[y][(offset + x) / kBlock];
                if (!wanted) continue;
                block.compute(params, tiles.a.row(y, x), tiles.b.row(y, x), tiles.c.row(y, x));
                if (x + kBlock <= width) store_wanted(block.results, left + x, top + y, kBlock);
                else store_wanted(block.results, left + x, top + y, width - x);
                if constexpr (Step::searches) settle_open(block, wanted, left + x, top + y);
            }
            occupied[y] &= ~(((Mask(1) << kMasksPerTile) - 1) << offset / kBlock);
        }
    }

    void settle_open(Block<Step>& block, Mask wanted, int x, int y) {
        if (at_clipped_edge<Step>(job, x, y) || at_clipped_edge<Step>(job, x + kBlock - 1, y))
            for (int i = 0; i < kBlock; ++i)
                if (at_clipped_edge<Step>(job, x + i, y)) block.open[i] = 1, block.grow[i] = 0;
        for (Mask m = wanted & mask_of(block.open); m; m &= m - 1)
            batch.settle(x + lowest_bit(m), y, Step::grows && block.grow[lowest_bit(m)]);
    }

    AT2FF_INLINE void store_wanted(const Out* results, int x, int y, int n) {
        alignas(64) typename B::Stored buffer[kBlock];
        const auto* marks = marks_of(x, y, n, buffer);
        const auto p = params;
        Out* to = row_of<Out>(job.out, y) + x;
        AT2FF_VECTORISE
        for (int i = 0; i < n; ++i) {
            const Out kept = to[i], repaired = results[i];
            to[i] = Step::wanted(p, kept, B::used ? marks[i] : 0) ? repaired : kept;
        }
    }

    void pack_row(int y) {
        int list[kSpan + 8], *last = list;
        for (Mask m = occupied[y]; m; m &= m - 1)
            last = append_positions(last, masks[y][lowest_bit(m)], start + lowest_bit(m) * kBlock);
        batch.add(list, last, top + y);
    }
};

template <class Step> void run_sparse(const Job& job, int top) { SparseBand<Step>(job, top).run(); }

}  // namespace
