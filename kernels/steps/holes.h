// Where a picture is lost outright, under a blotch or a dropout. Twin: backends/numpy/holes.py.
#pragma once
#include "bytes.h"

namespace {

// For each run of kMotionBlock pixels, how far it lies on average from the rows around it and from both references.
struct Streaks : Gathers {
    static constexpr int inputs = 3, kRuns = AT2FF_ON_GPU_OR(1, 16);  // proxy, two references
    struct Params {
        float has_references;
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob& job) { return (job.out.width + kRuns - 1) / kRuns; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 15 * kRuns; }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int part) {
        const int first = part * kRuns, count = lesser(kRuns, job.out.width - first);
        const int left = kMargin + first * kMotionBlock, y = kMargin + row;
        const long long stride = job.inputs[0].stride;
        const u8 *own = at<u8>(job.inputs[0], left, y), *one = at<u8>(job.inputs[1], left, y);
        const u8 *other = at<u8>(job.inputs[2], left, y), moving = p.has_references ? 255 : 0;
        alignas(64) u8 strengths[kRuns * kMotionBlock];
        AT2FF_ACROSS
        for (int x = 0; x < count * kMotionBlock; ++x) {
            const auto off = [&](u8 a, u8 b) AT2FF_LAMBDA { return beyond(own[x], lesser(a, b), greater(a, b)); };
            const u8 thin = off(own[x - stride], own[x + stride]);
            const u8 thick = off(own[x - 3 * stride], own[x + 3 * stride]);
            strengths[x] = lesser(greater(thin, u8(thick & moving)), u8(off(one[x], other[x]) | u8(~moving)));
        }
        for (int n = 0; n < count; ++n) {
            int sum = 0;
            for (int x = 0; x < kMotionBlock; ++x) sum += strengths[n * kMotionBlock + x];
            *at<u8>(job.out, first + n, row) = u8(sum / kMotionBlock);
        }
    }
};

// The corrections that fill a hole in the listed blocks, from two aligned references and from the rows around it.
struct Infill : Gathers {
    static constexpr int inputs = 6;  // blocks with offsets and range, proxy, two references, the mask, its lighting
    static constexpr int kSide = kMotionBlock / 2;
    struct Params {
        float top, reach, has_references;
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob&) { return kSide * kSide; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 100; }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int part) {
        const Point corner = point_of(job.inputs[0], row);
        const Array mask = job.inputs[4];
        AT2FF_ROLLED_ON_GPU
        for (int i = 0; i < kSamples; ++i) {
            const bool is_luma = i < 4;
            const int x = corner.x + part % kSide * 2 + (is_luma ? i % 2 : 0);
            const int y = corner.y + part / kSide * 2 + (is_luma ? i / 2 : 0), size = is_luma ? 1 : 2;
            const auto lost = [&](int dy) AT2FF_LAMBDA {
                const int v = y + size * dy - int(p.top);
                if (v < 0 || v >= mask.height) return 0;
                return int(greater(*at<u8>(mask, x, v), *at<u8>(mask, x + size - 1, v + size - 1)));
            };
            const auto value = [&](int input, int dy) AT2FF_LAMBDA {
                const Point point = is_luma ? Point{x, y} : chroma_of(job.inputs[1], i - 4, x, y);
                return float(*at<u8>(job.inputs[input], point.x, point.y + dy));
            };
            const auto both = [&](int dy) AT2FF_LAMBDA { return 0.5f * (value(2, dy) + value(3, dy)); };
            const int place = is_luma ? (y - corner.y) * kMotionBlock + x - corner.x : i * kSide * kSide + part;
            float estimate = value(1, 0);
            if (lost(0) && !p.reach) {
                const float share = float(lost(0) - 1) * (1.f / 254);
                estimate = value(2, 0) + share * (value(3, 0) - value(2, 0));
                if (is_luma) {
                    const int *offsets = at<int>(job.inputs[0], 2, row), *range = offsets + 2;
                    const float lighting = 0.25f * float(*at<u8>(job.inputs[5], place, row) - 128);
                    estimate += offsets[0] + share * (offsets[1] - offsets[0]) + lighting;
                    estimate = bounded(estimate, float(range[0]), float(range[1]));
                }
            } else if (lost(0)) {
                int up = -1, down = 1;
                while (-up < p.reach && lost(up)) --up;
                while (down < p.reach && lost(down)) ++down;
                const float share = float(-up) / float(down - up);
                estimate = value(1, up) + share * (value(1, down) - value(1, up));
                // The references add their detail, as far as they agree with each other and with those rows.
                const float mismatch = magnitude(value(1, up) - both(up) - value(1, down) + both(down)) +
                                       0.5f * magnitude(value(2, 0) - value(3, 0));
                const float detail = both(0) - both(up) - share * (both(down) - both(up));
                estimate += p.has_references * detail / (1 + squared(mismatch * (1.f / 24)));
                const float low = lesser(lesser(value(1, up), value(1, down)), both(0));
                estimate = bounded(estimate, low, greater(greater(value(1, up), value(1, down)), both(0)));
            }
            *at<short>(job.out, place, row) = short(kFine * bounded(estimate - value(1, 0), -255.f, 255.f));
        }
    }
};

}  // namespace
