// What stands off its surroundings, and the surroundings without it. Twin: backends/numpy/saliency.py.
#pragma once
#include "list_step.h"

namespace {

// The cheap test that says where to look. For each cell: its most speck-like pixel's score, x and y,
// and the most that any pixel stands off its surroundings or the neighbouring frames.
struct Saliency : Gathers {
    static constexpr int inputs = 3;  // proxy, two references as they are
    static constexpr int kCells = AT2FF_ON_GPU_OR(4, 16), kVector = AT2FF_ON_GPU_OR(32, 64);
    struct Params {
        float width, height;
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob& job) {
        return (job.out.width / 4 + kCells - 1) / kCells;
    }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 800 * kCells; }

    // For each column of pixels.
    struct Shared {
        alignas(64) u8 scores[kCells * kCell], rows[kCells * kCell], most[kCells * kCell];
    };

    static AT2FF_INLINE void scan(const ListJob& job, int left, int top, u8 y, int start, int end, Shared& best) {
        const long long stride = job.inputs[0].stride;
        const u8* own = at<u8>(job.inputs[0], left, top + y);
        const u8 *first = at<u8>(job.inputs[1], left, top + y), *second = at<u8>(job.inputs[2], left, top + y);
        AT2FF_ACROSS
        for (int x = start; x < end; ++x) {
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

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int part, Shared& best) {
        const int left = kMargin + part * kCells * kCell, top = kMargin + row * kCell;
        const int width = lesser(kCells * kCell, int(p.width) + kMargin - left);
        const int padded = (width + kVector - 1) / kVector * kVector;  // the proxy's margin has room for that
        const int span = AT2FF_ON_GPU_OR(1, padded);
        together(padded / span, [&](int i) AT2FF_LAMBDA {
            const int start = i * span, end = start + span;
            for (int x = start; x < end; ++x) best.scores[x] = best.rows[x] = best.most[x] = 0;
            for (int y = 0; y < lesser(kCell, int(p.height) - row * kCell); ++y)
                scan(job, left, top, y, start, end, best);
            for (int x = greater(start, width); x < end; ++x) best.scores[x] = best.most[x] = 0;
        });
        together((width + kCell - 1) / kCell, [&](int cell) AT2FF_LAMBDA {
            const int start = cell * kCell;
            u16 key = 0;  // the score, and then the leftmost
            u8 contrast = 0;
            for (int x = 0; x < kCell; ++x) key = greater(key, u16(best.scores[start + x] << 8 | (255 - x)));
            for (int x = 0; x < kCell; ++x) contrast = greater(contrast, best.most[start + x]);
            const int x = start + 255 - key % 256;
            int* out = at<int>(job.out, 4 * (part * kCells + cell), row);
            out[0] = key >> 8, out[1] = left + x, out[2] = top + best.rows[x], out[3] = contrast;
        });
    }
};

// A grid has a row for each of the proxy's blocks. This sets one to the block's corner, or to a gap.
AT2FF_INLINE void set_in_grid(const Array& grid, int row, int columns, bool is_wanted) {
    *at<Point>(grid, 0, row) =
        is_wanted ? Point{row % columns * kMotionBlock, row / columns * kMotionBlock} : Point{-1, -1};
}

struct ForEachEntry : Gathers {
    template <class Params> static AT2FF_INLINE int parts(const Params&, const ListJob&) { return 1; }
    template <class Params> static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 20; }
};

// The grid of the cells with so much contrast.
struct Stark : ForEachEntry {
    static constexpr int inputs = 1;  // what Saliency gave
    struct Params {
        float least;
    };

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int) {
        const Array found = job.inputs[0];
        const int columns = found.width / 2 + 4, x = row % columns / 2 - 1, y = row / columns / 2 - 1;
        const bool is_inside = x >= 0 && y >= 0 && x < found.width / 4 && y < found.height;
        set_in_grid(job.out, row, columns, is_inside && *at<int>(found, 4 * x + 3, y) >= p.least);
    }
};

