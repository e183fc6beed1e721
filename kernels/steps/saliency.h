// What stands off its surroundings, and the surroundings without it. Twin: backends/numpy/saliency.py.
#pragma once
#include "list_step.h"

namespace {

// The cheap test that says where to look. For each cell: its most speck-like pixel's score, x and y,
// and the most that any pixel stands off its surroundings or the neighbouring frames.
struct Saliency : Gathers {
    static constexpr int inputs = 3;  // proxy, two references as they are
    static constexpr int kCells = AT2FF_ON_GPU_OR(1, 16), kVector = AT2FF_ON_GPU_OR(32, 64);
    struct Params {
        float width, height;
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob& job) {
        return (job.out.width / 4 + kCells - 1) / kCells;
    }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 800 * kCells; }

    // For each column of pixels.
    struct Best {
        alignas(64) u8 scores[kCells * kCell], rows[kCells * kCell], most[kCells * kCell];
    };

    static AT2FF_INLINE void scan(const ListJob& job, int left, int top, u8 y, int n, Best& best) {
        const long long stride = job.inputs[0].stride;
        const u8 *own = at<u8>(job.inputs[0], left, top + y);
        const u8 *first = at<u8>(job.inputs[1], left, top + y), *second = at<u8>(job.inputs[2], left, top + y);
        AT2FF_ACROSS
        for (int x = 0; x < n; ++x) {
            const u8 change = beyond(own[x], lesser(first[x], second[x]), greater(first[x], second[x]));
            u8 speck = 0, any = change;
            repeat<3>(3, [&](int ring) AT2FF_LAMBDA {
                u8 low = 255, high = 0;
                repeat<8>(8, [&](int i) AT2FF_LAMBDA {
                    if (!ring && i == 4) return;  // the near ring is open to the right, for the head of a dash
                    const u8 v = own[x + (ring ? 5 * ring : 2) * (neighbour_dy(i) * stride + neighbour_dx(i))];
                    low = lesser(low, v), high = greater(high, v);
                });
                const u8 out = beyond(own[x], low, high), calm = excess(out, u8(high - low));
                any = greater(any, out), speck = greater(speck, ring < 2 ? calm : lesser(calm, change));
            });
            const u8 score = midway(speck, lesser(speck, change));
            best.rows[x] = score > best.scores[x] ? y : best.rows[x];
            best.scores[x] = greater(best.scores[x], score), best.most[x] = greater(best.most[x], any);
        }
    }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int part) {
        const int left = kMargin + part * kCells * kCell, top = kMargin + row * kCell;
        const int width = lesser(kCells * kCell, int(p.width) + kMargin - left);
        const int padded = (width + kVector - 1) / kVector * kVector;  // the proxy's margin has room for that
        Best best = {};
        for (int y = 0; y < lesser(kCell, int(p.height) - row * kCell); ++y) scan(job, left, top, y, padded, best);
        for (int x = width; x < padded; ++x) best.scores[x] = best.most[x] = 0;
        for (int start = 0; start < width; start += kCell) {
            u16 key = 0;  // the score, and then the leftmost
            u8 contrast = 0;
            for (int x = 0; x < kCell; ++x) key = greater(key, u16(best.scores[start + x] << 8 | (255 - x)));
            for (int x = 0; x < kCell; ++x) contrast = greater(contrast, best.most[start + x]);
            const int x = start + 255 - key % 256;
            int* out = at<int>(job.out, 4 * (part * kCells + start / kCell), row);
            out[0] = key >> 8, out[1] = left + x, out[2] = top + best.rows[x], out[3] = contrast;
        }
    }
};

// In and just around each listed block, how far samples lie outside both references' span, beyond a floor, in all.
struct Residual : Gathers {
    static constexpr int inputs = 4, kBorder = 2;  // blocks, proxy, two references
    struct Params {
        float floor;
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob&) { return 1; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 300; }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int) {
        const Point corner = point_of(job.inputs[0], row);
        u16 sums[32] = {};
        for (int y = corner.y - kBorder; y < corner.y + kMotionBlock + kBorder; ++y) {
            const u8* own = at<u8>(job.inputs[1], corner.x - kBorder, y);
            const u8 *first = at<u8>(job.inputs[2], corner.x - kBorder, y),
                     *second = at<u8>(job.inputs[3], corner.x - kBorder, y);
            AT2FF_ACROSS
            for (int x = 0; x < 32; ++x)  // more than are wanted, to fill a vector
                sums[x] +=
                    excess(beyond(own[x], lesser(first[x], second[x]), greater(first[x], second[x])), u8(p.floor));
        }
        int total = 0;
        for (int x = 0; x < kMotionBlock + 2 * kBorder; ++x) total += sums[x];
        *at<int>(job.out, 0, row) = total;
    }
};

// In the listed blocks, the 3x3 median; or if `wide`, that of nine samples down and then across.
struct Median : Scatters {
    static constexpr int inputs = 2;  // blocks, proxy
    static constexpr int kPitch = 32;
    struct Params {
        float wide;
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob&) { return 2; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 400; }

    template <class F> static AT2FF_INLINE u8 middle(F sample) {
        u8 v[9];
        repeat<9>(9, [&](int i) AT2FF_LAMBDA { v[i] = sample(i); });
        sort(v);
        return v[4];
    }

    // `from` has four more rows above and below, and four more columns to the left.
    template <int Rows> static AT2FF_INLINE void filter(const Params& p, const u8* from, u8* to) {
        if (!p.wide) {
            AT2FF_ACROSS
            for (int x = 0; x < Rows * kPitch; ++x)
                to[x] = middle([&](int i) AT2FF_LAMBDA { return from[(i / 3 + 3) * kPitch + x + i % 3 + 3]; });
            return;
        }
        alignas(64) u8 down[Rows * kPitch + 8];
        AT2FF_ACROSS
        for (int x = 0; x < Rows * kPitch; ++x)
            down[x] = middle([&](int i) AT2FF_LAMBDA { return from[i * kPitch + x]; });
        copy<8>(down + Rows * kPitch, from);
        AT2FF_ACROSS
        for (int x = 0; x < Rows * kPitch; ++x) to[x] = middle([&](int i) AT2FF_LAMBDA { return down[x + i]; });
    }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int part) {
        const Point corner = point_of(job.inputs[0], row);
        const Array proxy = job.inputs[1], out = job.out;
        Strip<kPitch, kMotionBlock + 8> around;
        alignas(64) u8 medians[kMotionBlock * kPitch];
        if (part == 0) {
            around.load(proxy, corner.x - 4, corner.y - 4);
            filter<kMotionBlock>(p, around.v, medians);
            for (int y = 0; y < kMotionBlock; ++y)
                copy<kMotionBlock>(at<u8>(out, corner.x, corner.y + y), medians + y * kPitch);
            return;
        }
        const Point u = chroma_of(proxy, 0, corner.x, corner.y);  // U and V go side by side
        AT2FF_ROLLED_ON_GPU
        for (int i = 0; i < 32; ++i)
            copy<16>(around.v + 16 * i, at<u8>(proxy, u.x + i % 2 * (proxy.width / 2) - 4, u.y + i / 2 - 4));
        filter<kMotionBlock / 2>(p, around.v, medians);
        for (int i = 0; i < 16; ++i)
            copy<8>(at<u8>(out, u.x + i % 2 * (proxy.width / 2), u.y + i / 2), medians + 16 * i);
    }
};

}  // namespace