// A grid's blocks and their neighbours. The outermost are in neither.
struct Grow : ForEachEntry {
    static constexpr int inputs = 2;  // the grid, and one whose blocks may be left out
    struct Params {
        float columns, leaves_out;
    };

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int) {
        const int columns = int(p.columns);
        bool is_near = false;
        repeat<9>(9, [&](int i) AT2FF_LAMBDA {
            is_near |=
                point_of(job.inputs[0], bounded(row + (i / 3 - 1) * columns + i % 3 - 1, 0, job.out.height - 1)).x >= 0;
        });
        set_in_grid(job.out, row, columns, is_near && !(p.leaves_out && point_of(job.inputs[1], row).x >= 0));
    }
};

// The listed blocks in and just around which samples lie far enough outside both references' span, in all.
struct Residual : Gathers {
    static constexpr int inputs = 4, kBorder = 2;  // blocks, proxy, two references
    struct Params {
        float floor, least;
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob&) { return 1; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 300; }

    struct Shared {
        u16 sums[32];  // more columns than are wanted, to fill a vector
    };

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int, Shared& shared) {
        constexpr int span = AT2FF_ON_GPU_OR(1, 32);
        const Point corner = point_of(job.inputs[0], row);
        if (corner.x >= 0)
            together(32 / span, [&](int i) AT2FF_LAMBDA {
                u16 sums[span] = {};
                for (int y = corner.y - kBorder; y < corner.y + kMotionBlock + kBorder; ++y) {
                    const auto row_of = [&](int n)
                                            AT2FF_LAMBDA { return at<u8>(job.inputs[n], corner.x - kBorder + i, y); };
                    const u8 *own = row_of(1), *first = row_of(2), *second = row_of(3);
                    AT2FF_ACROSS
                    for (int x = 0; x < span; ++x)
                        sums[x] += excess(beyond(own[x], lesser(first[x], second[x]), greater(first[x], second[x])),
                                          u8(p.floor));
                }
                for (int x = 0; x < span; ++x) shared.sums[i + x] = sums[x];
            });
        together(1, [&](int) AT2FF_LAMBDA {
            int total = 0;
            for (int x = 0; x < kMotionBlock + 2 * kBorder; ++x) total += shared.sums[x];
            *at<Point>(job.out, 0, row) = corner.x >= 0 && total >= p.least ? corner : Point{-1, -1};
        });
    }
};

// In the listed blocks, the 3x3 median; or if `wide`, that of nine samples down and then across.
struct Median : Scatters {
    static constexpr int inputs = 2;  // blocks, proxy
    static constexpr int kPitch = 32;
    struct Params {
        float wide;
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob&) { return AT2FF_ON_GPU_OR(256 + 128, 2); }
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
        if (corner.x < 0) return;
        const Array proxy = job.inputs[1], out = job.out;
#if defined(AT2FF_ON_DEVICE)  // a thread for each sample
        const Point to = part < 256
                             ? Point{corner.x + part % 16, corner.y + part / 16}
                             : chroma_of(proxy, part / 64 % 2, corner.x + part % 8 * 2, corner.y + part / 8 % 8 * 2);
        const auto sample = [&](int dx, int dy) AT2FF_LAMBDA { return *at<u8>(proxy, to.x + dx, to.y + dy); };
        *at<u8>(out, to.x, to.y) = middle([&](int i) AT2FF_LAMBDA {
            return p.wide ? middle([&](int j) AT2FF_LAMBDA { return sample(i - 4, j - 4); })
                          : sample(i % 3 - 1, i / 3 - 1);
        });
#else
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
        for (int i = 0; i < 32; ++i)
            copy<16>(around.v + 16 * i, at<u8>(proxy, u.x + i % 2 * (proxy.width / 2) - 4, u.y + i / 2 - 4));
        filter<kMotionBlock / 2>(p, around.v, medians);
        for (int i = 0; i < 16; ++i)
            copy<8>(at<u8>(out, u.x + i % 2 * (proxy.width / 2), u.y + i / 2), medians + 16 * i);
#endif
    }
};

}  // namespace
